"""The paper's measurements: noisy triple products of discrete Fourier coefficients."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from distoi.grid.transform import fold, grid_transform, negate
from distoi.measurements.interface import Kind
from distoi.measurements.products import Products, product_misfit, with_conjugates
from distoi.measurements.transform import Transform
from distoi.support.errors import InputError

# Noiseless data are weighted as if they had this much noise, relative to their size.
_NOISE_FLOOR = 1e-4


class TripleProducts:
    """Measured triple products of an image's discrete Fourier coefficients.

    Each is ``f[i] * f[j] * f[k]`` plus noise, where ``f = numpy.fft.fft2(image).ravel()`` for an image of unit flux.
    :func:`simulate` returns them. Make them yourself to reconstruct measurements of your own. The four parameters are
    also attributes.

    Parameters
    ----------
    shape : (int, int)
        The image's rows and columns.
    triplets : array_like of int, shape (M, 3)
        The indices i, j and k of each product. The triplet (0, 0, 0), which measures the total flux, is added with the
        value 1 if it is absent.
    values : array_like of complex, shape (M,)
        The measured products.
    sigma : float
        The standard deviation of the complex noise, so that the mean of its squared modulus is ``sigma**2``. It may
        be 0.

    Raises
    ------
    InputError
        If the shapes disagree, an index lies outside the image, or a value is not finite.

    Examples
    --------
    >>> f = np.fft.fft2(distoi.load_image("m51", size=8)).ravel()
    >>> triplets = np.array([[1, 8, 9], [2, 3, 17]])
    >>> distoi.TripleProducts((8, 8), triplets, f[triplets].prod(axis=1), sigma=0.001)
    TripleProducts(shape=(8, 8), 3 triplets, sigma=0.001)
    """

    def __init__(self, shape: Sequence[int], triplets: ArrayLike, values: ArrayLike, sigma: float) -> None:
        if len(shape) != 2 or min(shape) < 1:
            raise InputError(f"TripleProducts: shape = {shape} must be (rows, columns).")
        self.shape = (int(shape[0]), int(shape[1]))
        indices, values = np.asarray(triplets), np.array(values, complex)
        if indices.ndim != 2 or indices.shape[1] != 3 or values.shape != indices.shape[:1]:
            raise InputError(
                f"TripleProducts: triplets must be M×3 and values M long, not {indices.shape} and {values.shape}."
            )
        last = self.shape[0] * self.shape[1] - 1
        if not np.all((indices >= 0) & (indices <= last) & (indices == np.round(indices))):
            raise InputError(f"TripleProducts: triplets must be whole numbers from 0 to {last}.")
        if not indices.any():
            raise InputError("TripleProducts: there is no measurement but the flux. Give more triplets.")
        if not np.isfinite(values).all():
            raise InputError("TripleProducts: values hold NaN or infinity. Leave those rows out.")
        if not 0 <= sigma < np.inf:
            raise InputError(f"TripleProducts: sigma = {sigma} must be 0 or a positive number.")
        if indices.any(axis=1).all():
            indices, values = np.vstack([indices, [0, 0, 0]]), np.append(values, 1)
        self.triplets = indices.astype(np.int64, order="C")
        self.values = values
        self.sigma = float(sigma)

    def __repr__(self) -> str:
        return f"TripleProducts(shape={self.shape}, {len(self.values)} triplets, sigma={self.sigma:.3g})"

    @cached_property
    def _frequencies(self) -> np.ndarray:
        return np.unique(fold(self.triplets, self.shape))

    @cached_property
    def transform(self) -> Transform:
        return grid_transform(self.shape, self._frequencies)

    @cached_property
    def products(self) -> Products:
        """Weighted so that the misfit is χ², with two real measurements in each product."""
        folded = fold(self.triplets, self.shape)
        factors = np.searchsorted(self._frequencies, folded) + len(self._frequencies) * (folded != self.triplets)
        return Products(factors, self.values, np.full(len(self.values), 2 / self._variance))

    @property
    def ordered_products(self) -> tuple[Products, float]:
        """The paper's misfit, in which each distinct order of a triplet counts once."""
        factors, values, weights = self.products
        unit = 1 / weights.max()
        return Products(factors, values, unit * weights * orderings(self.triplets) / 6), unit

    @cached_property
    def _variance(self) -> float:
        typical = np.sqrt(np.mean(np.abs(self.values[self.triplets.any(axis=1)]) ** 2))
        return max(self.sigma, _NOISE_FLOOR * typical, 1e-12) ** 2

    @cached_property
    def kind(self) -> Kind:
        sums = np.sum(np.divmod(self.triplets, self.shape[1]), axis=2).T % self.shape
        return Kind.GENERIC if sums.any() else Kind.CLOSURE

    @property
    def count(self) -> float:
        return 2.0 * len(self.values)

    @property
    def groups(self) -> np.ndarray:
        return np.arange(len(self.values))

    @property
    def has_phase(self) -> np.ndarray:
        return (np.sort(self.triplets) != np.sort(negate(self.triplets, self.shape))).any(axis=1)

    def misfit(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        return product_misfit(coefficients, *self.products)

    @property
    def values_and_errors(self) -> tuple[np.ndarray, np.ndarray]:
        return np.concatenate([self.values.real, self.values.imag]), np.tile(self.products.weights**-0.5, 2)

    def differences(self, coefficients: np.ndarray) -> np.ndarray:
        off = self._model(coefficients) - self.values
        return np.concatenate([off.real, off.imag])

    def squared_residuals(self, coefficients: np.ndarray) -> np.ndarray:
        return np.abs(self._model(coefficients) - self.values) ** 2 / self._variance

    def _model(self, coefficients: np.ndarray) -> np.ndarray:
        return with_conjugates(coefficients)[self.products.factors].prod(axis=1)

    def emphasised(self, emphasis: np.ndarray) -> Self:
        products, _ = self.products, self.transform  # made before the copy, so that it shares them
        twin = copy.copy(self)
        twin.products = products._replace(weights=products.weights * emphasis)
        return twin

    def chi2(self, image: np.ndarray) -> float:
        """Compute an image's χ² per real measurement, which is about 1 for the true image.

        Parameters
        ----------
        image : numpy.ndarray
            An image of unit flux, with the data's ``shape``.

        Returns
        -------
        float

        Examples
        --------
        >>> truth = distoi.load_image("m51", size=16)
        >>> data = distoi.simulate(truth, ratio=2)
        >>> round(data.chi2(truth), 1), data.chi2(truth.T) > 10
        (1.0, True)
        """
        return float(self.squared_residuals(self.transform.forward(np.ascontiguousarray(image, float))).mean())


def orderings(triplets: np.ndarray) -> np.ndarray:
    """How many distinct orders each triplet has: 1, 3 or 6."""
    distinct = 1 + np.count_nonzero(np.diff(np.sort(triplets, axis=1), axis=1), axis=1)
    return distinct * (distinct + 1) // 2
