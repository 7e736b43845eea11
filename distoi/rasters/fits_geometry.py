"""Where a FITS header puts its pixels, and turning them upright."""

import math
import re
import warnings
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from distoi.rasters.pixels import LARGEST_SIDE
from distoi.support.errors import InputError, note
from distoi.support.units import factor

# Turned pixels are laid on a grid up to so many times finer, which keeps them nearly points.
_FINER = 8
_LINEAR_KEY = re.compile(r"(CDELT|CROTA|CD|PC)0*(\d)(?:_?0*(\d))?")


def pixel_steps(name: str, header: fits.Header) -> tuple[np.ndarray, str] | None:
    """[(East, North), (column, row)]: the step from one pixel to the next, and its unit. None if it says nothing."""
    axes = [axis for axis in range(1, header["NAXIS"] + 1) if header[f"NAXIS{axis}"] > 1]
    linear = fits.Header({"WCSAXES": 2})
    for key in header:
        if (match := _LINEAR_KEY.fullmatch(key)) and all(int(at) in axes for at in match.groups()[1:] if at):
            numbers = (str(axes.index(int(at)) + 1) for at in match.groups()[1:] if at)
            linear[match[1] + "_".join(numbers)] = _number(name, header, key)
    has_matrix = any(key.startswith(("CD1", "CD2")) for key in linear)
    if not has_matrix and ("CDELT1" in linear) != ("CDELT2" in linear):
        step = abs(linear.get("CDELT1", linear.get("CDELT2")))
        linear.extend([("CDELT1", -step), ("CDELT2", step)], unique=True)
        note(f"{name}: has only one CDELT, so its pixels were taken as square.")
    has_steps = has_matrix or any(linear.get(key) for key in ("CDELT1", "CDELT2", "PC1_1", "PC1_2"))
    if not has_steps:
        if not linear.get("CROTA2"):
            return None
        linear.update(CDELT1=-1, CDELT2=1)
    for key in [key for key in linear if key.startswith("PC")] if has_matrix else []:  # astropy would prefer them
        if linear.pop(key) != (key[2] == key[4]):
            note(f"{name}: has both a CD and a PC matrix, and the CD was taken.")
    if linear.get("CROTA1") and not linear.get("CROTA2"):
        raise InputError(f"{name}: is turned by CROTA1 alone, which programs read differently. Give it as CROTA2.")
    # astropy applies CROTA2 only to axes that it knows to be celestial.
    linear.update(CTYPE1="RA---TAN", CTYPE2="DEC--TAN")
    try:
        with warnings.catch_warnings(action="ignore"):
            steps = WCS(linear).pixel_scale_matrix
        np.linalg.inv(steps)
    except ValueError:
        raise InputError(f"{name}: its CDELT, CD or PC give pixels of no size. Correct them, or remove them.") from None
    units = [re.sub(r"(?i)\s*(/|per)\s*pix\w*$", "", str(header.get(f"CUNIT{axis}") or "").strip()) for axis in axes]
    units = [unit or units[0] or units[1] for unit in units]
    if not has_steps:
        return steps, "pixel"
    if (not units[0] or units[0].lower().startswith("pix")) and np.array_equal(np.abs(steps), np.eye(2)):
        return None  # 1 is FITS's default, and no real pixel
    if (ratio := factor(units[1], "mas")) and (first := factor(units[0], "mas")):
        steps[1] *= ratio / first
    kinds = [str(header.get(f"CTYPE{axis}", "")).upper() for axis in axes]
    if kinds[0].startswith(("GL", "EL")):
        note(f"{name}: its axes are {' and '.join(kinds)}, and they were taken as East and North.")
    return steps[::-1] if kinds[0].startswith("DEC") or kinds[0][1:4] == "LAT" else steps, units[0]


def _number(name: str, header: fits.Header, key: str) -> float:
    """Some programs write numbers as text."""
    try:
        if math.isfinite(number := float(str(header[key]).upper().replace("D", "E"))):
            return number
    except (ValueError, fits.VerifyError):
        pass
    raise InputError(f"{name}: its {key} is not a number. Correct it, or remove it.")


def hinted_unit(header: Any) -> str:
    """An angle that the comment on the step names."""
    comment = " ".join(header.comments[key] for key in ("CDELT1", "CD1_1") if key in header)
    return next((word for word in re.findall(r"[A-Za-z-]{3,}", comment) if factor(word, "mas")), "")


def upright(name: str, pixels: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, float]:
    """With square pixels, East first and North last, and the width of those pixels."""
    side = np.abs(steps).max()
    signs = np.rint(steps / side)
    if np.abs(signs).sum() == 2 and np.allclose(steps / side, signs, atol=1e-3):
        if not signs[0, 0]:
            pixels, signs = pixels.T, signs[:, ::-1]
        return pixels[:: int(signs[1, 1]), :: -int(signs[0, 0])], float(np.abs(steps[0]).max())
    rows, columns = np.indices(pixels.shape).reshape(2, -1)
    east, north = steps @ [columns, rows]
    places = np.array([north - north.min(), east.max() - east])
    step = max(np.hypot(*steps).min() / _FINER, places.max() / (LARGEST_SIDE - 2))
    corner, beyond = np.divmod(places / step, 1)
    shape = corner.max(axis=1).astype(int) + 2
    laid = np.zeros(shape.prod())
    for down, across in np.ndindex(2, 2):
        shares = pixels.ravel() * np.abs(1 - down - beyond[0]) * np.abs(1 - across - beyond[1])
        at = (corner[0] + down) * shape[1] + corner[1] + across
        laid += np.bincount(at.astype(int), shares, shape.prod())
    note(f"{name}: its pixels are turned or not square, so they were laid on an upright grid of {shape[0]}×{shape[1]}.")
    return laid.reshape(shape), float(step)
