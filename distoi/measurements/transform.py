"""A linear map from a real image to its Fourier coefficients at a list of frequencies."""

from abc import ABC, abstractmethod

import numpy as np

from distoi.measurements.thin_products import Plan


class Transform(ABC):
    """`adjoint` is the adjoint of `forward` under the real inner product Re⟨a, b⟩."""

    #: Whether `curvature` is exact, and not an estimate from below.
    has_exact_curvature = False
    #: Lets compiled loops apply the map themselves. Only on a small grid, where χ² is the misfit of the products.
    plan: Plan | None = None

    @abstractmethod
    def forward(self, image: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def adjoint(self, coefficients: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def curvature(self, weights: np.ndarray) -> float:
        """The largest eigenvalue of F† diag(weights) F."""

    def gradient(self, image: np.ndarray, weights: np.ndarray, target: np.ndarray) -> np.ndarray:
        """F†(weights · F image − target), the gradient of a least-squares term that is diagonal in F."""
        return self.adjoint(weights * self.forward(image) - target)
