"""A sweep's results as CSV, netCDF or FITS."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from astropy.io import fits
from astropy.table import Table

from distoi.imaging.stored_names import STORED_LISTS
from distoi.oifits.observations import Target
from distoi.oifits.write import fits_text
from distoi.report.cube_fits import spectral_axis
from distoi.report.drawing import unpadded
from distoi.report.sky_fits import as_used, settings_cards, world_coordinates
from distoi.support.errors import InputError
from distoi.support.wording import describe_bytes
from distoi.sweep.design.axes import Design
from distoi.sweep.store.labels import design_of
from distoi.sweep.store.trial_table import image_at, trial_table
from distoi.version import fingerprint

_LARGEST_FITS = 4e9
_MOST_EXTENSIONS = 10_000


def write_csv(results: xr.Dataset, path: Path) -> None:
    """One row for each trial that ran."""
    table = trial_table(results).astype({"iterations": "Int64"})
    table["version"] = table.pop("version")  # last, which is how an export is known again
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = pd.Series(list(map(_inert, table[name])), table.index, object)
    table.to_csv(path, index=False, lineterminator="\r\n")


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula. An apostrophe keeps it text."""
    looks_live = isinstance(value, str) and (value.lstrip()[:1] in ("=", "+", "-", "@") or value[:1] in ("\t", "\r"))
    return f"'{value}" if looks_live else value


def write_netcdf(results: xr.Dataset, path: Path) -> None:
    plain, encoding = results.drop_encoding(), {}
    for name, variable in results.data_vars.items():
        if variable.dtype.kind in "TO":
            plain[name] = plain[name].copy(data=variable.values.astype(object))
        elif "y" in variable.dims:  # one chunk at a time, since images may not fit in memory
            plain[name] = plain[name].chunk(variable.encoding["preferred_chunks"])
            encoding[name] = {"zlib": True, "complevel": 1}
    plain.to_netcdf(path, engine="h5netcdf", encoding=encoding, compute=False).compute(scheduler="synchronous")


def write_fits(results: xr.Dataset, path: Path, relative: bool = False) -> None:
    """The finished trials' images and cubes, and a table TRIALS with a row for each."""
    table, design = trial_table(results), design_of(results)
    table = table[table["status"] == "done"].drop(columns=["status", "error"])
    if table.empty:
        raise InputError(f"{results.encoding['source']}: no trial has finished, so there is no image to export.")
    further = (int(results[name].count()) for name in ("plane_wavelength", "epoch_mjd") if name in results)
    planes = results["status"].size + sum(further)
    size = planes * results["reconstruction"].nbytes / results["status"].size
    if size > _LARGEST_FITS or ((design.is_observed or design.has_cubes) and len(table) > _MOST_EXTENSIONS):
        raise InputError(
            f"{results.encoding['source']}: past the FITS export's limits of {describe_bytes(_LARGEST_FITS)} "
            f"and {_MOST_EXTENSIONS:,} observed images or cubes. Export to .nc instead."
        )
    results["reconstruction"].load()
    if design.is_observed:
        table = table.sort_values(["validation", "chi2"], kind="stable")
        if "bootstrap" in table:  # a viewer opens the first image, which must not be a resampling
            table = table.sort_values("bootstrap", key=lambda draw: draw > 0, kind="stable")
        hdus = [
            _sky_image(results, design, position, row, number, relative)
            for number, (position, row) in enumerate(table.iterrows())
        ]
    else:
        cells = dict(zip(results["status"].dims, np.unravel_index(table.index, results["status"].shape), strict=True))
        cubes = [
            results[name].values[tuple(cells[axis] for axis in results[name].dims[:-2])]
            for name in ("reconstruction", "truth")
        ]
        hdus = [fits.PrimaryHDU(cubes[0]), fits.ImageHDU(cubes[1], name="TRUTH")]
    for number, (position, row) in enumerate(table.iterrows() if design.has_cubes else ()):
        hdus += _cube(results, position, row, number, relative)
    for number, (position, row) in enumerate(table.iterrows() if design.has_epochs else ()):
        hdus += _epochs(results, position, row, number, relative)
    hdus[0].header.insert(6, ("CREATOR", f"distoi {fingerprint()}"))
    columns = {name: _fits_column(column) for name, column in table.items()}
    fits.HDUList([*hdus, fits.BinTableHDU(Table(columns), name="TRIALS")]).writeto(path, output_verify="silentfix")


