"""What a user's function is given."""

import copy
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distoi.measurements.interface import Measurements
from distoi.regularisation.context import Progress


class Data:
    """The measurements that a method of your own is given, with the model that predicts them.

    A method is a function such as ``solve(data, *, seed, damping=0.5)``, which returns a real array of ``data.shape``
    or a :class:`Result`. It sees the same interface for simulated triple products and for observations, and never sees
    the true image. It may change the arrays as it likes. See :doc:`/guides/own-methods`.

    Attributes
    ----------
    shape : (int, int)
        The image's rows and columns.
    values : numpy.ndarray
        The measurements, as real numbers. For triple products these are the real parts, then the imaginary parts. For
        observations they are the V², then the closure phases in radians, then any triple amplitudes.
    errors : numpy.ndarray
        The standard deviation of each value, which allows for a bootstrap's resampling. With the setting ``automatic``
        it includes the fitted noise, and is infinite for a point that was set aside.
    pixel : float or None
        A pixel's width in mas. Rows run to the North, and columns to the West. It is None for triple products.
    fixes_position : bool
        False if every shift of an image fits equally well.

    Examples
    --------
    >>> def solve(data):
    ...     print(data.shape, len(data.values), data.pixel, data.fixes_position)
    ...     return np.ones(data.shape)
    >>> result = distoi.reconstruct(distoi.read_oifits("star.oifits"), solve, size=20, fov=5)
    (20, 20) 1225 0.25 False
    """

    def __init__(self, measurements: Measurements, progress: Progress) -> None:
        self._measurements, self._progress, self._calls = measurements, progress, 0
        #: The image's rows and columns.
        self.shape = measurements.shape
        #: A pixel's width in mas, or None on a grid.
        self.pixel: float | None = getattr(measurements, "pixel", None)
        #: If false, every shift of an image fits equally well.
        self.fixes_position = measurements.kind.fixes_position
        #: Real numbers, and their standard deviations. On a grid: the products' real parts, then their imaginary
        #: parts. For observations: the V², then the closure phases in radians, then any triple amplitudes.
        self.values, self.errors = (np.array(part) for part in measurements.values_and_errors)

    def __repr__(self) -> str:
        return f"Data({len(self.values):,} values, for an image of {self.shape[0]}×{self.shape[1]})"

    @functools.cached_property
    def source(self) -> Any:
        """A copy of the :class:`TripleProducts` or :class:`Observations` behind the values.

        A bootstrap's resampling and the fitted noise show in :attr:`errors` and :meth:`misfit`, and not here.
        """
        return copy.deepcopy(getattr(self._measurements, "observations", self._measurements))

    def forward(self, image: ArrayLike) -> np.ndarray:
        """Predict the measurements of an image.

        Parameters
        ----------
        image : array_like
            An image of unit flux, with the data's :attr:`shape`.

        Returns
        -------
        numpy.ndarray
            The predictions, in the order and units of :attr:`values`. A phase is the one within π of its measured
            value, so the two can be subtracted.

        Examples
        --------
        >>> truth = distoi.load_image("m51", size=16)
        >>> def check(data):
        ...     residuals = (data.forward(truth) - data.values) / data.errors
        ...     print(f"{residuals.std():.1f}")
        ...     return truth
        >>> result = distoi.reconstruct(distoi.simulate(truth, ratio=2), check)
        1.0
        """
        return self._measurements.values_and_errors[0] + self._measurements.differences(self._coefficients(image))

    def misfit(self, image: ArrayLike) -> tuple[float, np.ndarray]:
        """Compute an image's χ² and its gradient.

        A phase that is off by Δ counts as 2(1 − cos Δ) in place of Δ², which is smooth across ±π.

        Parameters
        ----------
        image : array_like
            An image of unit flux, with the data's :attr:`shape`.

        Returns
        -------
        chi2 : float
            The sum over all measurements, which is about ``len(values)`` for the true image.
        gradient : numpy.ndarray
            Its derivative by each pixel, with the image's shape.

        Examples
        --------
        This method fits positive pixels by least squares:

        >>> from scipy.optimize import Bounds, minimize
        >>> def solve(data):
        ...     def misfit(pixels):
        ...         chi2, gradient = data.misfit(pixels.reshape(data.shape))
        ...         return chi2, gradient.ravel()
        ...
        ...     flat = np.ones(data.shape).ravel() / np.prod(data.shape)
        ...     return minimize(misfit, flat, jac=True, bounds=Bounds(0)).x.reshape(data.shape)
        >>> data = distoi.simulate(distoi.load_image("m51", size=8), ratio=2)
        >>> data.chi2(distoi.reconstruct(data, solve).image) < 1.5
        True
        """
        chi2, pull = self._measurements.misfit(self._coefficients(image))
        return float(chi2), self._measurements.transform.adjoint(pull)

    def _coefficients(self, image: ArrayLike) -> np.ndarray:
        pixels = np.array(image, float, order="C")
        if pixels.shape != self.shape:
            raise ValueError(f"the image has shape {pixels.shape}, and these data are for {self.shape}")
        self._calls += 1
        self._progress(self._calls, np.nan)  # which ends a trial that is late or no longer wanted
        return self._measurements.transform.forward(pixels)
