"""The noise that a model's residuals show.

For each instrument and kind of data, a residual is the sum of the point's own error times a scale, an error that its
row shares over all channels, and for amplitudes one that the whole exposure shares. The three are fitted by maximum
likelihood, and each is kept only if the residuals demand it. Beyond three deviations, both a point and a row have
tails that fall as a power, so that a wild one pulls less the further off it is.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distoi.modelling.tuning import Faults
from distoi.sky.data_terms import DataTerms
from distoi.sky.exposures import exposures_of, families_of, rows_of
from distoi.sky.likelihood import SkyLikelihood
from distoi.sky.noise import Noise, SharedError
from distoi.support.compiled import compiled
from distoi.support.rows import distinct_rows

_SD_PER_MEDIAN = 1.4826
# A row's offset is left this free while its points are judged against each other.
_LOOSE_OFFSET = 0.5


class Batch(NamedTuple):
    """The points of one kind from one instrument, with their rows and those rows' exposures numbered from 0."""

    kind: int
    instrument: str
    points: np.ndarray
    rows: np.ndarray
    exposures: np.ndarray


class Level(NamedTuple):
    """A batch's noise. The shared errors are shares of the value, or radians for a phase."""

    scale: float
    row_error: float
    exposure_error: float


class Layout:
    """Who shares errors with whom."""

    def __init__(self, data: SkyLikelihood) -> None:
        points, kinds = data.terms.points, data.terms.kinds
        self.rows, self.exposures = np.zeros((2, len(points)), np.int64)
        names = np.array(families_of(data.observations))[points["instrument"]]
        self.batches = []
        for kind in np.unique(kinds):
            own = np.flatnonzero(kinds == kind)
            rows = rows_of(points[own])
            self.rows[own], self.exposures[own] = own[0] + rows, own[0] + exposures_of(points[own], rows)
            for name in np.unique(names[own]):
                chosen = own[names[own] == name]
                first, rows = distinct_rows(self.rows[chosen, None])
                exposures = distinct_rows(self.exposures[chosen[first], None])[1]
                self.batches.append(Batch(int(kind), str(name), chosen, rows, exposures))
        self.row_count = sum(len(batch.exposures) for batch in self.batches)


@dataclass(frozen=True, eq=False)
class NoiseFit:
    layout: Layout
    #: For each batch.
    levels: list[Level]
    #: With the wild points and rows given little weight, and with them set aside.
    tolerant: Noise
    strict: Noise
    #: For each point, whether its own error is large enough to stand for the shared ones too.
    is_covered: np.ndarray
    #: −2 log of the likelihood, up to a constant.
    cost: float
    #: For each point: data less model for its whole row, whether that row is faulty, and whether the point is wild.
    offsets: np.ndarray
    in_faulty_row: np.ndarray
    is_wild: np.ndarray


def fit_noise(data: SkyLikelihood, layout: Layout, differences: np.ndarray) -> NoiseFit:
    terms, levels, cost = data.terms, [], 0.0
    loadings = np.where(terms.has_phase, 1, terms.values + differences)
    scales, wildness, offsets, departures, extra, row_errors, exposure_errors = np.zeros((7, len(differences)))
    in_faulty_row, is_covered = np.zeros((2, len(differences)), bool)
    for batch in layout.batches:
        at, rows = batch.points, batch.rows
        found = _BatchFit(batch, differences[at] / terms.stated_errors[at], loadings[at] / terms.stated_errors[at])
        levels.append(found.level)
        scales[at], row_errors[at], exposure_errors[at] = found.level
        wildness[at], offsets[at], departures[at] = found.wildness, -found.offsets[rows], found.departures[rows]
        in_faulty_row[at], is_covered[at] = found.is_faulty[rows], found.is_covered
        extra[at], cost = found.extra_variances[rows], cost + found.cost

    def noise(errors: np.ndarray, extra: np.ndarray | float) -> Noise:
        sizes = (layout.rows, np.sqrt(row_errors**2 + extra)), (layout.exposures, exposure_errors)
        shared = (SharedError(blocks, size * loadings) for blocks, size in sizes)
        return replace(data.noise, errors=errors, shared=tuple(one for one in shared if one.size.any()))

    errors, is_wild = terms.stated_errors * scales * _widening(wildness), (wildness > Faults.WILD) & ~in_faulty_row
    kept = np.where(in_faulty_row | is_wild, np.inf, errors * _widening(departures))
    return NoiseFit(
        layout, levels, noise(errors, extra), noise(kept, 0), is_covered, cost, offsets, in_faulty_row, is_wild
    )


