"""Rows of data along one spectral axis, and the few channels at which they bend."""

import heapq
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from distoi.inference.cubes.tuning import Channels
from distoi.oifits.channels import nearest
from distoi.oifits.exposures import rows_of
from distoi.oifits.observations import Observations


@dataclass(frozen=True, eq=False)
class Spectra:
    """[row, channel]: values, and their weights, which are 0 where a row lacks the channel."""

    channels: np.ndarray
    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, channels: np.ndarray, *kinds: tuple[np.ndarray, np.ndarray, np.ndarray, bool]) -> Self:
        """For each kind: its points, a value and an error for each, and whether they are angles in radians."""
        tables = []
        for points, values, errors, is_angle in (kind for kind in kinds if len(kind[0])):
            rows, weights = rows_of(points), errors**-2.0
            table = np.zeros((2, rows.max() + 1, len(channels)))
            if is_angle:  # from the row's own direction, so that none straddles ±180°
                means = np.bincount(rows, weights * np.cos(values)) + 1j * np.bincount(rows, weights * np.sin(values))
                values = np.angle(np.exp(1j * values) * means[rows].conj())
            for plane, own in zip(table, (weights * values, weights), strict=True):
                np.add.at(plane, (rows, nearest(channels, points["wavelength"])), own)
            table[0] /= np.where(table[1] > 0, table[1], 1)
            tables.append(table)
        return cls(channels, *np.concatenate(tables, axis=1))

    def bend(self, before: int, at: int, after: int) -> tuple[float, int]:
        """The χ² that rows gain if their straight line between two channels may bend at a third, and how many can."""
        span = slice(before, after + 1)
        waves = self.channels[span]
        return self._gain(span, [waves - waves.mean()], np.interp(waves, self.channels[[before, at, after]], [0, 1, 0]))

    def slope(self) -> tuple[float, int]:
        """The same for a straight line against a constant."""
        return self._gain(slice(None), [], (self.channels - self.channels[0]) / (np.ptp(self.channels) or 1))

    def follow(self, at: np.ndarray, profile: np.ndarray) -> float:
        """In deviations: how clearly the rows depart from straight lines in this way, over these channels."""
        return self._deviations(*self._gain(at, [self.channels[at] - self.channels[at].mean()], profile))

    @cached_property
    def _noise(self) -> float:
        """Errors that are too small would make every channel a knot. In a short spectrum any bend may be real."""
        activity = self.activity()
        return max(float(np.nanquantile(activity, 0.3)), 1) if np.isfinite(activity).sum() > 20 else 1.0

    def _deviations(self, gain: float, rows: int) -> float:
        return (gain / self._noise - rows) / np.sqrt(2 * rows) if rows else np.inf  # no row spans a gap between bands

    def _gain(self, span: slice | np.ndarray, known: list[np.ndarray], term: np.ndarray) -> tuple[float, int]:
        weights, values = self.weights[:, span], self.values[:, span]
        terms = [np.broadcast_to(one, weights.shape) for one in (np.ones(1), *known, term)]
        for at, one in enumerate(terms[:-1]):
            size = np.sum(weights * one**2, axis=1, keepdims=True) + 1e-300
            terms[at + 1 :] = [
                other - one * np.sum(weights * one * other, axis=1, keepdims=True) / size for other in terms[at + 1 :]
            ]
        sizes = np.sum(weights * terms[-1] ** 2, axis=1)
        can = sizes > 1e-9 * weights.sum(axis=1)
        gains = np.sum(weights * terms[-1] * values, axis=1)[can] ** 2 / sizes[can]
        gains = np.sort(gains)[: -1 if len(gains) >= Channels.MANY_ROWS else None]
        return float(gains.sum()), len(gains)

    def activity(self) -> np.ndarray:
        """For each channel, its bend from its neighbours for each row. Noise gives 1."""
        bends = [self.bend(at - 1, at, at + 1) for at in range(1, len(self.channels) - 1)]
        inner = [gain / count if count else np.nan for gain, count in bends]
        return np.pad(inner, 1, "edge") if inner else np.ones(len(self.channels))

    def quietest(self) -> slice:
        """The stretch of channels in which the rows bend least."""
        width = max(round(Channels.QUIET_SHARE * len(self.channels)), min(Channels.FEWEST_QUIET, len(self.channels)))
        activity = np.nan_to_num(self.activity(), nan=np.inf)
        start = int(np.lib.stride_tricks.sliding_window_view(activity, width).sum(axis=1).argmin())
        return slice(start, start + width)

    def knots(self, most: int = Channels.MOST_KNOTS) -> np.ndarray:
        """The channels between which every row is a straight line. Only the middle one, if the rows are flat."""
        count, deviations = len(self.channels), self._deviations
        before, after = list(range(-1, count - 1)), list(range(1, count + 1))
        scores = {at: deviations(*self.bend(at - 1, at, at + 1)) for at in range(1, count - 1)}
        heap = sorted((score, at) for at, score in scores.items())
        while heap:
            score, at = heapq.heappop(heap)
            if scores.get(at) != score:
                continue
            if score > Channels.BEND and len(scores) + 2 <= most:
                break
            del scores[at]
            after[before[at]], before[after[at]] = after[at], before[at]
            for other in scores.keys() & {before[at], after[at]}:
                scores[other] = deviations(*self.bend(before[other], other, after[other]))
                heapq.heappush(heap, (scores[other], other))
        if count == 1 or (not scores and deviations(*self.slope()) < Channels.BEND):
            return self.channels[[count // 2]]
        return self.channels[[0, *sorted(scores), count - 1]]


def spectra_of(observations: Observations, channels: np.ndarray) -> Spectra:
    """The data as they were measured."""
    vis2, t3 = observations.vis2, observations.t3
    phases = ((one, np.radians(one["value"]), np.radians(one["error"]), True) for one in (t3, observations.visphi))
    return Spectra.of(channels, (vis2, vis2["value"], vis2["error"], False), *phases)
