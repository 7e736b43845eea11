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
    #: The field's width as its file gives it, or 0; its unit, if the file states one; and one that a comment names.
    width: float = 0
    unit: str = ""
    hinted: str = ""
    is_fits: bool = False

    def field(self, given: float | None, scales: tuple[float, float]) -> float:
        """Its width in mas. `scales` are the array's finest and coarsest fringes, by which a wrong unit shows."""
        finest, coarsest = scales
        widest = _STATED_PIXEL * coarsest * self.source.shape[1]
        if given or not self.width:
            if (width := given or float(f"{_USUAL_FRINGES * finest:.2g}")) > widest:
                raise InputError(f"{self.name}: a field of {width:.3g} mas is far beyond this array. Lower fov.")
            if not given and self.is_fits:
                note(f"{self.name}: has no CDELT or CD in angles, so its width was set to {width:g} mas. Give --fov.")
            return width
        possible = self._readings([self.unit or "deg"], finest / _STATED_SMALLER, widest)
        if self.unit and possible:
            return possible[self.unit]
        likely = self._readings([self.hinted, *_ANGLES], finest, _MOST_FRINGES * coarsest)
        listed = ", or ".join(f"{width:.4g} mas if they are {unit}" for unit, width in (possible | likely).items())
        # A comment decides, and else the standard, and else the only unit that is left.
        chosen = [unit for unit in (self.hinted, "deg") if unit in likely][:1] or list(possible | likely)
        if self.unit or len(chosen) != 1:
            said = f"its CUNIT is '{self.unit}', which gives no field for this array" if self.unit else "has no CUNIT"
            could = f"Its steps make a field of {listed}" if listed else "No usual unit of its steps suits this array"
            raise InputError(f"{self.name}: {said}. {could}. Set CUNIT, or give the width (--fov).")
        widths = possible | likely
        width = widths.pop(chosen[0])
        others = "".join(f" As {unit} it would be {other:.4g} mas." for unit, other in widths.items())
        note(f"{self.name}: has no CUNIT, so its steps were taken as {chosen[0]}: a field of {width:.4g} mas.{others}")
        return width

    def _readings(self, units: list[str], least: float, most: float) -> dict[str, float]:
        found = plausible_units(units, "mas", lambda scale: least <= self.width * scale <= most)
        return {unit: self.width * scale for unit, scale in found.items()}


def place_on_sky(name: str, size: int | str, folder: Path) -> PlacedImage:
    """A single number for `size` is that of a file's longer side. Relative paths start at `folder`."""
    if (found := read_named(name, folder)) is None:
        return PlacedImage(name, resolve(name, _MODEL_SHAPE if size == "auto" else parse_size(size), folder))
    (plane, checksum), width, unit, hinted = found, 0.0, "", ""
    pixels = plane.pixels[::-1] if plane.top_down else plane.pixels
    if plane.header is not None and (geometry := _geometry(name, plane.header)):
        (steps, unit), hinted = geometry, _hinted_unit(plane.header)
        pixels, step = _upright(name, pixels, steps)
        has_scale = not unit.lower().startswith("pix")
        width, checksum = (
            has_scale * step * pixels.shape[1],
            f"{checksum} {' '.join(f'{one:.6g}' for one in steps.flat)} {unit}",
        )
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
    source = Source((rows, columns), resample(pixels, (rows, columns)), checksum=checksum)
    return PlacedImage(name, source, width, unit, hinted, is_fits=plane.header is not None)


def _geometry(name: str, header: fits.Header) -> tuple[np.ndarray, str] | None:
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


def _hinted_unit(header: Any) -> str:
    """An angle that the comment on the step names."""
    comment = " ".join(header.comments[key] for key in ("CDELT1", "CD1_1") if key in header)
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