def is_within_calibration(terms: DataTerms, differences: np.ndarray, share: float = 1) -> bool:
    """Whether the stated errors and a poor calibration could together account for these, or that `share` of one."""
    slack = share * np.array(Faults.CALIBRATION)[terms.kinds] * np.where(terms.has_phase, 1, np.abs(terms.values))
    sizes = np.abs(differences) / np.hypot(terms.stated_errors, slack)
    return all(np.quantile(part, 0.8) < 1.6 for part in terms.split(sizes) if len(part))


def with_tails(data: SkyLikelihood, differences: np.ndarray) -> Noise:
    """The stated errors, widened only for points far worse than the rest. A poor model gets no excuse from this."""
    errors, kinds = data.terms.stated_errors, data.terms.kinds
    sizes = np.abs(differences) / errors
    typical = np.array([_deviation(sizes[kinds == kind]) for kind in range(kinds.max() + 1)])
    return replace(data.noise, errors=errors * _widening(sizes / typical[kinds]), shared=())


def _deviation(sizes: np.ndarray) -> float:
    """Robust, and at least 1."""
    return max(_SD_PER_MEDIAN * float(np.median(np.abs(sizes))), 1.0) if len(sizes) else 1.0


def _widening(deviations: np.ndarray) -> np.ndarray:
    return np.maximum(deviations / Faults.CORE, 1)


