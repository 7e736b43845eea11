"""Images of the sky as FITS, with a celestial WCS."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np
from astropy.io import fits

from distoi.imaging.pipeline import JudgedImage
from distoi.inference.settings import HOT_STAR, OF_COMPONENTS
from distoi.oifits.dates import MJD_ZERO
from distoi.oifits.exposures import families_of
from distoi.oifits.observations import KIND_NAMES, Target
from distoi.oifits.selection import Selection
from distoi.oifits.write import LONG_STRINGS, fits_text
from distoi.report.cube_fits import cube_hdus
from distoi.report.epoch_files import epoch_hdus
from distoi.report.sky_tables import sky_tables
from distoi.version import fingerprint

# So that a HIERARCH card has room for a value.
_LONGEST_NAME, _LONGEST_OBJECT = 32, 60


def world_coordinates(shape: tuple[int, ...], pixel: float, target: Target, relative: bool = False) -> dict[str, Any]:
    """East is the first column and North the last row. The data do not fix the absolute position.

    `relative` puts the target at zero, for programs that take CRVAL as an offset from it.
    """
    ra, dec = np.nan_to_num([target.ra, target.dec])
    cards: dict[str, Any] = {"OBJECT": fits_text(target.name)[:_LONGEST_OBJECT], "RADESYS": "ICRS"}
    if relative:
        cards, ra, dec = cards | {"RA": ra, "DEC": dec}, 0.0, 0.0
    for axis, kind, side, value, step in (
        (1, "RA---SIN", shape[1], ra % 360, -pixel),
        (2, "DEC--SIN", shape[0], np.clip(dec, -90, 90), pixel),
    ):
        own = {"CTYPE": kind, "CUNIT": "deg", "CRPIX": side // 2 + 1.0, "CRVAL": value, "CDELT": step / 3600e3}
        cards |= {f"{name}{axis}": entry for name, entry in own.items()}
    return cards


def settings_cards(settings: Mapping[str, Any]) -> list[tuple[Any, ...]]:
    """As HIERARCH DISTOI cards, which astropy reads as header["DISTOI NAME"]."""
    return [LONG_STRINGS] + [
        (
            f"HIERARCH DISTOI {fits_text(str(name)).upper().replace('=', '_')[:_LONGEST_NAME]}",
            value if _is_plain(value) else fits_text(str(value)),
        )
        for name, value in settings.items()
    ]


def _is_plain(value: Any) -> bool:
    return isinstance(value, bool | int | float | np.number) and bool(np.isfinite(value))


def sky_hdus(sky: JudgedImage, relative: bool = False, even_axis: bool = False) -> fits.HDUList:
    observations, grid = sky.initial.observations, sky.initial.canvas.grid
    major, minor, angle = sky.data.observations.beam
    shared = world_coordinates(grid.shape, grid.pixel, observations.only_target(), relative)
    shared |= {"BUNIT": "pixel-1", "BMAJ": major / 3600e3, "BMIN": minor / 3600e3, "BPA": angle}
    primary = fits.PrimaryHDU(sky.whole, fits.Header(shared))
    primary.header["CREATOR"] = f"distoi {fingerprint()}"
    primary.header.extend(_observation_cards(sky))
    primary.header["COMMENT"] = "Pixels are fractions of the total flux, not convolved with the beam."
    settings = {"data": observations.source, **Selection.defaults(), **observations.selected_by}
    given = sky.recipe.sky.model_dump(include=set(OF_COMPONENTS)) if sky.recipe.sky.named else {}
    given |= {"star_index": sky.recipe.sky.star_index} if sky.fitted_cube else {}
    settings |= as_used(dict(sky.initial.sky) | given, sky.star_index, sky.data.model.fits_total)
    if settings["star_flux"]:
        primary.header["COMMENT"] = "The unresolved star at CRPIX is not in the pixels: see STAR_FLUX."
    settings |= {"method": sky.recipe.method, "seed": sky.seed, "bootstrap": sky.recipe.bootstrap}
    settings |= dict(sky.recipe.cube) | sky.recipe.line.model_dump(exclude_defaults=True)
    settings |= dict(sky.recipe.epochs) if sky.series else {}
    settings["samples"] = 0 if sky.samples is None else len(sky.samples.whole)
    primary.header.extend(settings_cards({**settings, **dict(sky.recipe.options), **sky.details}))
    planes = dict(zip(("MEAN", "STDDEV"), sky.spread or (), strict=False)) | {"EXTENDED": sky.extended}
    maps = (fits.ImageHDU(plane, fits.Header(shared), name) for name, plane in planes.items())
    further = [*_error_hdus(sky, shared), *cube_hdus(sky, shared, even_axis), *epoch_hdus(sky, shared)]
    return fits.HDUList([primary, *maps, *sky_tables(sky), *further])


def _error_hdus(sky: JudgedImage, shared: dict[str, Any]) -> list[fits.ImageHDU]:
    if sky.samples is None or sky.error_map is None:
        return []
    # They are blurred, but still in flux per pixel, so they must not carry a beam.
    cards = {name: value for name, value in shared.items() if name not in ("BMAJ", "BMIN", "BPA")}
    maps = zip(("BLURRED", "ERROR"), sky.error_map, strict=True)
    hdus = [fits.ImageHDU(plane, fits.Header(cards), name) for name, plane in maps]
    for hdu in hdus:
        hdu.header["FWHM"] = sky.resolution, "[mas] of the Gaussian blur"
    if kept := sky.recipe.errors.kept:
        draws = {"CTYPE3": "DRAW", "CRPIX3": 1.0, "CRVAL3": 0.0, "CDELT3": 1.0}
        hdus.append(fits.ImageHDU(sky.samples.whole[:kept], fits.Header(shared | draws), "SAMPLES"))
    return hdus


def as_used(settings: Mapping[str, Any], star_index: float | None, has_free_flux: bool) -> dict[str, Any]:
    """Scripts compute with these three cards, so they hold what was used, and never "auto" or "fit"."""
    used = {"star_flux": 0.0, "star_index": HOT_STAR if star_index is None else star_index, "free_flux": has_free_flux}
    return dict(settings) | {name: value for name, value in used.items() if settings[name] in ("auto", "fit")}


def _observation_cards(sky: JudgedImage) -> list[tuple[str, Any, str]]:
    """Of the points that were used."""
    observations, series = sky.initial.observations, sky.points.series
    used = np.concatenate([one.points[one.is_used] for one in series.values()])
    names = ", ".join(dict.fromkeys(np.array(families_of(observations))[np.unique(used["instrument"])]))
    cards = [
        ("VERDICT", sky.verdict, "how far the image can be trusted"),
        ("INSTRUME", fits_text(names)[:_LONGEST_OBJECT], ""),
        ("WAVELEN", observations.middle_wavelength, "[m] middle of the band"),
        ("WAVEMIN", used["wavelength"].min(), "[m] shortest EFF_WAVE"),
        ("WAVEMAX", used["wavelength"].max(), "[m] longest EFF_WAVE"),
        ("EAST0", sky.origin[0], "[mas] from CRPIX to the COMPONENTS' origin"),
        ("NORTH0", sky.origin[1], "[mas] from CRPIX to the COMPONENTS' origin"),
    ]
    for kind in KIND_NAMES:
        cards.append((f"N{kind.upper()}", int(series[kind].is_used.sum()) if kind in series else 0, "points used"))
    if len(dates := used["mjd"][used["mjd"] >= 1]):
        for end, mjd in (("OBS", dates.min()), ("END", dates.max())):
            moment = (MJD_ZERO + timedelta(days=mjd)).strftime("%Y-%m-%dT%H:%M:%S.%f")[:-3]
            cards += [(f"DATE-{end}", moment, "UTC"), (f"MJD-{end}", mjd, "")]
    if sky.series and sky.series.changing:
        cards.append(("MJD-AVG", sky.series.epochs[sky.series.shown].mjd, "of the epoch in this image"))
    return cards
