"""The noise of one batch of points, by maximum likelihood.

A residual is the point's own error times a scale, plus one error that its row shares, plus one that its block does.
Each of the three is kept only if the residuals demand it. Beyond three deviations, both a point and a row have tails
that fall as a power, so that a wild one pulls less the further off it is.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distoi.inference.noise.layout import Batch
from distoi.inference.tuning import Faults
from distoi.support.compiled import compiled

_SD_PER_MEDIAN = 1.4826
# A row's offset is left this free while its points are judged against each other.
_LOOSE_OFFSET = 0.5
# The search for a level takes steps of these factors, and holds each term above this.
_STEPS, _LEAST = (3, 1.5, 1.15, 1.04), (1.0001, 1e-6, 1e-6)


class Level(NamedTuple):
    """The shared errors are shares of the value, or radians for a phase."""

    scale: float = 1.0
    row_error: float = 0.0
    block_error: float = 0.0

    def changed(self, at: int, value: float) -> "Level":
        return self._replace(**{self._fields[at]: value})


def least_costly(cost: Callable[[Level], float], level: Level, free: list[int]) -> Level:
    """By steps in one term at a time. benchmarks/optimisers.py sets this against SciPy's."""
    best = cost(level)
    for at, step in ((at, factor**sign) for factor in _STEPS for at in free for sign in (1, -1)):
        while (found := cost(tried := level.changed(at, max(level[at] * step, _LEAST[at])))) < best - 0.01:
            level, best = tried, found
    return level


def deviation(sizes: np.ndarray, least: float = 1.0) -> float:
    """From their median, so that outliers do not count."""
    return max(_SD_PER_MEDIAN * float(np.median(np.abs(sizes))), least) if len(sizes) else least


def widening(deviations: np.ndarray) -> np.ndarray:
    """The factor on an error that gives it its tails."""
    return np.maximum(deviations / Faults.CORE, 1)


