"""Image files: FITS, MATLAB, NumPy, pictures and text tables."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from distoi.images.pixels import unit_flux
from distoi.images.tables import read_table
from distoi.support.errors import InputError

FITS_ENDINGS = (".fits", ".fit", ".fts", ".fits.gz")
PICTURE_ENDINGS = (".png", ".tif", ".tiff")


def _read_fits(path: Path) -> np.ndarray:
    from astropy.io import fits

    with fits.open(path, memmap=False) as hdus:
        for hdu in hdus:
            if hdu.is_image and hdu.data is not None:
                return np.squeeze(hdu.data)
    raise InputError(f"{path}: holds no image. If these are OIFITS observations, list them under `data`.")


def _read_mat(path: Path) -> np.ndarray:
    from scipy.io import loadmat

    planes = {
        name: value
        for name, value in loadmat(path).items()
        if isinstance(value, np.ndarray) and value.ndim == 2 and min(value.shape) > 1
    }
    if "x" not in planes and len(planes) != 1:
        raise InputError(f"{path}: holds {len(planes)} matrices. Save the image alone, or name it x.")
    return planes["x"] if "x" in planes else next(iter(planes.values()))


def _read_npy(path: Path) -> np.ndarray:
    return np.squeeze(np.load(path, allow_pickle=False))


def _read_picture(path: Path) -> np.ndarray:
    from PIL import Image

    with Image.open(path) as picture:
        if picture.mode in ("L", "I", "F") or picture.mode.startswith("I;16"):
            return np.asarray(picture)
        colours = np.asarray(picture.convert("RGBA"), float)
    return colours[..., :3].mean(axis=2) * colours[..., 3] / 255


READERS: dict[str, Callable[[Path], np.ndarray]] = {
    **dict.fromkeys(FITS_ENDINGS, _read_fits),
    ".mat": _read_mat,
    ".npy": _read_npy,
    **dict.fromkeys(PICTURE_ENDINGS, _read_picture),
    **dict.fromkeys((".txt", ".csv", ".tsv", ".dat"), read_table),
}


def read_image(path: Path) -> np.ndarray:
    """The file's pixels at unit flux, rows in the order that the file stores them."""
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the path; in a sweep it starts at the sweep file.")
    ending = next((ending for ending in READERS if path.name.lower().endswith(ending)), None)
    if ending is None:
        raise InputError(f"{path}: not a known kind of image file. Use one of {', '.join(READERS)}.")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty. Give an image with pixels in it.")
    try:
        with warnings.catch_warnings(action="ignore"):
            pixels = READERS[ending](path)
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        reason = str(error).partition(". ")[0]
        raise InputError(f"{path}: cannot be read as {ending} ({reason}). Save it again.") from None
    return unit_flux(pixels, str(path))
