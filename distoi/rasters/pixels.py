"""Checks and resampling that every true image goes through."""

import re

import numpy as np
from numpy.typing import ArrayLike

from distoi.support.errors import InputError, note

LARGEST_SIDE = 1024
# Of the peak: what an FFT in single precision leaves of a zero.
_ROUNDING = 1e-6


def parse_size(size: object) -> tuple[int, int]:
    """(rows, columns) from 16, "12x20" or (12, 20)."""
    if isinstance(size, str) and (match := re.fullmatch(r"\s*(\d+)\s*(?:[xX×]\s*(\d+)\s*)?", size)):
        size = (int(match[1]), int(match[2] or match[1]))
    sides = tuple(size) if isinstance(size, tuple | list) else (size, size)
    if len(sides) != 2 or not all(isinstance(n, int | np.integer) and 2 <= n <= LARGEST_SIDE for n in sides):
        raise InputError(f'a size is 2 to {LARGEST_SIDE} pixels a side, written as 16 or as "12x20"')
    return int(sides[0]), int(sides[1])


def size_setting(size: object) -> int | str:
    """A size in the one form that results carry: "auto", 16 or "12x20"."""
    if size == "auto":
        return "auto"
    rows, columns = parse_size(size)
    return rows if rows == columns else f"{rows}x{columns}"


def unit_flux(image: ArrayLike, name: str) -> np.ndarray:
    """The image as float64 of sum 1. `name` opens the message if it is not a usable image."""
    pixels = np.asarray(image)
    if pixels.dtype.kind not in "biuf":
        raise InputError(f"{name} does not hold real numbers. Give an array of intensities.")
    if pixels.size == 0:
        raise InputError(f"{name} is empty. Give an image with pixels in it.")
    if pixels.ndim != 2 or min(pixels.shape) < 2:
        raise InputError(f"{name} has shape {pixels.shape}. Give one plane of at least 2×2 pixels.")
    pixels = pixels.astype(float, order="C")
    with np.errstate(invalid="ignore"):
        rounded = (pixels < 0) & (pixels > -_ROUNDING * pixels.max())
    if rounded.any() and np.isfinite(pixels).all() and rounded.sum() == (pixels < 0).sum():
        note(f"{name}: its pixels go down to {pixels.min():.2g}, which is rounding, so those were taken as 0.")
        pixels[rounded] = 0
    for bad, what in ((~np.isfinite(pixels), "NaN or infinite"), (pixels < 0, "negative")):
        if bad.any():
            row, column = np.argwhere(bad)[0] + 1
            raise InputError(
                f"{name} has {what} pixels ({bad.sum()}, the first in row {row}, column {column}). Set them to 0."
            )
    if not pixels.any():
        raise InputError(f"{name} is all zeros. Give an image with some flux.")
    if not 1e-290 < pixels.max() < 1e290:  # or the sum would overflow, or its inverse
        pixels = np.ldexp(pixels, -np.frexp(pixels.max())[1])
    return pixels / pixels.sum()


def resample(image: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Share each pixel's flux among the new pixels that overlap it."""
    if image.shape == shape:
        return image
    down, across = (overlaps(new, old, old / new) for new, old in zip(shape, image.shape, strict=True))
    return down @ image @ across.T


def overlaps(new: int, old: int, scale: float) -> np.ndarray:
    """[new, old] along one axis, for new pixels `scale` times as wide and with the same middle."""
    margin = round((new * scale - old) / 2, 9)
    edges = np.linspace(-margin, old + margin, new + 1)[:, None]
    return np.diff(np.clip(edges - np.arange(old), 0, 1), axis=0)
