"""A true cube placed on the sky: a built-in model, or a FITS file with a third axis."""

import hashlib
import io
import os
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.wcs import WCS

from distoi.rasters.contents import Plane
from distoi.rasters.cube_models import CUBE_MODELS
from distoi.rasters.files import FITS_ENDINGS, LARGEST_FILE, split_choice
from distoi.rasters.formats import MOST_PIXELS
from distoi.rasters.on_sky import PlacedImage, placed_plane
from distoi.rasters.pixels import parse_size, resample, unit_flux
from distoi.rasters.sources import Source
from distoi.support.errors import InputError, InputWarning, note
from distoi.support.fits_counts import has_impossible_count
from distoi.support.packed_files import read_unpacked, unpacked_name
from distoi.support.units import factor

_MODEL_SIDE, _MODEL_PLANES = 128, 43
# In metres. Wavelengths outside these were given in another unit.
_SHORTEST, _LONGEST = 1e-7, 1e-4


@dataclass(frozen=True, eq=False)
class TrueCube:
    #: The mean of its planes, with its field.
    placed: PlacedImage
    #: [plane, row, column], in any one unit of flux.
    planes: np.ndarray
    #: In metres, ascending.
    wavelengths: np.ndarray
    #: Those at which the built-in array observes it.
    own_channels: np.ndarray
    #: A model is laid over whatever band observes it.
    is_model: bool = False

    def over(self, wavelengths: np.ndarray, source: str) -> "TrueCube":
        """Refuses an array that observes outside it."""
        low, high = wavelengths.min(), wavelengths.max()
        if self.is_model:
            return replace(self, wavelengths=np.linspace(low * (1 - 1e-9), high * (1 + 1e-9), len(self.planes)))
        slack = np.diff(self.wavelengths)[[0, -1]] / 2
        if low < self.wavelengths[0] - slack[0] or high > self.wavelengths[-1] + slack[1]:
            own, theirs = (
                "{:.5g} to {:.5g} µm".format(*1e6 * ends) for ends in (self.wavelengths[[0, -1]], np.array([low, high]))
            )
            raise InputError(
                f"{self.placed.name}: spans {own}, and {source} observes {theirs}. Give a band within the cube."
            )
        return self

    def plane_at(self, wavelength: float) -> np.ndarray:
        """At unit flux."""
        below, beyond = divmod(float(np.interp(wavelength, self.wavelengths, range(len(self.planes)))), 1)
        plane = (1 - beyond) * self.planes[int(below)] + beyond * self.planes[min(int(below) + 1, len(self.planes) - 1)]
        return plane / plane.sum()


def true_cube(name: str, size: int | str, folder: Path, seeks_extension: bool = False) -> TrueCube | None:
    """None for an image. `seeks_extension` takes a file's CUBE, even though it has an image first."""
    if model := CUBE_MODELS.get(name.strip().lower()):
        shape = parse_size(_MODEL_SIDE if size == "auto" else size)
        north, west = ((2 * np.arange(count) + 1) / count - 1 for count in np.maximum(shape, _MODEL_SIDE))
        skies = (model.sky(-west[None, :], north[:, None], colour) for colour in np.linspace(-1, 1, _MODEL_PLANES))
        planes = np.array([resample(sky, shape) for sky in skies])
        mean = PlacedImage(name, Source(shape, planes.sum(axis=0) / planes.sum()))
        return TrueCube(
            mean, planes, np.linspace(model.channels[0], model.channels[-1], _MODEL_PLANES), model.channels, True
        )
    path, choice = split_choice(folder / os.path.expanduser(name))
    if not (os.path.isfile(path) and unpacked_name(path).endswith(FITS_ENDINGS)):
        return None
    if not (found := _cube_in(path, choice, seeks_extension)):
        return None
    pixels, header, wavelengths, fluxes = found
    order, checksum = np.argsort(wavelengths), hashlib.sha256(pixels.tobytes() + wavelengths.tobytes()).hexdigest()[:16]
    each: list[PlacedImage] = []
    for at in order:
        with warnings.catch_warnings(action="ignore" if each else "default", category=InputWarning):  # said once
            plane = Plane(unit_flux(pixels[at], f"{name}: plane {at + 1}"), header)
            each.append(placed_plane(name, plane, checksum, size))
    planes = np.array([one.source.image(0) for one in each]) * (fluxes * pixels.sum(axis=(1, 2)))[order, None, None]
    mean = replace(each[0], source=replace(each[0].source, pixels=planes.sum(axis=0) / planes.sum()))
    return TrueCube(mean, planes, wavelengths[order], wavelengths[order])


