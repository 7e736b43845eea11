"""An image's Fourier coefficients at chosen frequencies of its own discrete grid."""

import numpy as np
import scipy.fft

from distoi.measurements.transform import Transform
from distoi.support.compiled import compiled, inner

# Past this many pixels the FFT beats two thin matrix products.
_LARGEST_THIN_IMAGE = 64 * 64


class GridTransform(Transform):
    """Coefficients of `numpy.fft.fft2` at flat indices, of which no two are each other's negative."""

    has_exact_curvature = True

    def __init__(self, shape: tuple[int, int], frequencies: np.ndarray) -> None:
        self.shape = shape
        self._rows, self._columns = np.divmod(frequencies, shape[1])
        self._gain = shape[0] * shape[1] * np.where(negate(frequencies, shape) == frequencies, 1.0, 0.5)

    def forward(self, image: np.ndarray) -> np.ndarray:
        return scipy.fft.rfft2(image)[self._rows, self._columns]

    def adjoint(self, coefficients: np.ndarray) -> np.ndarray:
        height, width = self.shape
        spectrum = np.zeros((height, width // 2 + 1), complex)
        # The inverse real FFT counts each column twice, except those that are their own mirror.
        spectrum[self._rows, self._columns] = coefficients * np.where(2 * self._columns % width, 0.5, 1.0)
        return scipy.fft.irfft2(spectrum, self.shape, norm="forward")

    def curvature(self, weights: np.ndarray) -> float:
        return float((self._gain * weights).max())


class ThinGridTransform(GridTransform):
    """The same map by two matrix products over the rows and columns in use: faster on small images."""

    def __init__(self, shape: tuple[int, int], frequencies: np.ndarray) -> None:
        super().__init__(shape, frequencies)
        rows, row_of = np.unique(self._rows, return_inverse=True)
        columns, column_of = np.unique(self._columns, return_inverse=True)
        down, across = waves(rows, shape[0]).T.copy(), waves(columns, shape[1]).T.copy()
        # Both are real, with each wave's real and imaginary parts side by side.
        down, across = down.view(float), across.view(float)
        self._forward, self._adjoint = (down.T.copy(), across), (down, across.T.copy())
        self._places = 2 * np.column_stack([row_of, column_of])

    def forward(self, image: np.ndarray) -> np.ndarray:
        return _thin_forward(image, *self._forward, self._places)

    def adjoint(self, coefficients: np.ndarray) -> np.ndarray:
        return _thin_adjoint(coefficients, *self._adjoint, self._places)

    def gradient(self, image: np.ndarray, weights: np.ndarray, target: np.ndarray) -> np.ndarray:
        return _thin_gradient(image, weights, target, *self._forward, *self._adjoint, self._places)


def grid_transform(shape: tuple[int, int], frequencies: np.ndarray) -> GridTransform:
    thin = shape[0] * shape[1] <= _LARGEST_THIN_IMAGE
    return (ThinGridTransform if thin else GridTransform)(shape, frequencies)


def waves(frequencies: np.ndarray, length: int) -> np.ndarray:
    """Rows of the DFT matrix."""
    return np.exp(-2j * np.pi * (np.outer(frequencies, np.arange(length)) % length) / length)


def negate(frequencies: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Flat indices of the opposite frequencies."""
    rows, columns = np.divmod(frequencies, shape[1])
    return -rows % shape[0] * shape[1] + -columns % shape[1]


def fold(frequencies: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Of each frequency and its negative, the one in the half plane that a real FFT keeps."""
    opposite = negate(frequencies, shape)
    column, opposite_column = frequencies % shape[1], opposite % shape[1]
    keep = np.where(column == opposite_column, frequencies <= opposite, column < opposite_column)
    return np.where(keep, frequencies, opposite)


@inner
def _between(left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> np.ndarray:
    out = np.empty((len(left), right.shape[1]))
    return np.dot(left, np.dot(middle, right, np.empty((len(middle), right.shape[1]))), out)


@inner
def _coefficient(parts: np.ndarray, row: int, column: int) -> complex:
    return complex(parts[row, column] - parts[row + 1, column + 1], parts[row, column + 1] + parts[row + 1, column])


@inner
def _place(parts: np.ndarray, row: int, column: int, value: complex) -> None:
    """The adjoint of `_coefficient`."""
    parts[row, column], parts[row + 1, column + 1] = value.real, -value.real
    parts[row, column + 1] = parts[row + 1, column] = value.imag


@compiled
def _thin_forward(image: np.ndarray, down: np.ndarray, across: np.ndarray, places: np.ndarray) -> np.ndarray:
    parts, values = _between(down, image, across), np.empty(len(places), np.complex128)
    for at in range(len(places)):
        values[at] = _coefficient(parts, places[at, 0], places[at, 1])
    return values


@compiled
def _thin_adjoint(values: np.ndarray, up: np.ndarray, back: np.ndarray, places: np.ndarray) -> np.ndarray:
    parts = np.zeros((up.shape[1], len(back)))
    for at in range(len(places)):
        _place(parts, places[at, 0], places[at, 1], values[at])
    return _between(up, parts, back)


@compiled
def _thin_gradient(
    image: np.ndarray,
    weights: np.ndarray,
    target: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
    up: np.ndarray,
    back: np.ndarray,
    places: np.ndarray,
) -> np.ndarray:
    parts, pulls = _between(down, image, across), np.zeros((up.shape[1], len(back)))
    for at in range(len(places)):
        row, column = places[at, 0], places[at, 1]
        _place(pulls, row, column, weights[at] * _coefficient(parts, row, column) - target[at])
    return _between(up, pulls, back)
