"""Errors that a file says are correlated, in OI_CORR."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

#: Two points by their `correlated` numbers, and the correlation of their errors.
PAIR = np.dtype([("first", np.int64), ("second", np.int64), ("correlation", float)])
#: The most points that may be linked to each other.
MOST_LINKED = 4000
# A matrix that was rounded, or left incomplete, need not be positive. No eigenvalue counts as less than this.
_LEAST_EIGENVALUE = 0.02


@dataclass(frozen=True, eq=False)
class Correlations:
    #: [point, point], without its diagonal.
    matrix: scipy.sparse.csr_array

    @classmethod
    def among(cls, points: np.ndarray, pairs: np.ndarray) -> Self | None:
        """None if no two of these points are correlated."""
        if not len(pairs):
            return None
        numbers, first = np.unique(points["correlated"], return_index=True)
        pairs = pairs[np.isin(pairs["first"], numbers) & np.isin(pairs["second"], numbers)]
        rows, columns = (first[np.searchsorted(numbers, pairs[end])] for end in ("first", "second"))
        half = scipy.sparse.csr_array((pairs["correlation"], (rows, columns)), shape=(len(points),) * 2)
        return cls((half + half.T).tocsr()) if len(pairs) else None

    @property
    def is_linked(self) -> np.ndarray:
        return np.diff(self.matrix.indptr) > 0

    def power(self, exponent: float, is_used: np.ndarray) -> scipy.sparse.csr_array:
        """Of the correlation matrix of the points in use, one linked set at a time."""
        kept = scipy.sparse.diags_array(1.0 * is_used)
        matrix = scipy.sparse.csr_array(kept @ self.matrix @ kept)
        matrix.eliminate_zeros()
        labels = scipy.sparse.csgraph.connected_components(matrix, directed=False)[1]
        order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
        alone = np.flatnonzero(sizes[labels] == 1)
        entries = [(np.ones(len(alone)), alone, alone)]
        for end in np.cumsum(sizes)[sizes > 1]:
            own = order[end - sizes[labels[order[end - 1]]] : end]
            strengths, mixes = np.linalg.eigh(matrix[own][:, own].toarray() + np.eye(len(own)))
            block = mixes * np.maximum(strengths, _LEAST_EIGENVALUE) ** exponent @ mixes.T
            entries.append((block.ravel(), np.repeat(own, len(own)), np.tile(own, len(own))))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return scipy.sparse.csr_array((values, (rows, columns)), shape=matrix.shape)


def largest_set(pairs: np.ndarray) -> int:
    ends = np.unique([pairs["first"], pairs["second"]], return_inverse=True)[1].reshape(2, -1)
    links = scipy.sparse.coo_array((np.ones(len(pairs)), tuple(ends)), shape=(ends.max(initial=0) + 1,) * 2)
    return int(np.bincount(scipy.sparse.csgraph.connected_components(links, directed=False)[1]).max())
