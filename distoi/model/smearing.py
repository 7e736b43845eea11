"""Bandwidth smearing: a channel measures the mean of the complex visibility over its width."""

import math

import numpy as np

from distoi.measurements.transform import Transform
from distoi.model.transform import continuous_transform

#: In fringes. Smearing is a radial blur of the image, and one below this at the field's edge cannot be seen in it.
LEAST_BLUR = 0.25
_MOST_NODES = 64


class _ChannelAverage(Transform):
    """Gauss-Legendre quadrature over each channel."""

    def __init__(self, shape: tuple[int, int], frequencies: np.ndarray, bandwidths: np.ndarray, nodes: int) -> None:
        places, weights = np.polynomial.legendre.leggauss(nodes)
        stretches = 1 + np.outer(places / 2, bandwidths)
        self._shares = weights / 2
        self._at_nodes = continuous_transform(shape, (stretches[..., None] * frequencies).reshape(-1, 2))

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self._shares @ self._at_nodes.forward(image).reshape(len(self._shares), -1)

    def adjoint(self, coefficients: np.ndarray) -> np.ndarray:
        return self._at_nodes.adjoint(np.outer(self._shares, coefficients).ravel())

    def curvature(self, weights: np.ndarray) -> float:
        return self._at_nodes.curvature(np.outer(self._shares, weights).ravel())


def channel_average(shape: tuple[int, int], frequencies: np.ndarray, bandwidths: np.ndarray, blur: float) -> Transform:
    """Right to about 0.1 % for a point that a channel draws out by `blur` fringes, and better for any nearer one."""
    return _ChannelAverage(shape, frequencies, bandwidths, min(math.ceil(1.2 + 3 * blur), _MOST_NODES))
