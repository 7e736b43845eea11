"""Fourier coefficients at continuous frequencies, in cycles per pixel along (rows, columns).

Phases refer to the pixel (rows // 2, columns // 2).
"""

import threading
from typing import Any

import numpy as np

from distoi.measurements.transform import Transform
from distoi.support.compiled import compiled

_ACCURACY = 1e-9


class _ContinuousTransform(Transform):
    def __init__(self, shape: tuple[int, int], frequencies: np.ndarray) -> None:
        self.shape, self.frequencies = shape, frequencies

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.shape, self.frequencies)

    def curvature(self, weights: np.ndarray) -> float:
        """From below, by the power method."""
        image = np.ones(self.shape) + np.eye(*self.shape)
        for _ in range(3):
            image = self.adjoint(weights * self.forward(image / (np.linalg.norm(image) or 1)))
        return float(np.linalg.norm(image))


class SeparableTransform(_ContinuousTransform):
    """The exact sum, as matrix products.

    An array sees only low frequencies of a finely sampled image, so along each axis the waves span few
    even and few odd functions. Projecting on those first makes the products thin.
    """

    def __init__(self, shape: tuple[int, int], frequencies: np.ndarray) -> None:
        super().__init__(shape, frequencies)
        self._down, self._down_waves, self._even_rows = _axis(shape[0], frequencies[:, 0])
        self._across, self._across_waves, self._even_columns = _axis(shape[1], frequencies[:, 1])
        self._recentre = np.exp(2j * np.pi * frequencies @ [side // 2 - (side - 1) / 2 for side in shape])

    def forward(self, image: np.ndarray) -> np.ndarray:
        reduced, split = self._down @ image @ self._across.T, self._even_columns
        even, odd = reduced[:, :split] @ self._across_waves[:split], reduced[:, split:] @ self._across_waves[split:]
        return _sum_rows(even, odd, self._down_waves, self._even_rows) * self._recentre

    def adjoint(self, coefficients: np.ndarray) -> np.ndarray:
        even, odd = _spread_rows(coefficients * self._recentre.conj(), self._down_waves, self._even_rows)
        split = self._even_columns
        reduced = np.concatenate([even @ self._across_waves[:split].T, odd @ self._across_waves[split:].T], axis=1)
        return self._down.T @ reduced @ self._across


class NufftTransform(_ContinuousTransform):
    """By finufft, whose cost for each frequency does not grow with the image."""

    def __init__(self, shape: tuple[int, int], frequencies: np.ndarray) -> None:
        super().__init__(shape, frequencies)
        self._own = threading.local()  # a plan serves one thread at a time

    def _plan(self) -> Any:
        if not hasattr(self._own, "plan"):
            import finufft

            self._own.plan = finufft.Plan(2, self.shape, eps=_ACCURACY, isign=-1, nthreads=1)
            self._own.plan.setpts(
                *(np.ascontiguousarray(2 * np.pi * (axis - np.rint(axis))) for axis in self.frequencies.T)
            )
        return self._own.plan

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self._plan().execute(image.astype(complex))

    def adjoint(self, coefficients: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self._plan().execute_adjoint(coefficients).real)


def continuous_transform(shape: tuple[int, int], frequencies: np.ndarray) -> Transform:
    """Whichever is faster, by a rule and not by a clock, so that results do not depend on the machine.

    The constants are nanoseconds, fitted to benchmarks/regularised.py.
    """
    rows, columns = np.minimum(shape, 2 * np.abs(frequencies).max(axis=0) * shape + 14)
    pixels = shape[0] * shape[1]
    separable = len(frequencies) * (0.17 * rows * columns + 3 * rows) + 0.1 * pixels * max(rows, columns)
    nufft = 135 * len(frequencies) + 33 * pixels + 60_000
    return (SeparableTransform if separable < nufft else NufftTransform)(shape, frequencies)


def _axis(side: int, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """An orthonormal basis with the even functions first, the cosines and sines in it, and how many are even."""
    angles = 2 * np.pi * (np.arange(side) - (side - 1) / 2)
    band = np.linspace(0, min(np.abs(frequencies).max(), 0.5), 2 * side)
    bases, waves = [], []
    for wave in (np.cos, np.sin):
        _, strengths, functions = np.linalg.svd(wave(np.outer(band, angles)), full_matrices=False)
        bases.append(functions[strengths > _ACCURACY])
        waves.append(bases[-1] @ wave(np.outer(angles, frequencies)))
    return np.vstack(bases), np.vstack(waves), len(bases[0])


@compiled
def _sum_rows(even: np.ndarray, odd: np.ndarray, waves: np.ndarray, cosines: int) -> np.ndarray:
    """Σ (cos − i·sin)(even − i·odd) over the row functions."""
    count = waves.shape[1]
    real, imaginary = np.zeros(count), np.zeros(count)
    for row in range(cosines):
        for at in range(count):
            real[at] += waves[row, at] * even[row, at]
            imaginary[at] -= waves[row, at] * odd[row, at]
    for row in range(cosines, len(waves)):
        for at in range(count):
            real[at] -= waves[row, at] * odd[row, at]
            imaginary[at] -= waves[row, at] * even[row, at]
    values = np.empty(count, np.complex128)
    for at in range(count):
        values[at] = complex(real[at], imaginary[at])
    return values


@compiled
def _spread_rows(values: np.ndarray, waves: np.ndarray, cosines: int) -> tuple[np.ndarray, np.ndarray]:
    """The adjoint of `_sum_rows`."""
    real, imaginary = np.empty(len(values)), np.empty(len(values))
    for at in range(len(values)):
        real[at], imaginary[at] = values[at].real, values[at].imag
    even, odd = np.empty(waves.shape), np.empty(waves.shape)
    for row in range(cosines):
        for at in range(len(values)):
            even[row, at], odd[row, at] = waves[row, at] * real[at], -waves[row, at] * imaginary[at]
    for row in range(cosines, len(waves)):
        for at in range(len(values)):
            even[row, at], odd[row, at] = -waves[row, at] * imaginary[at], -waves[row, at] * real[at]
    return even, odd
