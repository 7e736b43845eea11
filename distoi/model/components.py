"""The parts that a sky is a sum of.

A new part is one `Component` here. Frequencies are (u, v) in cycles per mas, and a colour is a wavelength over
that of the middle of the band. A bandwidth is a channel's width over its wavelength.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, field
from typing import ClassVar

import numpy as np
import scipy.special

from distoi.measurements.transform import Transform
from distoi.model.smearing import channel_average
from distoi.model.transform import continuous_transform

#: The fitted parameters of a companion that was searched for.
PLACED = frozenset({"flux", "east", "north"})


@dataclass(frozen=True)
class Component:
    """Its fields are its named parameters."""

    kind: ClassVar[str]

    @property
    def parameters(self) -> dict[str, object]:
        return asdict(self)


@dataclass(frozen=True)
class Grid(Component):
    """Point-like pixels, whose values are the solver's unknowns. Rows run to the North and columns to the West.

    It has the flux that the other components leave, and their spectra are relative to its own.
    """

    kind: ClassVar = "image"

    shape: tuple[int, int]
    #: In mas.
    pixel: float

    @property
    def offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """In mas from the central pixel: North of each row, and East of each column."""
        rows, columns = self.shape
        return (np.arange(rows) - rows // 2) * self.pixel, (columns // 2 - np.arange(columns)) * self.pixel

    def centre_of_light(self, image: np.ndarray) -> np.ndarray:
        """East and North."""
        north, east = self.offsets
        return np.array([image.sum(axis=0) @ east, image.sum(axis=1) @ north]) / image.sum()

    def cycles_per_pixel(self, uv: np.ndarray) -> np.ndarray:
        """Along (rows, columns)."""
        return uv[:, ::-1] * (self.pixel, -self.pixel)

    def blur(self, uv: np.ndarray, bandwidths: np.ndarray) -> float:
        """The most that a channel's width draws out a point on the field's edge, in fringes."""
        return float(np.max(np.hypot(*uv.T) * bandwidths)) * max(self.shape) * self.pixel / 2

    def transform(self, uv: np.ndarray, bandwidths: np.ndarray | None = None) -> Transform:
        """From pixels of unit sum to the visibility, which with `bandwidths` is the mean over each channel."""
        if bandwidths is None:
            return continuous_transform(self.shape, self.cycles_per_pixel(uv))
        return channel_average(self.shape, self.cycles_per_pixel(uv), bandwidths, self.blur(uv, bandwidths))


@dataclass(frozen=True)
class Analytic(Component, ABC):
    """A component whose visibility is a formula in a few parameters."""

    #: Its share of the total flux at the middle of the band.
    flux: float
    #: Its flux over the image's goes as the wavelength to this power.
    index: float
    #: The names of the parameters that come from the data.
    fitted: frozenset[str] = field(default=frozenset(), kw_only=True)

    def spectrum(self, colours: np.ndarray) -> np.ndarray:
        return self.flux * colours**self.index

    @abstractmethod
    def visibility(self, uv: np.ndarray, bandwidths: np.ndarray) -> np.ndarray:
        """At unit flux, with phases that refer to the image's central pixel."""


@dataclass(frozen=True)
class Background(Analytic):
    """Light so widely spread that no baseline sees it."""

    kind: ClassVar = "background"

    def visibility(self, uv: np.ndarray, bandwidths: np.ndarray) -> np.ndarray:
        return np.where(uv.any(axis=1), 0.0, 1.0)


@dataclass(frozen=True)
class Disc(Analytic):
    """A round star, whose brightness goes as 1 − darkening·(1 − μ). It is a point at a diameter of 0."""

    #: In mas, as is the place from the image's central pixel.
    diameter: float = 0.0
    darkening: float = 0.0
    east: float = 0.0
    north: float = 0.0

    @property
    def separation(self) -> float:
        return math.hypot(self.east, self.north)

    def distance_to(self, other: "Disc") -> float:
        return math.hypot(self.east - other.east, self.north - other.north)

    def visibility(self, uv: np.ndarray, bandwidths: np.ndarray) -> np.ndarray:
        shape = self._centred(np.pi * self.diameter * np.hypot(*uv.T)) if self.diameter else np.ones(len(uv))
        return shape * point_visibility(uv @ (self.east, self.north), bandwidths) if self.east or self.north else shape

    def _centred(self, x: np.ndarray) -> np.ndarray:
        x = np.maximum(x, 1e-8)
        # The closed form of the second term loses all its digits at small x.
        dome = np.where(x < 0.05, 1 / 3 - x**2 / 30 + x**4 / 840, (np.sin(x) - x * np.cos(x)) / x**3)
        return ((1 - self.darkening) * scipy.special.j1(x) / x + self.darkening * dome) / (1 / 2 - self.darkening / 6)

    def brightness(self, radii: np.ndarray) -> np.ndarray:
        """At these distances from its centre, in mas, as a share of that at the centre."""
        mu = np.sqrt(np.maximum(1 - (2 * radii / self.diameter) ** 2, 0))
        return np.where(mu > 0, 1 - self.darkening * (1 - mu), 0)


@dataclass(frozen=True)
class Star(Disc):
    """On the image's central pixel."""

    kind: ClassVar = "star"


@dataclass(frozen=True)
class Companion(Disc):
    kind: ClassVar = "companion"


def point_visibility(cycles: np.ndarray, bandwidths: np.ndarray) -> np.ndarray:
    """Of a point that is u·x + v·y `cycles` from the centre, as the mean over a channel."""
    angles = 2 * np.pi * cycles
    turned = np.cos(angles) - 1j * np.sin(angles)  # several times as fast as a complex exponential
    return turned * np.sinc(cycles * bandwidths) if bandwidths.any() else turned
