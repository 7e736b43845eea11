"""A true image placed on the sky: East in the first column, North in the last row."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy import units
from astropy.io import fits

from distoi.images.files import FITS_ENDINGS, PICTURE_ENDINGS
from distoi.images.pixels import parse_size
from distoi.images.sources import Source, resolve
from distoi.support.errors import InputError

_MODEL_SHAPE = (128, 128)


def resolve_on_sky(name: str, size: int | str, folder: Path) -> tuple[Source, float | None]:
    """The image, and the field's width in mas if its file gives one. Relative paths start at `folder`."""
    path, lowered = folder / os.path.expanduser(name), name.lower()
    is_file = path.is_file() and bool(path.suffix)
    source = resolve(name, parse_size(size) if size != "auto" else None if is_file else _MODEL_SHAPE, folder)
    if not is_file or (pixels := source.pixels) is None:
        return source, None
    if lowered.endswith(PICTURE_ENDINGS):
        return replace(source, pixels=pixels[::-1]), None  # pictures are stored from the top down
    if not lowered.endswith(FITS_ENDINGS):
        return source, None
    with warnings.catch_warnings(action="ignore"), fits.open(path) as hdus:
        header = next(hdu.header for hdu in hdus if hdu.is_image and hdu.size)
    try:
        east, north = (_step(header, axis) for axis in (1, 2))
    except (ValueError, TypeError):
        raise InputError(f"{name}: CDELT and CUNIT do not give an angle. Correct them, or remove them.") from None
    if not east or not north:
        return source, None
    if not np.isclose(pixels.shape[0] / pixels.shape[1], header["NAXIS2"] / header["NAXIS1"], rtol=1e-3):
        raise InputError(f"{name}: size {size} would stretch this image. Give ROWSxCOLUMNS in its own proportions.")
    if not np.isclose(abs(east), abs(north), rtol=1e-3) or any(header.get(key) for key in ("CROTA2", "CD1_2", "PC1_2")):
        raise InputError(f"{name}: its pixels are not square, or not aligned with North. Regrid the image.")
    turned, checksum = (
        pixels[:: int(np.sign(north)), :: -int(np.sign(east))],
        f"{source.checksum} {east:.6g} {north:.6g}",
    )
    return replace(source, pixels=turned, checksum=checksum), abs(east) * header["NAXIS1"]


def _step(header: fits.Header, axis: int) -> float:
    """In mas, or 0 if the header has none."""
    step = header.get(f"CD{axis}_{axis}", header.get(f"CDELT{axis}", 0) * header.get(f"PC{axis}_{axis}", 1))
    if abs(step) == 1 and f"CUNIT{axis}" not in header:  # FITS's default, and no real pixel
        return 0
    return step and float(step * units.Unit(header.get(f"CUNIT{axis}", "deg").strip().lower() or "deg").to("mas"))
