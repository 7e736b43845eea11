"""The Keplerian orbits that pass through a companion's places. A place may be wrong, or one of several that tie."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.optimize

from distoi.inference.epochs.period_grid import best_nodes
from distoi.inference.epochs.tuning import Periods
from distoi.model.orbit import MOST_ECCENTRIC, MOTION, Orbiting, carried, eccentric_anomaly
from distoi.regularisation.context import Progress

# The share of the places that are expected to be simply wrong.
_WRONG = 0.03


class Places(NamedTuple):
    times: np.ndarray
    #: [epoch, option, (East, North)]. The first is the best, and fills up for those that have fewer.
    options: np.ndarray
    #: [epoch, 2, 2]
    covariances: np.ndarray

    @property
    def separation(self) -> float:
        return float(np.median(np.linalg.norm(self.options[:, 0], axis=1)))

    @property
    def cost_if_free(self) -> float:
        """−2 log of the evidence that each lies anywhere at about that separation."""
        return 4 * len(self.times) * np.log(self.separation)

    def first_guesses(self) -> Iterator[tuple["Places", np.ndarray]]:
        """Of which option is right, each with how far a first fit may trust each epoch."""
        yield self, 1 / (1 + (np.linalg.norm(self.options[:, 0], axis=1) / (2 * self.separation)) ** 4)
        # Where most have ties, as without closure phases, two epochs in different directions decide for the rest.
        if np.mean(np.ptp(self.options, axis=1).any(axis=1)) > 1 / 2:
            east, north = self.options[:, 0].T
            pair = np.unravel_index(np.argmax(np.outer(east, north) - np.outer(north, east)), (len(east),) * 2)
            for turn in range(self.options.shape[1]):
                options = self.options.copy()
                options[pair[1]] = np.roll(options[pair[1]], -turn, axis=0)
                if turn == 0 or (options[pair[1], 0] != self.options[pair[1], 0]).any():
                    yield self._replace(options=options), 1e-6 + np.isin(np.arange(len(east)), pair)

    def nearest(self, places: np.ndarray) -> np.ndarray:
        distances = np.linalg.norm(self.options - places[:, None], axis=2)
        return self.options[np.arange(len(places)), distances.argmin(axis=1)]

    def whitener(self, jitter: float) -> np.ndarray:
        return np.linalg.inv(np.linalg.cholesky(self.covariances + (jitter * self.separation) ** 2 * np.eye(2)))


class Solution(NamedTuple):
    orbit: Orbiting
    #: −2 log of the evidence, on the scale of `Places.cost_if_free`.
    cost: float


def solutions(places: Places, progress: Progress) -> list[Solution]:
    """Each of another period, the best first."""
    span, starts = np.ptp(places.times), list[Orbiting]()
    for guess, trust in places.first_guesses():
        nodes = best_nodes(guess.times, guess.options / places.separation, trust, progress)
        starts += [_start(guess, trust, *node) for node in nodes]
    rough = sorted((fitted(one, places, Periods.JITTERS[-1]) for one in starts), key=lambda one: one.cost)
    fine = (fitted(one.orbit, places, Periods.JITTERS[1]) for one in rough[: Periods.PEAKS // 3])
    found = list[Solution]()
    for one in sorted([*fine, *rough], key=lambda one: one.cost):
        if all(are_rivals(one.orbit.period, other.orbit.period, span) for other in found):
            found.append(one)
    return found


def are_rivals(period: float, other: float, span: float) -> bool:
    """Over the span they differ by a good part of a turn, or one is half as long again."""
    return bool(abs(span / period - span / other) > 1 / 3 or max(period / other, other / period) > 1.5)


def _start(places: Places, trust: np.ndarray, period: float, eccentricity: float, means: np.ndarray) -> Orbiting:
    """It refers to the epoch furthest from periastron, where the places are most nearly linear in its parameters."""
    anomalies = eccentric_anomaly(means, eccentricity)
    at = np.argmin(np.cos(anomalies))
    shape = period, eccentricity * np.cos(anomalies[at]), eccentricity * np.sin(anomalies[at])
    factors, seen = carried(places.times - places.times[at], *shape), places.options[:, 0]
    for _ in range(5):
        lengths = np.linalg.lstsq(trust[:, None] ** 0.5 * factors, trust[:, None] ** 0.5 * seen)[0]
        seen = places.nearest(factors @ lengths)
        trust = 1 / (
            1 + np.sum((seen - factors @ lengths) ** 2, axis=1) / (Periods.COARSENESS * places.separation) ** 2
        )
    return _orbit(np.concatenate([lengths[0], shape, lengths[1]]), places.times[at])


def _orbit(values: np.ndarray, time: float) -> Orbiting:
    orbit = Orbiting().changed(**dict(zip(("east", "north", *MOTION), values.tolist(), strict=True)))
    orbit.time = float(time)
    return orbit


def fitted(start: Orbiting, places: Places, jitter: float) -> Solution:
    """With this further error on the places. The evidence is for the further error that suits best."""
    days, seen, whitener = (
        places.times - start.time,
        places.nearest(start.places(places.times)),
        places.whitener(jitter),
    )
    first, size = np.array([start.values[name] for name in ("east", "north", *MOTION)]), places.separation
    widths = np.array([size, size, 3 * start.period, 0.5, 0.5, size, size])
    scales = widths * np.where(np.arange(7) == 2, min(start.period / (20 * np.ptp(days)), 0.1), 1)

    def misses(values: np.ndarray) -> np.ndarray:
        return carried(days, *values[2:5]) @ values[[[0, 1], [5, 6]]] - seen

    def slopes(values: np.ndarray) -> np.ndarray:
        found, here = np.zeros((len(days), 2, 7)), misses(values)
        found[:, 0, [0, 5]] = found[:, 1, [1, 6]] = carried(days, *values[2:5])
        for at in (2, 3, 4):
            found[..., at] = (misses(values + 1e-6 * scales * (np.arange(7) == at)) - here) / (1e-6 * scales[at])
        return found

    longest = np.array([np.inf, np.inf, 2 * Periods.LONGEST * np.ptp(days), *[MOST_ECCENTRIC] * 2, np.inf, np.inf])
    low = np.where(np.arange(7) == 2, Periods.SHORTEST / 2, -longest)
    values = scipy.optimize.least_squares(
        lambda values: (whitener @ misses(values)[..., None]).ravel(),
        first.clip(low, longest),
        lambda values: (whitener @ slopes(values)).reshape(-1, 7),
        (low, longest),
        x_scale=scales,
        loss="cauchy",
        f_scale=3,
        ftol=1e-4,
        max_nfev=20,
    ).x
    left, steep, costs = misses(values)[..., None], slopes(values) * widths, []
    for own in map(places.whitener, Periods.JITTERS):
        if_right = np.sum((own @ left) ** 2, axis=(1, 2)) - 2 * np.log(np.linalg.det(own))
        if_wrong = places.cost_if_free / len(days) - 2 * np.log(_WRONG)
        columns = (own @ steep)[if_right < if_wrong].reshape(-1, 7)
        occam = 2 * np.log(np.abs(np.diag(np.linalg.qr(np.vstack([columns, np.eye(7)]), mode="r")))).sum()
        # An orbit far larger than the places would hide most of itself between them.
        costs.append(np.minimum(if_right, if_wrong).sum() + occam + np.sum((values[[0, 1, 5, 6]] / (2 * size)) ** 2))
    return Solution(_orbit(values, start.time), float(min(costs)))