def _cube_in(
    path: Path, choice: str, seeks_extension: bool
) -> tuple[np.ndarray, fits.Header, np.ndarray, np.ndarray] | None:
    """Its pixels, the header of one plane, its wavelengths, and a factor on each plane. A damaged file is no cube."""
    try:
        with warnings.catch_warnings(action="ignore"):
            if has_impossible_count(content := read_unpacked(path, LARGEST_FILE)):
                return None
            hdus = fits.open(io.BytesIO(content), lazy_load_hdus=False)
            images = [hdu for hdu in hdus if hdu.is_image and hdu.size]
            hdu = hdus[int(choice) if choice.isdecimal() else choice] if choice else images[0]
            hdu = hdus["CUBE"] if seeks_extension and not choice and "CUBE" in hdus else hdu
            if sum(side > 1 for side in hdu.shape) != 3 or min(hdu.shape[-2:]) == 1 or np.prod(hdu.shape) > MOST_PIXELS:
                return None
            pixels = np.squeeze(hdu.data).astype(float)
    except Exception:  # the reader of images says what is wrong with it
        return None
    header = (hdu if "CDELT1" in hdu.header or "CD1_1" in hdu.header else images[0]).header.copy()
    header["NAXIS"] = 2
    wavelengths, fluxes = _spectral_axis(f"{path}[{hdu.name}]", hdus, hdu, len(pixels))
    return pixels, header, wavelengths, fluxes


def _spectral_axis(name: str, hdus: fits.HDUList, hdu: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """From a table of wavelengths, or else from the WCS."""
    remedy = "Give it CTYPE3 = 'WAVE' with CRVAL3, CDELT3 and CUNIT3, or a table WAVELENGTHS with a column EFF_WAVE."
    after = hdus.index(hdu)  # a file with several cubes has each one's table after it
    tables = [one for one in [*hdus[after:], *hdus[:after]] if not one.is_image and one.header.get("NAXIS2") == count]
    fluxes, axis = np.ones(count), 3 + int(np.argmax(hdu.shape[-3::-1]))
    if table := next((one for one in tables if "EFF_WAVE" in map(str.upper, one.columns.names)), None):
        values, unit = np.array(table.data["EFF_WAVE"], float), table.columns["EFF_WAVE"].unit
        fluxes = np.array(table.data["FLUX"], float) if "FLUX" in table.columns.names else fluxes
    elif not re.fullmatch(
        r"|LINEAR|AWAV|WAVE(LEN\w*)?|LAMBDA", str(hdu.header.get(f"CTYPE{axis}", "")).strip().upper()
    ):
        try:
            with warnings.catch_warnings(action="ignore"):
                values, unit = WCS(hdu.header, hdus).spectral.pixel_to_world(range(count)).to_value(units.m), "m"
        except Exception:  # wcslib has errors of its own
            raise InputError(f"{name}: its third axis gives no wavelengths. {remedy}") from None
    else:
        try:
            start, unit = float(hdu.header[f"CRVAL{axis}"]), hdu.header.get(f"CUNIT{axis}")
            step = float(
                hdu.header.get(f"CD{axis}_{axis}") or hdu.header[f"CDELT{axis}"] * hdu.header.get(f"PC{axis}_{axis}", 1)
            )
            values = start + step * (np.arange(count) + 1 - float(hdu.header.get(f"CRPIX{axis}", 1)))
        except (KeyError, ValueError, TypeError):
            raise InputError(f"{name}: has {count} planes, and no wavelengths. Save one plane. Or: {remedy}") from None
    scale = factor(str(unit), "m") if unit else 1.0
    if not unit and values.min() > _LONGEST:
        scale = 1e-6
        note(f"{name}: its wavelengths have no unit, and were taken as µm.")
    values = values * (scale or np.nan)
    if not (
        values.min() > _SHORTEST and values.max() < _LONGEST and len(np.unique(values)) == count and fluxes.min() > 0
    ):
        raise InputError(
            f"{name}: its planes must have distinct wavelengths from 0.1 to 100 µm, and some flux. {remedy}"
        )
    return values, fluxes
