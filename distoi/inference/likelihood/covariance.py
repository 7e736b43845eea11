"""How far each point may be trusted. It knows nothing of the sky."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
import scipy.sparse

from distoi.inference.likelihood.data_terms import DataTerms
from distoi.oifits.correlations import Correlations
from distoi.oifits.observations import baselines
from distoi.support.compiled import compiled
from distoi.support.rows import distinct_rows

# Baselines within about this share of the longest are held out, or resampled, together. Set by hand.
_GROUP_CELL = 1 / 25
# More than the cells along an axis, so that u·this + v numbers a cell.
_CELL_STRIDE = 1000
# Each takes a number for every point, until it is made sparse.
_TRACKS_AT_ONCE = 32


class SharedError(NamedTuple):
    """The points of a block are all off by their `size` times one draw of unit variance."""

    block: np.ndarray
    size: np.ndarray
    #: A wave runs along its row. A track cuts across the other blocks.
    form: Literal["offset", "wave", "track"] = "offset"


def groups_of(points: np.ndarray) -> np.ndarray:
    sides = baselines(points)
    cells = np.rint(sides / (_GROUP_CELL * np.abs(sides).max(initial=1e-9))) @ (_CELL_STRIDE, 1)
    return distinct_rows(np.sort(np.abs(cells), axis=1))[1]  # whichever way round a file lists the stations


@dataclass(frozen=True, eq=False)
class Noise:
    """Gaussian errors, for the points in the order of `DataTerms`. Phases are in radians."""

    #: Each point's own, which is infinite for one that was set aside.
    errors: np.ndarray
    #: The channels and repeats of one baseline share their systematic errors, and so form a group.
    groups: np.ndarray
    #: But for a track, each block of one lies within a block of the next.
    shared: tuple[SharedError, ...] = ()
    #: How many times each point counts.
    emphasis: np.ndarray | float = 1.0
    #: As the files give them. A point that has any has no share in the shared errors.
    correlations: Correlations | None = None

    @classmethod
    def as_stated(cls, terms: DataTerms, pairs: np.ndarray) -> Self:
        """With the errors that the files give."""
        return cls(terms.stated_errors, groups_of(terms.points), correlations=Correlations.among(terms.points, pairs))

    @property
    def is_independent(self) -> bool:
        return not (self.shared or self.correlations)

    def emphasised(self, emphasis: np.ndarray) -> Self:
        return replace(self, emphasis=self.emphasis * emphasis)

    def part(self, points: np.ndarray) -> Self:
        """Of these points alone."""
        shared = (
            SharedError(np.unique(one.block[points], return_inverse=True)[1], one.size[points], one.form)
            for one in self.shared
        )
        return type(self)(
            self.errors[points],
            self.groups[points],
            tuple(one for one in shared if one.size.any()),
            np.broadcast_to(self.emphasis, self.errors.shape)[points],
            self.correlations and Correlations(self.correlations.matrix[points][:, points]),
        )

    @cached_property
    def weights(self) -> np.ndarray:
        """Of each squared difference in a fit."""
        return self.emphasis / self.errors**2

    def whitened(self, differences: np.ndarray) -> np.ndarray:
        """Made independent and of unit variance, along the last axis."""
        scaled = np.ascontiguousarray(differences * self._roots)
        if self.shared:
            _decorrelate(scaled.reshape(-1, len(self.errors)), *self._levels, False)
            self._across_tracks(scaled)
        return np.ascontiguousarray(scaled @ self._unmixing) if self.correlations else scaled

    def weighted(self, differences: np.ndarray) -> np.ndarray:
        """Times the inverse of the covariance."""
        whitened = self.whitened(differences)
        if self.shared:
            self._across_tracks(whitened)
            _decorrelate(whitened.reshape(-1, len(self.errors)), *self._levels, True)
        return (whitened @ self._unmixing if self.correlations else whitened) * self._roots

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Errors such as these, the shared ones among them. A point without weight gets none of its own."""
        own = rng.standard_normal(len(self.errors))
        own = self.correlations.power(0.5, self._roots > 0) @ own if self.correlations else own
        shared = sum(one.size * rng.standard_normal(one.block.max() + 1)[one.block] for one in self.shared)
        return own / np.where(self._roots > 0, self._roots, np.inf) + shared * self._may_share

    def relief(self, differences: np.ndarray) -> tuple[float, np.ndarray]:
        """How much of Σ weights·difference² the shared errors account for, and half its gradient."""
        easing = self.weights * differences - self.weighted(differences)
        return float(differences @ easing), easing

    @cached_property
    def _roots(self) -> np.ndarray:
        return np.sqrt(self.weights)

    @cached_property
    def _unmixing(self) -> scipy.sparse.csr_array:
        assert self.correlations
        return self.correlations.power(-0.5, self._roots > 0)

    @property
    def _may_share(self) -> np.ndarray | bool:
        return ~self.correlations.is_linked if self.correlations else True

    @cached_property
    def _levels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each shared error a, block by block, (1 + aaᵀ)^(−½) = 1 − shrink·aaᵀ."""
        nested, shape = [one for one in self.shared if one.form != "track"], (-1, len(self.errors))
        blocks = np.array([one.block for one in nested], np.int64).reshape(shape)
        loadings = np.array([one.size * self._roots * self._may_share for one in nested]).reshape(shape)
        shrinks = np.zeros(loadings.shape)
        for level, block in enumerate(blocks):
            _decorrelate(loadings[level : level + 1], blocks[:level], loadings[:level], shrinks[:level], False)
            root = np.sqrt(1 + np.bincount(block, loadings[level] ** 2))
            shrinks[level] = (1 / (root * (1 + root)))[block]
        return blocks, loadings, shrinks

    def _across_tracks(self, vectors: np.ndarray) -> None:
        """In place. It is its own adjoint."""
        if self._tracks:
            loadings, back, shrink = self._tracks
            vectors -= (back @ (shrink @ (loadings @ vectors.T))).T

    @cached_property
    def _tracks(self) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array, np.ndarray] | None:
        """The same for all the tracks at once, as the other errors leave them: (1 + AᵀA)^(−½) = 1 − Aᵀ·shrink·A."""
        if not (error := next((one for one in self.shared if one.form == "track"), None)):
            return None
        tracks, sizes, parts = np.unique(error.block[error.size != 0]), error.size * self._roots * self._may_share, []
        for first in range(0, len(tracks), _TRACKS_AT_ONCE):
            dense = (error.block == tracks[first : first + _TRACKS_AT_ONCE, None]) * sizes
            _decorrelate(dense, *self._levels, False)
            parts.append(scipy.sparse.csr_array(dense))
        loadings = scipy.sparse.vstack(parts, format="csr")
        strengths, mixes = np.linalg.eigh((loadings @ loadings.T).toarray())
        roots = np.sqrt(1 + strengths.clip(0))
        return loadings, loadings.T.tocsr(), mixes / (roots * (1 + roots)) @ mixes.T


@compiled
def _decorrelate(
    vectors: np.ndarray, blocks: np.ndarray, loadings: np.ndarray, shrinks: np.ndarray, backwards: bool
) -> None:
    """In place. `backwards` gives the adjoint."""
    count = vectors.shape[1]
    for step in range(len(blocks)):
        level = len(blocks) - 1 - step if backwards else step
        block, loading, shrink = blocks[level], loadings[level], shrinks[level]
        for vector in vectors:
            sums = np.zeros(count)
            for point in range(count):
                sums[np.uintp(block[point])] += loading[point] * vector[point]
            for point in range(count):
                vector[point] -= shrink[point] * loading[point] * sums[np.uintp(block[point])]