def _sky_image(results: xr.Dataset, design: Design, position: int, row: pd.Series, number: int, relative: bool) -> Any:
    image, target = unpadded(image_at(results, position)), Target(row["object"], row["ra"], row["dec"])
    fixed = {name: values[0] for name, values in design.values_of(row["method"]).items()}
    settings = fixed | {name: value for name, value in row.dropna().to_dict().items() if value != "" or name in fixed}
    settings = as_used(settings, row.dropna().get("fitted_star_index"), bool(row["flux"] != 1))
    header = fits.Header(world_coordinates(image.shape, row["pixel_size"], target, relative))
    header.extend(
        settings_cards({name: value for name, value in settings.items() if name not in (*STORED_LISTS, "epoch_fits")})
    )
    # The first release stored no flux_in_image.
    pixels = image * (
        settings["flux_in_image"] if "flux_in_image" in settings else row["flux"] * (1 - float(settings["star_flux"]))
    )
    return fits.ImageHDU(pixels, header, f"TRIAL{number}") if number else fits.PrimaryHDU(pixels, header)


def _cube(results: xr.Dataset, position: int, row: pd.Series, number: int, relative: bool) -> list[Any]:
    """With its spectrum, and any table that its spectral axis needs. Nothing for a trial that made one image."""
    wavelengths = image_at(results, position, "plane_wavelength")
    if not len(wavelengths := wavelengths[np.isfinite(wavelengths)]):
        return []
    planes = np.array([unpadded(one) for one in image_at(results, position, "spectral_cube")[: len(wavelengths)]], "f4")
    target = Target(row["object"], row["ra"], row["dec"]) if "object" in row else Target(row["image"], 0, 0)
    cards, tables = spectral_axis(wavelengths, number + 1)
    header = fits.Header(world_coordinates(planes.shape[1:], row["pixel_size"], target, relative) | cards)
    fluxes = image_at(results, position, "plane_flux")[: len(wavelengths)]
    spectrum = Table({"EFF_WAVE": wavelengths, "FLUX": fluxes}, units={"EFF_WAVE": "m"})
    return [
        fits.ImageHDU(planes, header, f"CUBE{number}"),
        fits.BinTableHDU(spectrum, name=f"WAVELENGTHS{number}"),
        *tables,
    ]


def _epochs(results: xr.Dataset, position: int, row: pd.Series, number: int, relative: bool) -> Iterator[Any]:
    times, target = image_at(results, position, "epoch_mjd"), Target(row["object"], row["ra"], row["dec"])
    for at, (mjd, image) in enumerate(
        zip(times[np.isfinite(times)], image_at(results, position, "epoch_images"), strict=False), 1
    ):
        cards = world_coordinates(unpadded(image).shape, row["pixel_size"], target, relative)
        yield fits.ImageHDU(
            unpadded(image).astype("f4"), fits.Header(cards | {"MJD-AVG": mjd}), f"EPOCH{number}", ver=at
        )


def _fits_column(column: pd.Series) -> np.ndarray:
    if any(isinstance(value, str) for value in column):
        return np.array([fits_text(value) if isinstance(value, str) else "" for value in column])
    return column.to_numpy(float if column.dtype == object else None)


WRITERS: dict[str, Callable[[xr.Dataset, Path], None]] = {".csv": write_csv, ".nc": write_netcdf, ".fits": write_fits}
