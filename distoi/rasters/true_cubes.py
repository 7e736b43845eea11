"""A true cube placed on the sky: a built-in model, or a FITS file with a spectral axis."""

import hashlib
import io
import os
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from distoi.rasters.contents import Plane
from distoi.rasters.cube_models import CUBE_MODELS
from distoi.rasters.files import FITS_ENDINGS, LARGEST_FILE, split_choice
from distoi.rasters.fits_axes import axis_of_planes, linear_keys, long_axes
from distoi.rasters.fits_geometry import pixel_steps, upright
from distoi.rasters.formats import MOST_PIXELS
from distoi.rasters.on_sky import PlacedImage, placed_plane
from distoi.rasters.pixels import parse_size, resample, unit_flux
from distoi.rasters.sources import Source
from distoi.rasters.spectral_axis import wavelengths_and_fluxes
from distoi.support.errors import InputError, InputWarning, note
from distoi.support.fits_counts import has_impossible_count
from distoi.support.packed_files import read_unpacked, unpacked_name

_MODEL_SIDE, _MODEL_PLANES = 128, 43
# The built-in array observes each plane at 350 points, which at this limit take 1.5 GB.
MOST_PLANES = 4096
# Sums and ratios of such fluxes stay within what a number can be.
_FAINTEST = 1e-150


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
    found = _cube_in(path, choice, seeks_extension)
    return _placed_cube(name, f"{path}[{found[1].name}]", *found, size) if found else None


def _cube_in(path: Path, choice: str, seeks_extension: bool) -> tuple[fits.HDUList, Any] | None:
    """The file and its cube, whose pixels are not yet read. A damaged file is no cube."""
    try:
        with warnings.catch_warnings(action="ignore"):
            if has_impossible_count(content := read_unpacked(path, LARGEST_FILE)):
                return None
            hdus = fits.open(io.BytesIO(content), lazy_load_hdus=False)
            hdu = hdus[int(choice) if choice.isdecimal() else choice] if choice else _first_image(hdus)
            hdu = hdus["CUBE"] if seeks_extension and not choice and "CUBE" in hdus else hdu
            is_cube = hdu.is_image and hdu.size and isinstance(hdu.name, str) and len(long_axes(hdu.header)) == 3
            return (hdus, hdu) if is_cube else None
    except Exception:  # the reader of images says what is wrong with it
        return None


def _first_image(hdus: fits.HDUList) -> Any:
    return next(hdu for hdu in hdus if hdu.is_image and hdu.size)


def _placed_cube(name: str, label: str, hdus: fits.HDUList, hdu: Any, size: int | str) -> TrueCube:
    """`label` names the file and its extension."""
    axis, axes = axis_of_planes(hdu.header), long_axes(hdu.header)
    count, (columns, rows) = hdu.header[f"NAXIS{axis}"], (hdu.header[f"NAXIS{one}"] for one in axes if one != axis)
    if count > MOST_PLANES:
        raise InputError(
            f"{name}: has {count:,} planes, and the limit is {MOST_PLANES:,}. Bin them, or save a narrower band."
        )
    _check_pixels(name, count, (rows, columns), "Bin it, or save a narrower band.")
    wavelengths, fluxes = wavelengths_and_fluxes(label, hdus, hdu, axis)
    header = _header_of_plane(label, hdus, hdu)
    # A blank plane shows how large they all become, before any is read.
    blank = placed_plane(name, Plane(np.ones((rows, columns)), header), "", size)
    _check_pixels(name, count, blank.source.shape, "Give `distoi simulate` a smaller --size, or bin it.")
    try:
        with warnings.catch_warnings(action="ignore"):
            pixels = np.moveaxis(np.squeeze(hdu.data), 2 - axes.index(axis), 0)
    except Exception:  # astropy has many errors for a damaged file
        raise InputError(f"{name}: its pixels are truncated or damaged. Save it again.") from None
    order = np.argsort(wavelengths)
    planes = _laid_planes(name, pixels, order, fluxes, header, blank.source.shape)
    content = hashlib.sha256()
    for values in (*pixels, wavelengths):
        content.update(values.astype(float).tobytes())
    checksum = content.hexdigest()[:16] + blank.source.checksum
    mean = replace(blank, source=replace(blank.source, pixels=planes.sum(axis=0) / planes.sum(), checksum=checksum))
    return TrueCube(mean, planes, wavelengths[order], wavelengths[order])


def _check_pixels(name: str, count: int, shape: tuple[int, int], remedy: str) -> None:
    if (total := count * shape[0] * shape[1]) > MOST_PIXELS:
        raise InputError(
            f"{name}: {count:,} planes of {shape[0]}×{shape[1]} make {total:,} pixels, "
            f"and the limit is {MOST_PIXELS:,}. {remedy}"
        )


def _header_of_plane(label: str, hdus: fits.HDUList, hdu: Any) -> fits.Header:
    """The cube's own, or that of the file's first image if only that gives the pixels' steps."""
    headers = [one.header.copy() for one in (hdu, _first_image(hdus))]
    for header in (one for one in headers if len(long_axes(one)) == 3):
        header[f"NAXIS{axis_of_planes(header)}"] = 1
    own, first = (
        len(axes := long_axes(one)) == 2 and any(set(of) <= set(axes) for _, of in linear_keys(one).values())
        for one in headers
    )
    if own or not first:
        return headers[0]
    note(f"{label}: has no CDELT or CD, so those of the file's first image were taken.")
    return headers[1]


def _laid_planes(
    name: str, pixels: np.ndarray, order: np.ndarray, fluxes: np.ndarray, header: fits.Header, shape: tuple[int, int]
) -> np.ndarray:
    """Upright and resampled, one at a time so that the cube is held only once more."""
    planes = np.empty((len(order), *shape))
    with warnings.catch_warnings(action="ignore"):  # what the header leads to has been said
        geometry = pixel_steps(name, header)
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as said:
        for plane, at in zip(planes, order, strict=True):
            own = unit_flux(pixels[at], f"{name}: plane {at + 1}")
            with warnings.catch_warnings(action="ignore"):
                own = upright(name, own, geometry[0])[0] if geometry else own
                plane[:] = resample(own, shape) * (flux := fluxes[at] * pixels[at].astype(float).sum())
            if not _FAINTEST < flux < 1 / _FAINTEST:
                raise InputError(f"{name}: plane {at + 1} has a flux of {flux:.3g}. Save the cube in another unit.")
    for warning in said[:1]:
        note(str(warning.message))
    return planes
