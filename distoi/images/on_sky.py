"""A true image placed on the sky: East in the first column, North in the last row."""

import warnings
from pathlib import Path

import numpy as np
from astropy import units
from astropy.io import fits

from distoi.images.files import FITS_ENDINGS, PICTURE_ENDINGS
from distoi.images.sources import load_image
from distoi.support.errors import InputError

_MODEL_SIDE = 128


def load_on_sky(name: str, size: int | str, seed: int) -> tuple[np.ndarray, float | None]:
    """The pixels, and the field's width in mas if the file gives one."""
    is_file, lowered = Path(name).is_file(), name.lower()
    pixels = load_image(name, size if size != "auto" else None if is_file else _MODEL_SIDE, seed)
    if is_file and lowered.endswith(PICTURE_ENDINGS):
        return pixels[::-1], None  # pictures are stored from the top down
    if not (is_file and lowered.endswith(FITS_ENDINGS)):
        return pixels, None
    with warnings.catch_warnings(action="ignore"), fits.open(name) as hdus:
        header = next(hdu.header for hdu in hdus if hdu.is_image and hdu.size)
    try:
        east, north = (_step(header, axis) for axis in (1, 2))
    except (ValueError, TypeError):
        raise InputError(f"{name}: CDELT and CUNIT do not give an angle. Correct them, or remove them.") from None
    if not east or not north:
        return pixels, None
    if not np.isclose(pixels.shape[0] / pixels.shape[1], header["NAXIS2"] / header["NAXIS1"], rtol=1e-3):
        raise InputError(f"{name}: size {size} would stretch this image. Give ROWSxCOLUMNS in its own proportions.")
    if not np.isclose(abs(east), abs(north), rtol=1e-3) or any(header.get(key) for key in ("CROTA2", "CD1_2", "PC1_2")):
        raise InputError(f"{name}: its pixels are not square, or not aligned with North. Regrid the image.")
    return pixels[:: int(np.sign(north)), :: -int(np.sign(east))], abs(east) * header["NAXIS1"]


def _step(header: fits.Header, axis: int) -> float:
    """In mas, or 0 if the header has none."""
    step = header.get(f"CD{axis}_{axis}", header.get(f"CDELT{axis}", 0) * header.get(f"PC{axis}_{axis}", 1))
    if abs(step) == 1 and f"CUNIT{axis}" not in header:  # FITS's default, and no real pixel
        return 0
    return step and float(step * units.Unit(header.get(f"CUNIT{axis}", "deg").strip().lower() or "deg").to("mas"))
