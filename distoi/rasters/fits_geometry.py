"""Where a FITS header puts its pixels, and turning them upright."""

import re
import warnings

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from distoi.rasters.fits_axes import (
    axis_type,
    is_latitude,
    is_longitude,
    is_spectral,
    linear_keys,
    long_axes,
    number_of,
    text_of,
)
from distoi.rasters.fits_projection import note_what_is_not_applied, projection_turn
from distoi.rasters.pixels import LARGEST_SIDE
from distoi.support.errors import InputError, note
from distoi.support.units import factor

# Turned pixels are laid on a grid up to so many times finer, which keeps them nearly points.
_FINER = 8
# In any unit, short of damage. It keeps the steps' squares within what a number can be.
_LEAST_STEP = 1e-100
_NOT_OF_THE_SKY = ("STOKES", "TIME", "COMPLEX", "UU", "VV")


def pixel_steps(name: str, header: fits.Header) -> tuple[np.ndarray, str] | None:
    """[(East, North), (column, row)]: the step from one pixel to the next, and its unit. None if it says nothing."""
    axes = long_axes(header)
    ctypes = [axis_type(header, axis) for axis in axes]
    for axis, ctype in zip(axes, ctypes, strict=True):
        if is_spectral(ctype) or ctype.partition("-")[0] in _NOT_OF_THE_SKY:
            raise InputError(
                f"{name}: its axis {axis} is {ctype}, and no direction on the sky. Give an image of the sky."
            )
    note_what_is_not_applied(name, header, axes)
    if (found := _linear_steps(name, header, axes)) is None:
        return None
    steps, has_scale = found
    units = [re.sub(r"(?i)\s*(/|per)\s*pix\w*$", "", text_of(header, f"CUNIT{axis}")) for axis in axes]
    units = [unit or units[0] or units[1] for unit in units]
    if not has_scale:
        return steps, "pixel"
    if (not units[0] or units[0].lower().startswith("pix")) and np.array_equal(np.abs(steps), np.eye(2)):
        return None  # 1 is FITS's default, and no real pixel
    if (ratio := factor(units[1], "mas")) and (first := factor(units[0], "mas")):
        steps[1] *= ratio / first
    elif units[0].lower() != units[1].lower():
        note(f"{name}: its axes are in '{units[0]}' and '{units[1]}', and both were taken as '{units[0]}'.")
    if is_latitude(ctypes[0]):
        steps, axes = steps[::-1], axes[::-1]
    elif not is_longitude(ctypes[0]) and steps[0, 0] > 0:
        note(f"{name}: its first axis was taken to rise to the East. If East is on its left, make that step negative.")
    steps = projection_turn(name, header, axes) @ steps
    if not (np.isfinite(steps).all() and _LEAST_STEP < np.abs(steps).max() < 1 / _LEAST_STEP):
        raise _no_size(name)
    return steps, units[0]


def _linear_steps(name: str, header: fits.Header, axes: list[int]) -> tuple[np.ndarray, bool] | None:
    """By CDELT, CROTA, PC and CD, with whether those give a scale, and not only an angle."""
    linear = fits.Header({"WCSAXES": 2})
    for key, (stem, own) in linear_keys(header).items():
        if set(own) <= set(axes):
            linear[stem + "_".join(str(axes.index(axis) + 1) for axis in own)] = number_of(name, header, key)
    has_matrix = any(key.startswith(("CD1", "CD2")) for key in linear)
    if not has_matrix and ("CDELT1" in linear) != ("CDELT2" in linear):
        step = abs(linear.get("CDELT1", linear.get("CDELT2")))
        linear.extend([("CDELT1", -step), ("CDELT2", step)], unique=True)
        note(f"{name}: has only one CDELT, so its pixels were taken as square.")
    has_scale = has_matrix or any(linear.get(key) for key in ("CDELT1", "CDELT2", "PC1_1", "PC1_2"))
    if not has_scale:
        if not linear.get("CROTA2"):
            return None
        linear.update(CDELT1=-1, CDELT2=1)
    for key in [key for key in linear if key.startswith("PC")] if has_matrix else []:  # astropy would prefer them
        if linear.pop(key) != (key[2] == key[4]):
            note(f"{name}: has both a CD and a PC matrix, and the CD was taken.")
    if sum(bool(linear.get(f"CD{row}_1") or linear.get(f"CD{row}_2")) for row in (1, 2)) == 1:
        raise _no_size(name)  # astropy would give the other axis a step of 1
    _check_angles(name, linear, has_matrix or any(key.startswith("PC") for key in linear))
    # astropy applies CROTA2 only to axes that it knows to be celestial.
    linear.update(CTYPE1="RA---TAN", CTYPE2="DEC--TAN")
    try:
        with warnings.catch_warnings(action="ignore"):
            steps = WCS(linear).pixel_scale_matrix
        np.linalg.inv(steps)
    except ValueError:
        raise _no_size(name) from None
    return steps, has_scale


def _check_angles(name: str, linear: fits.Header, has_matrix: bool) -> None:
    first, second = linear.get("CROTA1", 0), linear.get("CROTA2", 0)
    if first and not second:
        raise InputError(f"{name}: is turned by CROTA1 alone, which programs read differently. Give it as CROTA2.")
    if has_matrix and second % 180 and not any(linear.get(key) for key in ("CD1_2", "CD2_1", "PC1_2", "PC2_1")):
        note(f"{name}: its CROTA2 turns it and its CD or PC matrix does not, and the matrix was taken.")
    elif not has_matrix and first not in (0, second):
        note(f"{name}: its CROTA1 and CROTA2 differ, and CROTA2 was taken.")


def _no_size(name: str) -> InputError:
    return InputError(f"{name}: its CDELT, CD or PC give pixels of no size. Correct them, or remove them.")


def hinted_unit(header: fits.Header) -> str:
    """An angle that the comment on the step names."""
    first = long_axes(header)[0]
    comment = " ".join(header.comments[key] for key in (f"CDELT{first}", f"CD{first}_{first}") if key in header)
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
