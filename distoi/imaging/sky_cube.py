"""A cube on the canvas, plane by plane."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distoi.imaging.faults import Finding
from distoi.imaging.point_fit import PointFit
from distoi.inference.cubes.lines import Line
from distoi.inference.cubes.total_spectrum import TotalSpectrum
from distoi.model.sky import Sky
from distoi.rasters.at_resolution import blurred


class Layers(NamedTuple):
    """Planes as sums of a few images."""

    #: [layer, row, column], and [plane, layer].
    images: np.ndarray
    weights: np.ndarray

    def planes(self, fwhm: float = 0) -> np.ndarray:
        """Blurred by a Gaussian of so many pixels."""
        images = blurred(self.images, fwhm) if fwhm else self.images
        return np.tensordot(self.weights.astype(np.float32), images.astype(np.float32), 1)

    def plus(self, other: "Layers") -> "Layers":
        return Layers(np.concatenate([self.images, other.images]), np.hstack([self.weights, other.weights]))


def errors_from(best: Layers, draws: Iterable[Layers], fwhm: float) -> np.ndarray | None:
    """The draws' root mean square difference from the best, once both are blurred."""
    planes, squares, count = best.planes(fwhm), np.float32(0), 0
    for draw in draws:
        squares, count = squares + (draw.planes(fwhm) - planes) ** 2, count + 1
    return np.sqrt(squares / np.float32(count)) if count else None


@dataclass(frozen=True, eq=False)
class SkyCube:
    #: In metres, ascending, and whether each plane was fitted or lies between two that were.
    wavelengths: np.ndarray
    is_fitted: np.ndarray
    #: The total flux of each plane, with a median near 1, and what OI_FLUX says of it.
    totals: np.ndarray
    measured: TotalSpectrum | None
    line: Line | None
    #: Each plane in fractions of its own total.
    extended: Layers
    compact: Layers
    #: [plane, component], in the model's order.
    shares: np.ndarray
    #: One standard deviation of the whole, at the error map's resolution.
    errors: np.ndarray | None
    findings: list[Finding]
    #: These are None for a grey source, whose planes come from one image.
    tie: float | None = None
    points: PointFit | None = None
    sky: Sky | None = None
    #: The first and the last wavelength that its components were found in, if not in all.
    stretch: tuple[float, float] | None = None

    @functools.cached_property
    def whole(self) -> np.ndarray:
        return self.extended.plus(self.compact).planes()

    def line_maps(self, fwhm: float) -> tuple[np.ndarray, np.ndarray] | None:
        """Of the whole sky, at a resolution of so many pixels."""
        planes = self.extended.plus(self.compact).planes(fwhm)
        return self.line and self.line.maps(self.wavelengths, self.totals, planes)
