"""A true image placed on the sky: East in the first column, North in the last row."""

import math
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from distoi.images.pixels import LARGEST_SIDE, parse_size, resample
from distoi.images.sources import Source, read_named, resolve
from distoi.support.errors import InputError, note
from distoi.support.units import factor, plausible_units

_MODEL_SHAPE = (128, 128)
_ANGLES = ("deg", "rad", "mas", "arcsec")
_USUAL_FRINGES = 5
# A field is plausible from the finest fringe to so many of the coarsest.
_MOST_FRINGES = 30
# With its unit stated, it may be so many times smaller, or have pixels of so many of the coarsest fringes.
_STATED_SMALLER, _STATED_PIXEL = 10, 100
# Turned pixels are laid on a grid up to so many times finer, which keeps them nearly points.
_FINER = 8
_LINEAR_KEY = re.compile(r"(CDELT|CROTA|CD|PC)0*(\d)(?:_?0*(\d))?")


@dataclass(frozen=True, eq=False)
class PlacedImage:
    name: str
    source: Source
    #: The field's width as its file gives it, or 0, and the unit of that if the file states one.
    width: float = 0
    unit: str = ""

    def field(self, given: float | None, scales: tuple[float, float]) -> float:
        """Its width in mas. `scales` are the array's finest and coarsest fringes, by which a wrong unit shows."""
        (finest, coarsest), columns = scales, self.source.shape[1]
        if given or not self.width:
            width = given or float(f"{_USUAL_FRINGES * finest:.2g}")
            if width / columns > _STATED_PIXEL * coarsest:
                raise InputError(
                    f"{self.name}: a field of {width:.3g} mas is far beyond what this array sees. Lower fov."
                )
            return width
        standard = self.width * (factor(self.unit or "deg", "mas") or math.nan)
        if self.unit and finest / _STATED_SMALLER <= standard <= _STATED_PIXEL * coarsest * columns:
            return standard
        found = plausible_units(_ANGLES, "mas", lambda scale: finest <= self.width * scale <= _MOST_FRINGES * coarsest)
        readings = {unit: f"{self.width * scale:.4g} mas in {unit}" for unit, scale in found.items()}
        if not self.unit and "deg" in found:
            others = "".join(f" It would be {text}." for unit, text in readings.items() if unit != "deg")
            note(f"{self.name}: has no CUNIT, so CDELT was taken as degrees: a field of {standard:.4g} mas.{others}")
            return standard
        said = f"its CUNIT is '{self.unit}'" if self.unit else "it has no CUNIT, which means degrees"
        said += "" if math.isnan(standard) else f", and that makes a field of {standard:.3g} mas"
        if len(found) != 1 or self.unit:
            could = f" It would be {', or '.join(readings.values())}." if found else ""
            raise InputError(
                f"{self.name}: {said}, which this array cannot image.{could} Correct CUNIT, or give the width (--fov)."
            )
        ((unit, scale),) = found.items()
        note(f"{self.name}: {said}. Only {unit} suits this array, which makes it {self.width * scale:.4g} mas.")
        return self.width * scale


def place_on_sky(name: str, size: int | str, folder: Path) -> PlacedImage:
    """A single number for `size` is that of a file's longer side. Relative paths start at `folder`."""
    if (found := read_named(name, folder)) is None:
        return PlacedImage(name, resolve(name, _MODEL_SHAPE if size == "auto" else parse_size(size), folder))
    (plane, checksum), width, unit = found, 0.0, ""
    pixels = plane.pixels[::-1] if plane.top_down else plane.pixels
    if plane.header is not None and (geometry := _geometry(name, plane.header)):
        steps, unit = geometry
        pixels, step = _upright(name, pixels, steps)
        width, checksum = step * pixels.shape[1], f"{checksum} {' '.join(f'{one:.6g}' for one in steps.flat)} {unit}"
    if size == "auto" and max(pixels.shape) > LARGEST_SIDE:
        raise InputError(f"{name}: more than {LARGEST_SIDE} pixels a side. Give `distoi simulate` a --size, or bin it.")
    rows, columns = pixels.shape
    if isinstance(size, int):
        rows, columns = (max(round(side * size / max(pixels.shape)), 2) for side in pixels.shape)
    elif size != "auto":
        rows, columns = parse_size(size)
    if abs(rows * pixels.shape[1] / columns - pixels.shape[0]) > 0.5 * pixels.shape[1] / columns:
        stretch = f"{name}: size {size} stretches this image of {pixels.shape[0]}×{pixels.shape[1]}."
        if width:
            raise InputError(f"{stretch} Give one number, or ROWSxCOLUMNS in its own proportions.")
        note(f"{stretch} One number would keep its proportions.")
    return PlacedImage(name, Source((rows, columns), resample(pixels, (rows, columns)), checksum=checksum), width, unit)


def _geometry(name: str, header: fits.Header) -> tuple[np.ndarray, str] | None:
    """[(East, North), (column, row)]: the step from one pixel to the next, and its unit. None if it has no scale."""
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
    if not has_matrix and not any(linear.get(key) for key in ("CDELT1", "CDELT2", "PC1_1", "PC1_2")):
        return None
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
    units = [_unit(header, axis) for axis in axes]
    units = [unit or units[0] or units[1] for unit in units]
    if units[0].lower().startswith("pix") or (not units[0] and np.array_equal(np.abs(steps), np.eye(2))):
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


def _unit(header: Any, axis: int) -> str:
    """CUNIT, or else an angle that the comment on the step names."""
    if unit := str(header.get(f"CUNIT{axis}") or "").strip():
        return unit
    comment = " ".join(header.comments[key] for key in (f"CDELT{axis}", f"CD{axis}_{axis}") if key in header)
    return next((word for word in re.findall(r"[A-Za-z-]{3,}", comment) if factor(word, "mas")), "")


def _upright(name: str, pixels: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, float]:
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
