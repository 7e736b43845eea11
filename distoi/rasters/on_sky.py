"""A true image placed on the sky: East in the first column, North in the last row."""

from dataclasses import dataclass
from pathlib import Path

from distoi.rasters.contents import Plane
from distoi.rasters.fits_geometry import hinted_unit, pixel_steps, upright
from distoi.rasters.pixels import LARGEST_SIDE, parse_size, resample
from distoi.rasters.sources import Source, read_named, resolve
from distoi.support.errors import InputError, note
from distoi.support.units import plausible_units

_MODEL_SHAPE = (128, 128)
_ANGLES = ("deg", "rad", "mas", "arcsec")
_USUAL_FRINGES = 5
# A field is plausible from the finest fringe to so many of the coarsest.
_MOST_FRINGES = 30
# With its unit stated, it may be so many times smaller, or have pixels of so many of the coarsest fringes.
_STATED_SMALLER, _STATED_PIXEL = 10, 100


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
    return placed_plane(name, *found, size)


def placed_plane(name: str, plane: Plane, checksum: str, size: int | str) -> PlacedImage:
    width, unit, hinted = 0.0, "", ""
    pixels = plane.pixels[::-1] if plane.top_down else plane.pixels
    if plane.header is not None and (geometry := pixel_steps(name, plane.header)):
        (steps, unit), hinted = geometry, hinted_unit(plane.header)
        pixels, step = upright(name, pixels, steps)
        width = 0.0 if unit.lower().startswith("pix") else step * pixels.shape[1]
        checksum = " ".join([checksum, *(f"{one:.6g}" for one in steps.flat), unit])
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
