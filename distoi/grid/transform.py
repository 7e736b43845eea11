"""An image's Fourier coefficients at chosen frequencies of its own discrete grid."""

import numpy as np
import scipy.fft

from distoi.measurements.transform import Transform
from distoi.support.compiled import compiled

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
        self._down = waves(rows, shape[0])
        self._across = np.ascontiguousarray(waves(columns, shape[1]).T).view(float)
        self._up = np.ascontiguousarray(self._down.conj().T)
        self._places = row_of * len(columns) + column_of

    def forward(self, image: np.ndarray) -> np.ndarray:
        return _thin_forward(image, self._down, self._across, self._places)

    def adjoint(self, coefficients: np.ndarray) -> np.ndarray:
        return _thin_adjoint(coefficients, self._up, self._across, self._places)

    def gradient(self, image: np.ndarray, weights: np.ndarray, target: np.ndarray) -> np.ndarray:
        return _thin_gradient(image, weights, target, self._down, self._up, self._across, self._places)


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


@compiled
def _thin_forward(image: np.ndarray, down: np.ndarray, across: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.dot(down, np.dot(image, across).view(np.complex128)).ravel()[places]


@compiled
def _thin_adjoint(values: np.ndarray, up: np.ndarray, across: np.ndarray, places: np.ndarray) -> np.ndarray:
    spectrum = np.zeros((up.shape[1], across.shape[1] // 2), np.complex128)
    flat = spectrum.ravel()
    for index in range(len(places)):
        flat[places[index]] = values[index]
    return np.dot(np.dot(up, spectrum).view(np.float64), across.T)


@compiled
def _thin_gradient(
    image: np.ndarray,
    weights: np.ndarray,
    target: np.ndarray,
    down: np.ndarray,
    up: np.ndarray,
    across: np.ndarray,
    places: np.ndarray,
) -> np.ndarray:
    return _thin_adjoint(weights * _thin_forward(image, down, across, places) - target, up, across, places)
