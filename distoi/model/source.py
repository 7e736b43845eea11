"""A component with a place and an outline. Any of them can be moved and inclined."""

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from distoi.model.component import Component, Sampling
from distoi.model.drawing import drawn
from distoi.model.grid import Grid
from distoi.model.parameter import Parameter


class Source(Component):
    """A subclass describes itself as seen face-on, about its own centre."""

    #: How finely it is sampled to be drawn. A smooth one needs fewer than one with an edge.
    samples_per_pixel: ClassVar[int] = 6

    #: From the sky's centre.
    east = Parameter(0, "mas", free=False)
    north = Parameter(0, "mas", free=False)
    #: The major axis over the minor. The major axis keeps its face-on length.
    axis_ratio = Parameter(1, bounds=(1, 10), step=0.2, optional=True)
    #: East of North.
    major_axis_angle = Parameter(0, "deg", step=15, period=180, needs="axis_ratio")

    @abstractmethod
    def face_on_visibility(self, u: np.ndarray, v: np.ndarray, wavelength: np.ndarray, time: np.ndarray) -> np.ndarray:
        """At unit flux."""

    @abstractmethod
    def face_on_brightness(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        """At these offsets in mas, on any scale."""

    @property
    @abstractmethod
    def extent(self) -> float:
        """The diameter in mas of a circle that holds its light."""

    @property
    def separation(self) -> float:
        return math.hypot(self.east, self.north)

    @property
    def is_anchored(self) -> bool:
        return self.fitted.isdisjoint(("east", "north"))

    def distance_to(self, other: "Source") -> float:
        return math.hypot(self.east - other.east, self.north - other.north)

    def moved(self, east: float, north: float) -> "Source":
        return self.changed(east=self.east + east, north=self.north + north)

    def visibility(self, u: np.ndarray, v: np.ndarray, wavelength: np.ndarray, time: np.ndarray) -> np.ndarray:
        return self.observed(Sampling(np.stack(np.broadcast_arrays(u, v), axis=-1), wavelength, time, np.zeros(1)))

    def observed(self, at: Sampling) -> np.ndarray:
        """Its place is smeared, and not its outline."""
        u, v = self.along_minor_axis(at.uv[..., 0], at.uv[..., 1], 1 / self.axis_ratio)
        centred = self.face_on_visibility(u, v, at.wavelengths, at.times)
        if not (self.east or self.north):
            return centred
        return centred * point_visibility(at.uv @ (self.east, self.north), at.bandwidths)

    def render(self, grid: Grid) -> np.ndarray:
        def brightness(east: np.ndarray, north: np.ndarray) -> np.ndarray:
            return self.face_on_brightness(*self.along_minor_axis(east, north, self.axis_ratio))

        centre, samples = (self.east, self.north), self.samples_across(grid.pixel)
        return self.flux * drawn(brightness, self.extent, centre, grid, samples)

    def samples_across(self, pixel: float) -> float:
        """That it needs to be drawn on pixels of this size."""
        return self.samples_per_pixel * self.extent / pixel

    def along_minor_axis(self, east: np.ndarray, north: np.ndarray, factor: float) -> tuple[np.ndarray, np.ndarray]:
        """These vectors, stretched by the factor in that direction."""
        if factor == 1:
            return east, north
        angle = math.radians(self.major_axis_angle)
        to_east, to_north = math.cos(angle), -math.sin(angle)
        growth = (factor - 1) * (east * to_east + north * to_north)
        return east + growth * to_east, north + growth * to_north


def point_visibility(cycles: np.ndarray, bandwidths: np.ndarray) -> np.ndarray:
    """Of a point that is u·x + v·y `cycles` from the centre, as the mean over a channel."""
    angles = 2 * np.pi * cycles
    turned = np.cos(angles) - 1j * np.sin(angles)  # several times as fast as a complex exponential
    return turned * np.sinc(cycles * bandwidths) if bandwidths.any() else turned
