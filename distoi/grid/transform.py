"""An image's Fourier coefficients at chosen frequencies of its own discrete grid."""

import numpy as np
import scipy.fft

from distoi.measurements.thin_products import Plan, thin_adjoint, thin_forward
from distoi.measurements.transform import Transform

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
        # A row and its negative share their cosine and their sine.
        rows, row_of = np.unique(np.minimum(self._rows, shape[0] - self._rows), return_inverse=True)
        columns, column_of = np.unique(self._columns, return_inverse=True)
        up, across = waves(rows, shape[0]).T.copy().view(float), waves(columns, shape[1]).T.copy().view(float)
        places = np.column_stack([2 * row_of, 2 * column_of, rows[row_of] != self._rows]).astype(np.uint32)
        self.plan: Plan = (up.T.copy(), across, up, across.T.copy(), places, self._gain)

    def forward(self, image: np.ndarray) -> np.ndarray:
        if image.shape != self.shape:
            raise ValueError(f"the image's shape is {image.shape}, and the data's is {self.shape}")
        return thin_forward(np.ascontiguousarray(image, float), self.plan)

    def adjoint(self, coefficients: np.ndarray) -> np.ndarray:
        return thin_adjoint(coefficients, self.plan)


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
