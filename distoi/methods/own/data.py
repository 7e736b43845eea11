"""What a user's function is given."""

import copy
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distoi.measurements.interface import Measurements
from distoi.regularisation.context import Progress


class Data:
    """Measurements on the paper's grid or of the sky, with the model that predicts them. It holds no true image.

    An image is an array of `shape` whose pixels add up to 1. The arrays are the function's own, to change as it likes.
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
        """The `TripleProducts` or the `Observations` behind the values."""
        return copy.deepcopy(getattr(self._measurements, "observations", self._measurements))

    def forward(self, image: ArrayLike) -> np.ndarray:
        """The values that the image predicts. A phase is the one within π of its measured value."""
        return self._measurements.values_and_errors[0] + self._measurements.differences(self._coefficients(image))

    def misfit(self, image: ArrayLike) -> tuple[float, np.ndarray]:
        """χ², which is about `len(values)` at the true image, and its gradient in the pixels.

        A phase that is off by Δ counts as 2(1 − cos Δ) in place of Δ², which is smooth across ±π.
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
