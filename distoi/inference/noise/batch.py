"""The noise of one batch of points, by maximum likelihood.

A residual is the point's own error times a scale, plus one error that its row shares, plus one that its block does,
and its track, plus a smooth function of wavelength along its row. Each is kept only if the residuals demand it. Beyond
three deviations, both a point and a row have tails that fall as a power, so that a wild one pulls less the further
off it is.
"""

import math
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
_STEPS, _LEAST = (3, 1.5, 1.15, 1.04), (1.0001, 1e-6, 1e-6, 1e-6, 1e-6)


class Level(NamedTuple):
    """The shared errors are shares of the value, or radians for a phase."""

    scale: float = 1.0
    row_error: float = 0.0
    block_error: float = 0.0
    smooth_error: float = 0.0
    track_error: float = 0.0

    @property
    def shared(self) -> tuple[float, ...]:
        return self[1:]

    @property
    def of_offsets(self) -> float:
        """The deviation of a whole row."""
        return math.hypot(self.row_error, self.block_error, self.track_error)

    def changed(self, at: int, value: float) -> "Level":
        return Level._make((*self[:at], value, *self[at + 1 :]))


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
        #: [wave, point]: what a smooth error of 1 gives them. For each wave of each row, its weight and its size.
        self.waves = _smooth_waves(batch, loadings, weights)
        reach = np.concatenate([np.bincount(rows, weights * wave**2) for wave in self.waves])
        pull = np.concatenate([np.bincount(rows, weights * wave * residuals) for wave in self.waves])
        self._wave_reach, self._wave_sizes = reach[reach > 0], pull[reach > 0] / reach[reach > 0]
        of_rows = self._reach @ self.offsets**2 + self._wave_reach @ self._wave_sizes**2
        self._within = float(weights @ residuals**2 - of_rows)

        self.level = Level(scale)
        for is_last in (False, False, True):
            scatters = self._about_their_mean()
            departures = np.abs(scatters) / np.sqrt(self._variances)
            departures /= deviation(departures)
            is_last |= bool(departures.max() <= Faults.TRIMMED)
            # A wild row counts as an ordinary one here, so that it cannot widen the errors that it is judged by.
            self.level = self._best_level(scatters / np.where(departures > Faults.TRIMMED, departures, 1), is_last)
            if is_last:
                break
        #: In deviations: of each point from its row, and of each row from the model.
        self.wildness = scatter / max(scale, self.level.scale)
        self.departures = np.abs(self._about_their_mean()) / np.sqrt(self._variances)
        self.extra_variances = (widening(self.departures) ** 2 - 1) * self._variances
        self.is_faulty = self._faulty_rows(do_errors_hold=deviation(residuals) < Faults.COVERED)
        #: Whether the stated errors are large enough to have the shared ones in them.
        shared = self.level.of_offsets * np.median(np.abs(loadings))
        self.is_covered = bool(shared < Faults.COVERED * self.level.scale)
        of_rows = (Faults.CORE**2 - 1) * 2 * np.log(widening(self.departures)).sum()
        # A gain that all the rows share is kept out of the level, but must not cost more than if each had its own.
        mean = float(self.offsets[0] - self._about_their_mean()[0])
        levels = self.level, self.level._replace(row_error=math.hypot(self.level.row_error, mean))
        #: −2 log of the likelihood.
        self.cost = min(self._cost(level, self.offsets, self.extra_variances) for level in levels)
        self.cost += of_rows - Faults.CORE**2 * np.log(weights).sum()

    @property
    def _variances(self) -> np.ndarray:
        return self.level.scale**2 / self._reach + self.level.of_offsets**2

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
        scale, row_error, block_error, smooth_error, track_error = level
        terms = (scale > 1) + (row_error > 0) + (block_error > 0) + (smooth_error > 0) + (track_error > 0)
        of_points = self._within / scale**2 + 2 * len(self._batch.rows) * math.log(scale)
        of_rows = _row_cost(
            offsets,
            self._reach / scale**2,
            row_error**2 + extra,
            self._batch.blocks,
            block_error,
            self._batch.tracks,
            track_error,
        )
        of_waves = _wave_cost(self._wave_sizes, self._wave_reach, scale, smooth_error)
        return Faults.TERM_COST * terms + of_points + of_rows + of_waves

    def _best_level(self, offsets: np.ndarray, may_drop_terms: bool) -> Level:
        none = np.zeros(len(offsets))

        def cost(level: Level) -> float:
            return self._cost(level, offsets, none)

        applies = [
            True,
            True,
            bool(self._batch.blocks.max() + 1 < len(offsets)),
            len(self._wave_sizes) > 0,
            len(self._batch.tracks) > 0,
        ]
        free, guess = np.flatnonzero(applies).tolist(), max(float(np.median(np.abs(offsets))) / 2, _LEAST[1])
        guesses = ((own or guess) * counts for own, counts in zip(self.level.shared, applies[1:], strict=True))
        level = least_costly(cost, Level(max(self.level.scale, _LEAST[0]), *guesses), free)
        for at in free[::-1] if may_drop_terms else ():
            fewer = [other for other in free if other != at]
            simpler, to_beat = level.changed(at, Level()[at]), cost(level)
            if cost(simpler) <= to_beat or cost(simpler := least_costly(cost, simpler, fewer)) <= to_beat:
                level, free = simpler, fewer
        return level


