"""The fringes of pixels whose brightness is linear in wavelength between a few planes."""

import numpy as np
import scipy.sparse

from distoi.measurements.transform import Transform
from distoi.model.component import Sampling
from distoi.model.grid import Grid


def between(knots: np.ndarray, wavelengths: np.ndarray) -> scipy.sparse.csr_array:
    """[wavelength, knot]: the weights of linear interpolation."""
    places = np.interp(wavelengths, knots, np.arange(len(knots))).round(6)
    below, beyond = np.divmod(places, 1)
    columns = np.minimum(below.astype(int) + [[0], [1]], len(knots) - 1).ravel()
    entries = np.concatenate([1 - beyond, beyond]), (np.tile(np.arange(len(places)), 2), columns)
    weights = scipy.sparse.csr_array(entries, shape=(len(places), len(knots)))
    weights.eliminate_zeros()
    return weights


class PlaneTransforms:
    def __init__(self, grid: Grid, knots: np.ndarray, at: Sampling) -> None:
        """`knots` are the planes' wavelengths."""
        self._shape = len(knots), *grid.shape
        #: [point, plane]
        self.mixing = between(knots, at.wavelengths)
        #: For each plane that is seen: its number, the points that it has a share in, the shares, and a transform.
        self._seen = list[tuple[int, np.ndarray, np.ndarray, Transform]]()
        columns = scipy.sparse.csc_array(self.mixing)
        for plane in range(len(knots)):
            own = slice(*columns.indptr[plane : plane + 2])
            if len(points := columns.indices[own].astype(np.intp)):
                transform = grid.transform_as_seen(at.uv[points], at.bandwidths[points])
                self._seen.append((plane, points, columns.data[own], transform))

    def forward(self, planes: np.ndarray) -> np.ndarray:
        fringes = np.zeros(self.mixing.shape[0], complex)
        for plane, points, shares, transform in self._seen:
            fringes[points] += shares * transform.forward(planes[plane])
        return fringes

    def adjoint(self, fringes: np.ndarray) -> np.ndarray:
        planes = np.zeros(self._shape)
        for plane, points, shares, transform in self._seen:
            planes[plane] = transform.adjoint(shares * fringes[points])
        return planes