class BatchNoise:
    """`residuals`, and the `loadings` that a shared error of 1 would give them, are in units of the stated errors."""

    def __init__(self, batch: Batch, residuals: np.ndarray, loadings: np.ndarray) -> None:
        self._batch, rows = batch, batch.rows
        weights, sizes = np.ones(len(rows)), np.bincount(rows)[rows]
        for _ in range(4):
            reach, pull = np.bincount(rows, weights * loadings**2), np.bincount(rows, weights * loadings * residuals)
            scatter = np.abs(residuals - loadings * (pull / (reach + _LOOSE_OFFSET**-2))[rows])
            scale = deviation((scatter * np.sqrt(sizes / np.maximum(sizes - 1, 1)))[sizes > 1])
            weights = widening(scatter / scale) ** -2
        #: For each row: the weight of its offset, and that offset, which is model less data.
        self._reach = np.bincount(rows, weights * loadings**2).clip(1e-30)
        self.offsets = np.bincount(rows, weights * loadings * residuals) / self._reach
        self._within = float(weights @ residuals**2 - self._reach @ self.offsets**2)

        self.level = Level(scale)
        for is_last in (False, False, True):
            scatters = self._about_their_mean()
            departures = np.abs(scatters) / np.sqrt(self._variances)
            departures /= deviation(departures)
            # A wild row counts as an ordinary one here, so that it cannot widen the errors that it is judged by.
            self.level = self._best_level(scatters / np.where(departures > Faults.TRIMMED, departures, 1), is_last)
        #: In deviations: of each point from its row, and of each row from the model.
        self.wildness = scatter / max(scale, self.level.scale)
        self.departures = np.abs(self._about_their_mean()) / np.sqrt(self._variances)
        self.extra_variances = (widening(self.departures) ** 2 - 1) * self._variances
        self.is_faulty = self._faulty_rows(do_errors_hold=deviation(residuals) < Faults.COVERED)
        #: Whether the stated errors are large enough to have the shared ones in them.
        shared = np.hypot(self.level.row_error, self.level.block_error) * np.median(np.abs(loadings))
        self.is_covered = bool(shared < Faults.COVERED * self.level.scale)
        of_rows = (Faults.CORE**2 - 1) * 2 * np.log(widening(self.departures)).sum()
        #: −2 log of the likelihood.
        self.cost = (
            self._cost(self.level, self.offsets, self.extra_variances)
            + of_rows
            - Faults.CORE**2 * np.log(weights).sum()
        )

    @property
    def _variances(self) -> np.ndarray:
        return self.level.scale**2 / self._reach + self.level.row_error**2 + self.level.block_error**2

    def _about_their_mean(self) -> np.ndarray:
        """A gain that all the rows share is the total flux, and is for the sky to explain."""
        if self._batch.is_phase:
            return self.offsets
        order, variances = np.argsort(self.offsets), self._variances
        middle = self.offsets[order[np.searchsorted(sums := np.cumsum(1 / variances[order]), sums[-1] / 2)]]
        weights = widening(np.abs(self.offsets - middle) / np.sqrt(variances)) ** -2 / variances
        return self.offsets - np.average(self.offsets, weights=weights)

    def _faulty_rows(self, do_errors_hold: bool) -> np.ndarray:
        in_own_errors, exposures = np.abs(self.offsets) * np.sqrt(self._reach), self._batch.exposures
        # A few poor rows widen the fitted error, so faults are judged against the bulk of the rows.
        is_faulty = self.departures > Faults.TRIMMED * deviation(self.departures, Faults.NARROWEST_BULK)
        is_faulty &= in_own_errors > Faults.WILD * self.level.scale
        if do_errors_hold:  # then a row that breaks them in every channel is faulty too
            is_off = in_own_errors / np.sqrt(np.bincount(self._batch.rows)) > Faults.TRIMMED
            is_faulty |= is_off & (self.departures > Faults.CORE / 2)
        is_faulty &= (np.abs(self.offsets) > Faults.LEAST_OFFSET) & (len(self.offsets) >= Faults.FEWEST_ROWS)
        # An exposure that is wrong on many baselines is not to be trusted on the rest.
        is_spoilt = np.bincount(exposures, is_faulty) >= np.maximum(Faults.SPOILT_SHARE * np.bincount(exposures), 2)
        return is_faulty | is_spoilt[exposures]

    def _cost(self, level: Level, offsets: np.ndarray, extra: np.ndarray) -> float:
        terms = (level.scale > 1) + (level.row_error > 0) + (level.block_error > 0)
        of_points = self._within / level.scale**2 + 2 * len(self._batch.rows) * np.log(level.scale)
        return Faults.TERM_COST * terms + of_points + _row_cost(offsets, self._reach, extra, self._batch.blocks, *level)

    def _best_level(self, offsets: np.ndarray, may_drop_terms: bool) -> Level:
        none = np.zeros(len(offsets))

        def cost(level: Level) -> float:
            return self._cost(level, offsets, none)

        has_blocks = bool(self._batch.blocks.max() + 1 < len(offsets))
        free, guess = [0, 1, 2][: 2 + has_blocks], max(float(np.median(np.abs(offsets))) / 2, _LEAST[1])
        level = least_costly(cost, Level(max(self.level.scale, _LEAST[0]), guess, guess * has_blocks), free)
        for at in free[::-1] if may_drop_terms else ():
            fewer = [other for other in free if other != at]
            simpler = least_costly(cost, level.changed(at, Level()[at]), fewer)
            level, free = (simpler, fewer) if cost(simpler) <= cost(level) else (level, free)
        return level


@compiled
def _row_cost(
    offsets: np.ndarray,
    reach: np.ndarray,
    extra: np.ndarray,
    blocks: np.ndarray,
    scale: float,
    row_error: float,
    block_error: float,
) -> float:
    """−2 log of the likelihood of the rows' offsets, less that of their own errors alone."""
    total, weights, pulls = 0.0, np.zeros(len(offsets)), np.zeros(len(offsets))
    for row in range(len(offsets)):
        own = reach[row] / scale**2
        growth = 1 + own * (row_error**2 + extra[row])
        total += np.log(growth) + own / growth * offsets[row] ** 2
        weights[blocks[row]] += own / growth
        pulls[blocks[row]] += own / growth * offsets[row]
    for block in range(len(offsets)):
        if weights[block] > 0:
            growth = 1 + weights[block] * block_error**2
            total += np.log(growth) - (block_error * pulls[block]) ** 2 / growth
    return total