def _smooth_waves(batch: Batch, loadings: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Cosines along each row, ever weaker. Each is less its part in the earlier ones, so that they are independent."""
    waves = [loadings]
    for order in range(1, Faults.SMOOTH_WAVES + 1):
        wave = loadings * np.cos(np.pi * order * batch.places) / order
        for earlier in waves:
            overlap, size = (np.bincount(batch.rows, weights * earlier * one) for one in (wave, earlier))
            wave -= earlier * (overlap / (size + 1e-300))[batch.rows]
        sizes, whole = (np.bincount(batch.rows, one**2) for one in (wave, loadings))
        waves.append(wave * (sizes > 1e-12 * whole)[batch.rows])  # a row of few channels has room for few
    return np.array(waves[1:])


@compiled
def _wave_cost(sizes: np.ndarray, reach: np.ndarray, scale: float, smooth_error: float) -> float:
    total = 0.0
    for wave in range(len(sizes)):
        own = reach[wave] / scale**2
        growth = 1 + own * smooth_error**2
        total += np.log(growth) + own / growth * sizes[wave] ** 2
    return total


@compiled
def _row_cost(
    offsets: np.ndarray,
    reach: np.ndarray,
    variances: np.ndarray,
    blocks: np.ndarray,
    block_error: float,
    tracks: np.ndarray,
    track_error: float,
) -> float:
    """−2 log of the likelihood of the rows' offsets, less that of their own errors alone."""
    total, own = 0.0, np.empty(len(offsets))
    weights, pulls = np.zeros(blocks.max() + 1), np.zeros(blocks.max() + 1)
    for row in range(len(offsets)):
        growth = 1 + reach[row] * variances[row]
        own[row] = reach[row] / growth
        total += np.log(growth) + own[row] * offsets[row] ** 2
        weights[blocks[row]] += own[row]
        pulls[blocks[row]] += own[row] * offsets[row]
    # Each block's variance, once its rows are known.
    left = block_error**2 / (1 + weights * block_error**2)
    total += np.sum(np.log(1 + weights * block_error**2) - left * pulls**2)
    if track_error == 0:
        return total
    # For each night: the curvature of its tracks with the blocks integrated out, and their pulls in a last row.
    pairs = tracks[:, 1].max() + 1
    system, crossing = np.zeros((tracks[:, 0].max() + 1, pairs + 1, pairs)), np.zeros((len(weights), pairs))
    for row in range(len(offsets)):
        crossing[blocks[row], tracks[row, 1]] += own[row]
    for row in range(len(offsets)):
        night, pair, block = tracks[row, 0], tracks[row, 1], blocks[row]
        system[night, pair, pair] += own[row]
        system[night, pairs, pair] += own[row] * (offsets[row] - left[block] * pulls[block])
        for other in range(pair + 1):
            system[night, pair, other] -= own[row] * left[block] * crossing[block, other]
    for matrix in system:  # by elimination, on the lower triangle
        for pair in range(pairs):
            pivot = max(matrix[pair, pair], 0.0) + track_error**-2
            total += np.log(pivot * track_error**2) - matrix[pairs, pair] ** 2 / pivot
            for later in range(pair + 1, pairs + 1):
                for other in range(pair + 1, min(later + 1, pairs)):
                    matrix[later, other] -= matrix[later, pair] * matrix[other, pair] / pivot
    return total