class _BatchFit:
    """`residuals` and `loadings` are in units of the stated errors."""

    def __init__(self, batch: Batch, residuals: np.ndarray, loadings: np.ndarray) -> None:
        self._batch, rows = batch, batch.rows
        weights, sizes = np.ones(len(rows)), np.bincount(rows)[rows]
        for _ in range(4):
            reach, pull = np.bincount(rows, weights * loadings**2), np.bincount(rows, weights * loadings * residuals)
            scatter = np.abs(residuals - loadings * (pull / (reach + _LOOSE_OFFSET**-2))[rows])
            scale = _deviation((scatter * np.sqrt(sizes / np.maximum(sizes - 1, 1)))[sizes > 1])
            weights = _widening(scatter / scale) ** -2
        reach = np.bincount(rows, weights * loadings**2).clip(1e-30)
        self.offsets = np.bincount(rows, weights * loadings * residuals) / reach
        self._reach, self._within = reach, float(weights @ residuals**2 - reach @ self.offsets**2)

        self.level = Level(scale, 0.0, 0.0)
        for round_ in range(3):
            variances = self._variances()
            departures = np.abs(scatters := self._about_their_mean(variances)) / np.sqrt(variances)
            departures /= _deviation(departures)
            # A wild row counts as an ordinary one here, so that it cannot widen the errors that it is judged by.
            tamed = scatters / np.where(departures > Faults.TRIMMED, departures, 1)
            self.level = self._best_level(tamed, is_last=round_ == 2)
        variances = self._variances()
        self.departures = np.abs(self._about_their_mean(variances)) / np.sqrt(variances)
        # A few poor rows widen the fitted error, so faults are judged against the bulk of the rows.
        bulk = max(_SD_PER_MEDIAN * float(np.median(self.departures)), Faults.NARROWEST_BULK)
        self.is_faulty = (self.departures > Faults.TRIMMED * bulk) & (np.abs(self.offsets) > Faults.LEAST_OFFSET)
        self.is_faulty &= np.abs(self.offsets) > Faults.WILD * self.level.scale / np.sqrt(reach)
        # Where the file's errors hold for the rest, a row that breaks them in every channel is faulty too.
        if _deviation(residuals) < Faults.COVERED:
            is_off = np.abs(self.offsets) * np.sqrt(reach / np.bincount(rows)) > Faults.TRIMMED
            self.is_faulty |= (
                is_off & (self.departures > Faults.CORE / 2) & (np.abs(self.offsets) > Faults.LEAST_OFFSET)
            )
        # An exposure that is wrong on many baselines is not to be trusted on the rest.
        faults, rows_in = np.bincount(batch.exposures, self.is_faulty), np.bincount(batch.exposures)
        self.is_faulty |= (faults >= np.maximum(Faults.SPOILT_SHARE * rows_in, 2))[batch.exposures]
        shared = (self.level.row_error**2 + self.level.exposure_error**2) * loadings**2
        self.is_covered = bool(np.median(shared) < (Faults.COVERED * self.level.scale) ** 2)
        self.wildness = scatter / max(scale, self.level.scale)
        self.extra_variances = (_widening(self.departures) ** 2 - 1) * variances
        tails = (2 * Faults.CORE**2 - 2) * np.log(_widening(self.departures)).sum() - Faults.CORE**2 * np.log(
            weights
        ).sum()
        self.cost = self._cost(self.level, self.offsets, self.extra_variances) + tails

    def _about_their_mean(self, variances: np.ndarray) -> np.ndarray:
        """A gain that all the rows share is the total flux, and is for the sky to explain."""
        if self._batch.kind == 1:
            return self.offsets
        order = np.argsort(self.offsets)
        middle = self.offsets[order[np.searchsorted(sums := np.cumsum(1 / variances[order]), sums[-1] / 2)]]
        weights = _widening(np.abs(self.offsets - middle) / np.sqrt(variances)) ** -2 / variances
        return self.offsets - np.average(self.offsets, weights=weights)

    def _variances(self) -> np.ndarray:
        return self.level.scale**2 / self._reach + self.level.row_error**2 + self.level.exposure_error**2

    def _cost(self, level: Level, offsets: np.ndarray, extra: np.ndarray) -> float:
        terms = (level.scale > 1) + (level.row_error > 0) + (level.exposure_error > 0)
        of_points = self._within / level.scale**2 + 2 * len(self._batch.rows) * np.log(level.scale)
        return (
            Faults.TERM_COST * terms + of_points + _row_cost(offsets, self._reach, extra, self._batch.exposures, *level)
        )

    def _best_level(self, offsets: np.ndarray, is_last: bool) -> Level:
        none = np.zeros(len(offsets))

        def cost(level: Level) -> float:
            return self._cost(level, offsets, none)

        def descended(level: Level, free: list[int]) -> Level:
            best = cost(level)
            for factor in (3, 1.5, 1.15, 1.04)[: 4 if is_last else 3]:
                for at in free:
                    for step in (factor, 1 / factor):
                        while True:
                            value = max(level[at] * step, 1.0001 if at == 0 else 1e-6)
                            tried = level._replace(**{Level._fields[at]: value})
                            if not (found := cost(tried)) < best - 0.01:
                                break
                            level, best = tried, found
            return level

        # Only with several baselines does an exposure's error differ from a row's. A phase's sign is arbitrary.
        has_exposures = self._batch.kind != 1 and self._batch.exposures.max() + 1 < len(offsets)
        free = [0, 1, 2][: 2 + has_exposures]
        guess = max(float(np.median(np.abs(offsets))) / 2, 1e-6)
        level = descended(Level(max(self.level.scale, 1.0001), guess, guess * has_exposures), free)
        for at in reversed(free) if is_last else ():
            fewer = [other for other in free if other != at]
            simpler = descended(level._replace(**{Level._fields[at]: float(at == 0)}), fewer)
            level, free = (simpler, fewer) if cost(simpler) <= cost(level) else (level, free)
        return level


@compiled
def _row_cost(
    offsets: np.ndarray,
    reach: np.ndarray,
    extra: np.ndarray,
    exposures: np.ndarray,
    scale: float,
    row_error: float,
    exposure_error: float,
) -> float:
    """−2 log of the likelihood of the rows' offsets, less that of their own errors alone."""
    total, weights, pulls = 0.0, np.zeros(len(offsets)), np.zeros(len(offsets))
    for row in range(len(offsets)):
        own = reach[row] / scale**2
        widening = 1 + own * (row_error**2 + extra[row])
        total += np.log(widening) + own / widening * offsets[row] ** 2
        weights[exposures[row]] += own / widening
        pulls[exposures[row]] += own / widening * offsets[row]
    for exposure in range(len(offsets)):
        if weights[exposure] > 0:
            widening = 1 + weights[exposure] * exposure_error**2
            total += np.log(widening) - (exposure_error * pulls[exposure]) ** 2 / widening
    return total
