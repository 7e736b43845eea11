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
    """The base class of components that have a position and an outline. Subclass it to make your own.

    A subclass declares each of its own numbers as a :class:`Parameter`. It describes itself as seen face-on about its
    own centre, by :meth:`face_on_visibility`, :meth:`face_on_brightness` and :attr:`extent`. It needs no derivatives
    and no starting values, and its parameters appear in every output. It works in :func:`distoi.image`, but cannot be
    named in a sweep file.

    Every subclass inherits these parameters.

    Parameters
    ----------
    flux : float, range or "fit"
        The fraction of the total flux at the middle of the band. It is fitted by default.
    index : float, range or "fit"
        The spectral index, as :class:`Sky` defines it. It is fitted by default, with a prior of 0 ± 6.
    east, north : float, range or "fit"
        The offset of the centre in mas. It is fixed at 0 by default.
    axis_ratio, major_axis_angle : float, range or "fit"
        The major axis over the minor, from 1 to 10, and its position angle in degrees East of North. They are fitted by
        default. Sizes are along the major axis.

    Examples
    --------
    >>> from scipy.special import j1
    >>> from distoi.model import Parameter, Sky, Source
    >>> class Annulus(Source):  # a uniform disc with a hole
    ...     diameter = Parameter(1, "mas", bounds=(0, np.inf))
    ...     hole = Parameter(0.5, bounds=(0, 0.95))  # as a fraction of the diameter
    ...
    ...     def face_on_visibility(self, u, v, wavelength, time):
    ...         x = np.pi * self.diameter * np.hypot(u, v) + 1e-9
    ...         return 2 * (j1(x) - self.hole * j1(self.hole * x)) / (x * (1 - self.hole**2))
    ...
    ...     def face_on_brightness(self, east, north):
    ...         radii = 2 * np.hypot(east, north) / self.diameter
    ...         return 1.0 * ((self.hole < radii) & (radii < 1))
    ...
    ...     @property
    ...     def extent(self):
    ...         return self.diameter

    It is fitted like any other component. On its short baselines, the example's star is a disc with no hole:

    >>> found = distoi.image("star.oifits", model=Sky([Annulus()]), baselines="..100", quiet=True)
    >>> (annulus,) = found.sky.components
    >>> print(f"diameter {annulus.diameter:.0f} mas, hole {annulus.hole:.0%}")
    diameter 3 mas, hole 0%
    """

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
        """Give the visibility at unit flux, as seen face-on about the component's own centre.

        A subclass must define this.

        Parameters
        ----------
        u, v : numpy.ndarray
            The spatial frequencies to the East and to the North, in cycles per mas.
        wavelength : numpy.ndarray
            The wavelengths in metres.
        time : numpy.ndarray
            The times as MJDs.

        Returns
        -------
        numpy.ndarray
            A real or complex value for each frequency, which is 1 at zero frequency.

        Examples
        --------
        >>> from distoi.model import Gaussian
        >>> Gaussian(diameter=2).face_on_visibility(np.array([0, 0.25]), np.zeros(2), 1.65e-6, 60000).round(2)
        array([1.  , 0.41])
        """

    @abstractmethod
    def face_on_brightness(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        """Give the brightness as seen face-on, for pictures and the FITS image.

        A subclass must define this.

        Parameters
        ----------
        east, north : numpy.ndarray
            The offsets from the component's own centre, in mas.

        Returns
        -------
        numpy.ndarray
            The brightness at each offset, on any scale.

        Examples
        --------
        >>> from distoi.model import Gaussian
        >>> Gaussian(diameter=2).face_on_brightness(np.array([0, 1]), np.zeros(2)).round(2)
        array([1. , 0.5])
        """

    @property
    @abstractmethod
    def extent(self) -> float:
        """The diameter in mas of a circle that holds the component's light. A subclass must define this."""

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
        """Compute the component's visibility at unit flux, with its position and its inclination.

        Parameters
        ----------
        u, v : numpy.ndarray
            The spatial frequencies to the East and to the North, in cycles per mas.
        wavelength : numpy.ndarray
            The wavelengths in metres.
        time : numpy.ndarray
            The times as MJDs.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        An offset of a quarter of a fringe turns the phase by 90°:

        >>> from distoi.model import Companion
        >>> visibility = Companion(east=1).visibility(np.array([0.25]), np.array([0]), 1.65e-6, 60000)
        >>> np.angle(visibility, deg=True).round()
        array([-90.])
        """
        return self.observed(Sampling(np.stack(np.broadcast_arrays(u, v), axis=-1), wavelength, time, np.zeros(1)))

    def observed(self, at: Sampling) -> np.ndarray:
        """Its place is smeared, and not its outline."""
        u, v = self.along_minor_axis(at.uv[..., 0], at.uv[..., 1], 1 / self.axis_ratio)
        centred = self.face_on_visibility(u, v, at.wavelengths, at.times)
        if not (self.east or self.north):
            return centred
        return centred * point_visibility(at.uv @ (self.east, self.north), at.bandwidths)

    def render(self, grid: Grid) -> np.ndarray:
        """Draw the component on a grid of pixels.

        Parameters
        ----------
        grid : Grid
            The pixels.

        Returns
        -------
        numpy.ndarray
            The flux in each pixel. It adds up to the component's ``flux``, less what lies outside the field.

        Examples
        --------
        >>> from distoi.model import Grid, Ring
        >>> print(Ring(diameter=4, flux=0.3).render(Grid((32, 32), 0.25)).sum().round(2))
        0.3
        """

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
