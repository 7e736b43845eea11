"""The components that observers fit every day."""

import math

import numpy as np
import scipy.special

from distoi.model.component import Component
from distoi.model.parameter import Parameter
from distoi.model.source import Source
from distoi.rasters.at_resolution import FWHM_PER_SIGMA

# A circle this many FWHMs across holds all but 0.2 % of a Gaussian's light.
_GAUSSIAN_EXTENT = 3
_THINNEST_RING = 200


class Background(Component):
    """Light so widely spread that no baseline sees it."""

    is_steady = True

    def visibility(self, u: np.ndarray, v: np.ndarray, wavelength: np.ndarray, time: np.ndarray) -> np.ndarray:
        return np.where((u == 0) & (v == 0), 1.0, 0.0)


class Disc(Source):
    """A star's face, whose brightness goes as 1 − limb_darkening·(1 − μ). It is a point at a diameter of 0."""

    is_steady = True

    diameter = Parameter(0, "mas", (0, math.inf), free="auto", step=0.3, optional=True)
    #: Stellar atmospheres give 0.1 to 0.5 in the near infrared.
    limb_darkening = Parameter(0.3, bounds=(0, 1), prior=(0.3, 0.15), step=0.3, needs="diameter")
    axis_ratio = Parameter(1, bounds=(1, 10), free="auto", step=0.2, needs="diameter", optional=True)

    def face_on_visibility(self, u: np.ndarray, v: np.ndarray, wavelength: np.ndarray, time: np.ndarray) -> np.ndarray:
        if not self.diameter:
            return np.ones(np.shape(u))
        x, darkening = np.maximum(np.pi * self.diameter * np.hypot(u, v), 1e-8), self.limb_darkening
        # The closed form of the second term loses all its digits at small x.
        dome = np.where(x < 0.05, 1 / 3 - x**2 / 30 + x**4 / 840, (np.sin(x) - x * np.cos(x)) / x**3)
        return ((1 - darkening) * scipy.special.j1(x) / x + darkening * dome) / (1 / 2 - darkening / 6)

    def face_on_brightness(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        mu = np.sqrt(np.maximum(1 - 4 * (east**2 + north**2) / self.diameter**2, 0))
        return np.where(mu > 0, 1 - self.limb_darkening * (1 - mu), 0)

    @property
    def extent(self) -> float:
        return self.diameter


class Star(Disc):
    """At the sky's centre. It is a point unless the data resolve it, and round unless they show it flattened."""


class Companion(Disc):
    """A further star, whose place is searched for. Its face is uniform and round unless you say otherwise."""

    east = Parameter(0, "mas")
    north = Parameter(0, "mas")
    limb_darkening = Parameter(0, "", (0, 1), (0.3, 0.15), free=False, step=0.3, needs="diameter", optional=True)
    axis_ratio = Parameter(1, bounds=(1, 10), free=False, step=0.2, needs="diameter", optional=True)


class Gaussian(Source):
    """Its diameter is the FWHM."""

    is_steady, samples_per_pixel = True, 3

    diameter = Parameter(1, "mas", (0, math.inf), step=0.3)

    def face_on_visibility(self, u: np.ndarray, v: np.ndarray, wavelength: np.ndarray, time: np.ndarray) -> np.ndarray:
        return _gaussian_visibility(self.diameter, u**2 + v**2)

    def face_on_brightness(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        return np.exp(-0.5 * (east**2 + north**2) * (FWHM_PER_SIGMA / self.diameter) ** 2)

    @property
    def extent(self) -> float:
        return _GAUSSIAN_EXTENT * self.diameter


class Ring(Source):
    """A thin circle of this diameter, blurred in its own plane by a Gaussian whose FWHM is the width.

    Round the circle its brightness goes as 1 + asymmetry·cos(azimuth), from the side that lies at `asymmetry_angle`.
    """

    is_steady, samples_per_pixel = True, 3

    diameter = Parameter(1, "mas", (0, math.inf), step=0.3)
    width = Parameter(0.3, "mas", (0, math.inf), step=0.3)
    asymmetry = Parameter(0, bounds=(0, 1), step=0.3, optional=True)
    #: On the sky, East of North.
    asymmetry_angle = Parameter(0, "deg", step=30, period=360, needs="asymmetry")

    def face_on_visibility(self, u: np.ndarray, v: np.ndarray, wavelength: np.ndarray, time: np.ndarray) -> np.ndarray:
        lengths = np.hypot(u, v)
        x = np.pi * self.diameter * lengths
        circle = scipy.special.j0(x) - 1j * self._towards_bright_side(u, v, lengths) * scipy.special.j1(x)
        return circle * _gaussian_visibility(self.width, lengths**2)

    def face_on_brightness(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        radii, radius = np.hypot(east, north), self.diameter / 2
        variance = (self._drawn_width / FWHM_PER_SIGMA) ** 2
        x = radii * radius / variance
        circle = scipy.special.i0e(x) + self._towards_bright_side(east, north, radii) * scipy.special.i1e(x)
        return circle * np.exp(-0.5 * (radii - radius) ** 2 / variance)

    @property
    def extent(self) -> float:
        return self.diameter + _GAUSSIAN_EXTENT * self._drawn_width

    @property
    def deviation(self) -> float:
        """Of its light along the major axis, in mas."""
        return math.hypot(self.diameter / 8**0.5, self.width / FWHM_PER_SIGMA)

    @property
    def _drawn_width(self) -> float:
        """A thinner ring would need too many samples."""
        return max(self.width, self.diameter / _THINNEST_RING)

    def samples_across(self, pixel: float) -> float:
        return max(super().samples_across(pixel), 1.5 * self.axis_ratio * self.extent / (self._drawn_width or pixel))

    def _towards_bright_side(self, east: np.ndarray, north: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """asymmetry·cos(azimuth), for these face-on vectors."""
        angle = np.radians(self.asymmetry_angle)
        side = self.along_minor_axis(np.sin(angle), np.cos(angle), self.axis_ratio)
        return self.asymmetry / math.hypot(*side) * (east * side[0] + north * side[1]) / (lengths + 1e-300)


def _gaussian_visibility(fwhm: float, squares: np.ndarray) -> np.ndarray:
    return np.exp(-2 * (np.pi * fwhm / FWHM_PER_SIGMA) ** 2 * squares)
