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
    """Light that is so widely spread that no baseline sees it.

    It lowers every visibility by its fraction of the flux. It has the methods :meth:`~Source.visibility` and
    :meth:`~Source.render`, and draws nothing.

    Parameters
    ----------
    flux : float, range or "fit"
        The fraction of the total flux at the middle of the band. It is fitted by default.
    index : float, range or "fit"
        The spectral index, as :class:`Sky` defines it. It is fitted by default, with a prior of 0 ± 6.

    Examples
    --------
    >>> from distoi.model import Background, Sky, Star
    >>> abs(Sky([Star(), Background(flux=0.3)]).visibility(u=[0, 0.1], v=0, wavelength=1.65e-6)).round(2)
    array([1. , 0.7])
    """

    is_steady = True

    def visibility(self, u: np.ndarray, v: np.ndarray, wavelength: np.ndarray, time: np.ndarray) -> np.ndarray:
        return 1.0 * (np.hypot(u, v) == 0)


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
    """The central star, as a point or a limb-darkened disc.

    A sky has at most one. Any further star is a :class:`Companion`.

    Parameters
    ----------
    diameter : float, range or "fit"
        The diameter in mas, along the major axis. By default it is fitted if the data resolve the star, and is
        otherwise 0.
    limb_darkening : float, range or "fit"
        The coefficient u of the linear law 1 − u(1 − μ), from 0 to 1. By default it is fitted for a resolved star, with
        a prior of 0.3 ± 0.15.
    axis_ratio, major_axis_angle : float, range or "fit"
        The major axis over the minor, from 1 to 10, and its position angle in degrees East of North. By default they
        are fitted if the data show the star to be flattened.
    east, north : float, range or "fit"
        The offset of the centre in mas. It is fixed at 0 by default.
    flux : float, range or "fit"
        The fraction of the total flux at the middle of the band. It is fitted by default.
    index : float, range or "fit"
        The spectral index, as :class:`Sky` defines it. It is fitted by default, with a prior of 0 ± 6.

    Examples
    --------
    A uniform disc has its first null at 1.22 cycles across its diameter:

    >>> from distoi.model import Sky, Star
    >>> disc = Sky([Star(diameter=2, limb_darkening=0)])
    >>> abs(disc.visibility(u=[0, 0.3, 0.61], v=0, wavelength=1.65e-6)).round(2)
    array([1.  , 0.62, 0.  ])
    """


class Companion(Disc):
    """A further star, whose position is searched for.

    Parameters
    ----------
    east, north : float, range or "fit"
        The offset from the sky's centre in mas. It is fitted by default.
    diameter : float, range or "fit"
        The diameter in mas. By default it is fitted if the data resolve the companion, and is otherwise 0.
    limb_darkening, axis_ratio, major_axis_angle : float, range or "fit"
        These are as for a :class:`Star`, but by default the disc is uniform and round.
    flux : float, range or "fit"
        The fraction of the total flux at the middle of the band. It is fitted by default.
    index : float, range or "fit"
        The spectral index, as :class:`Sky` defines it. It is fitted by default, with a prior of 0 ± 6.

    Examples
    --------
    >>> star, companion = binary.sky.components
    >>> print(type(companion).__name__, f"{np.hypot(companion.east, companion.north):.2f} mas")
    Companion 3.00 mas
    """

    east = Parameter(0, "mas")
    north = Parameter(0, "mas")
    limb_darkening = Parameter(0, "", (0, 1), (0.3, 0.15), free=False, step=0.3, needs="diameter", optional=True)
    axis_ratio = Parameter(1, bounds=(1, 10), free=False, step=0.2, needs="diameter", optional=True)


class Gaussian(Source):
    """An elliptical Gaussian.

    Parameters
    ----------
    diameter : float, range or "fit"
        The FWHM in mas. It is fitted by default.
    axis_ratio, major_axis_angle : float, range or "fit"
        The major axis over the minor, from 1 to 10, and its position angle in degrees East of North. They are fitted by
        default. Sizes are along the major axis.
    east, north : float, range or "fit"
        The offset of the centre in mas. It is fixed at 0 by default.
    flux : float, range or "fit"
        The fraction of the total flux at the middle of the band. It is fitted by default.
    index : float, range or "fit"
        The spectral index, as :class:`Sky` defines it. It is fitted by default, with a prior of 0 ± 6.

    Examples
    --------
    One that is drawn out from East to West is resolved sooner along u:

    >>> from distoi.model import Gaussian, Sky
    >>> envelope = Sky([Gaussian(diameter=2, axis_ratio=2, major_axis_angle=90)])
    >>> abs(envelope.visibility(u=[0.25, 0], v=[0, 0.25], wavelength=1.65e-6)).round(2)
    array([0.41, 0.8 ])
    """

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
    """A thin ring that is blurred in its own plane by a Gaussian, and may be brighter on one side.

    Parameters
    ----------
    diameter : float, range or "fit"
        The diameter in mas. It is fitted by default.
    width : float, range or "fit"
        The FWHM of the blur in mas. It is fitted by default.
    asymmetry, asymmetry_angle : float, range or "fit"
        Around the ring the brightness goes as 1 + a cos(azimuth). These are a, from 0 to 1, and the position angle of
        the bright side on the sky, in degrees East of North. They are fitted by default.
    axis_ratio, major_axis_angle : float, range or "fit"
        The major axis over the minor, from 1 to 10, and its position angle in degrees East of North. They are fitted by
        default. Sizes are along the major axis.
    east, north : float, range or "fit"
        The offset of the centre in mas. It is fixed at 0 by default.
    flux : float, range or "fit"
        The fraction of the total flux at the middle of the band. It is fitted by default.
    index : float, range or "fit"
        The spectral index, as :class:`Sky` defines it. It is fitted by default, with a prior of 0 ± 6.

    Examples
    --------
    This model fixes the star's size, bounds the ring's, and frees the ring's offset to the East:

    >>> from distoi.model import Background, Ring, Sky, Star
    >>> model = Sky([Star(diameter=0.5), Ring(diameter=(5, 20), east="fit"), Background()])

    A thin ring has its first null at 0.765 cycles across its diameter:

    >>> ring = Sky([Ring(diameter=5, width=0)])
    >>> abs(ring.visibility(u=[0, 0.1, 0.153], v=0, wavelength=1.65e-6)).round(2)
    array([1.  , 0.47, 0.  ])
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
