"""Fourier coefficients at continuous frequencies, in cycles per pixel along (rows, columns).

Phases refer to the pixel (rows // 2, columns // 2).
"""

import functools
import threading
from typing import Any

import numpy as np

from distoi.measurements.transform import Transform
from distoi.support.compiled import compiled

_NUFFT_ACCURACY = 1e-8
# The kernel's points along each axis, and its steepness. On a grid twice as fine as needed it is right to 2e-7.
_WIDTH, _STEEPNESS = 8, 18.4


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


class GriddedTransform(_ContinuousTransform):
    """Matrix products give the coefficients on a grid, and a short kernel interpolates between them.

    An array sees only low frequencies of a finely sampled image, so the grid is small. A real image needs half of it.
    """

    def __init__(self, shape: tuple[int, int], frequencies: np.ndarray) -> None:
        super().__init__(shape, frequencies)
        folded = frequencies - np.rint(frequencies)
        self._signs = np.where(folded[:, 1] < 0, -1.0, 1.0)
        self._down, first_rows, self._row_kernels = _axis(shape[0], folded[:, 0] * self._signs)
        across, first_columns, self._column_kernels = _axis(shape[1], folded[:, 1] * self._signs)
        self._up, self._across = self._down.conj().T.copy(), across.T.copy().view(float)
        self._corners, self._grid = first_rows * len(across) + first_columns, (len(self._down), len(across))

    def forward(self, image: np.ndarray) -> np.ndarray:
        grid = self._down @ (image @ self._across).view(complex)
        return _gather(grid, self._corners, self._row_kernels, self._column_kernels, self._signs)

    def adjoint(self, coefficients: np.ndarray) -> np.ndarray:
        grid = np.zeros(self._grid, complex)
        _scatter(
            grid, self._corners, self._row_kernels, self._column_kernels, self._signs, coefficients.astype(complex)
        )
        return (self._up @ grid).view(float) @ self._across.T


class NufftTransform(_ContinuousTransform):
    """By finufft, whose cost for each frequency does not grow with the image."""

    def __init__(self, shape: tuple[int, int], frequencies: np.ndarray) -> None:
        super().__init__(shape, frequencies)
        self._own = threading.local()  # a plan serves one thread at a time

    def _plan(self) -> Any:
        if not hasattr(self._own, "plan"):
            import finufft

            self._own.plan = finufft.Plan(2, self.shape, eps=_NUFFT_ACCURACY, isign=-1, nthreads=1)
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
    rows, columns = (4, 2) * np.minimum(np.abs(frequencies).max(axis=0), 0.5) * shape + _WIDTH
    pixels = shape[0] * shape[1]
    gridded = 55 * len(frequencies) + 0.12 * pixels * columns + 0.24 * shape[0] * rows * columns
    nufft = 135 * len(frequencies) + 33 * pixels + 60_000
    return (GriddedTransform if gridded < nufft else NufftTransform)(shape, frequencies)


def _kernel(offsets: np.ndarray) -> np.ndarray:
    """The exponential of a semicircle, at offsets in steps of the grid."""
    return np.exp(_STEEPNESS * (np.sqrt(np.maximum(1 - (2 * offsets / _WIDTH) ** 2, 0)) - 1))


@functools.cache
def _quadrature() -> tuple[np.ndarray, np.ndarray]:
    """Offsets across the kernel, and its value at each times that one's weight."""
    nodes, weights = np.polynomial.legendre.leggauss(6 * _WIDTH)
    return nodes * _WIDTH / 2, weights * _WIDTH / 2 * _kernel(nodes * _WIDTH / 2)


def _axis(side: int, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrix from pixels to the grid, and for each frequency the first step of its kernel and the kernel."""
    steps, places = 2 * side * frequencies, (np.arange(side) - side // 2) / (2 * side)
    first = np.ceil(steps - _WIDTH / 2).astype(np.int64)
    offsets, weights = _quadrature()
    taper = np.cos(2 * np.pi * np.outer(places, offsets)) @ weights
    waves = np.exp(-2j * np.pi * np.outer(np.arange(first.min(), first.max() + _WIDTH), places)) / taper
    return waves, first - first.min(), _kernel(first[:, None] + np.arange(_WIDTH) - steps[:, None])


@compiled
def _gather(
    grid: np.ndarray, corners: np.ndarray, down: np.ndarray, across: np.ndarray, signs: np.ndarray
) -> np.ndarray:
    values, flat, stride = np.empty(len(corners), np.complex128), grid.reshape(-1), grid.shape[1]
    for at in range(len(corners)):
        real = imaginary = 0.0
        for row in range(_WIDTH):
            row_real = row_imaginary = 0.0
            for column in range(_WIDTH):
                cell = flat[np.uintp(corners[at] + row * stride + column)]
                row_real += across[at, column] * cell.real
                row_imaginary += across[at, column] * cell.imag
            real += down[at, row] * row_real
            imaginary += down[at, row] * row_imaginary
        values[at] = complex(real, signs[at] * imaginary)
    return values


@compiled
def _scatter(
    grid: np.ndarray, corners: np.ndarray, down: np.ndarray, across: np.ndarray, signs: np.ndarray, values: np.ndarray
) -> None:
    """The adjoint of `_gather`, added to the grid."""
    flat, stride = grid.reshape(-1), grid.shape[1]
    for at in range(len(corners)):
        corner = corners[at]
        for row in range(_WIDTH):
            real, imaginary = down[at, row] * values[at].real, down[at, row] * signs[at] * values[at].imag
            for column in range(_WIDTH):
                weight = across[at, column]
                flat[np.uintp(corner + row * stride + column)] += complex(weight * real, weight * imaginary)
