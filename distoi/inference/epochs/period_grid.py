"""A grid over the period, the eccentricity and the phase. At each node the places are linear in the other elements."""

from typing import NamedTuple

import numpy as np

from distoi.inference.epochs.tuning import Periods
from distoi.model.orbit import eccentric_anomaly
from distoi.regularisation.context import Progress
from distoi.support.compiled import compiled

# The mean anomalies in a table of an orbit, and the frequencies between two signs of progress.
_TABLE, _BATCH = 512, 5000


class Node(NamedTuple):
    period: float
    eccentricity: float
    #: Of each epoch.
    mean_anomalies: np.ndarray


def best_nodes(times: np.ndarray, options: np.ndarray, trust: np.ndarray, progress: Progress) -> list[Node]:
    """At the highest peaks in frequency. `options` are [epoch, option, (East, North)], in typical separations.

    `trust` is the weight of each epoch's first option in the first fit.
    """
    span, days = np.ptp(times), times - times.mean()
    frequencies = np.arange(1 / (Periods.LONGEST * span), 1 / Periods.SHORTEST, 1 / (Periods.OVERSAMPLING * span))
    counts = enumerate(count for _, count in Periods.SHAPES)
    shapes = np.array([(at, _TABLE * turn // count) for at, count in counts for turn in range(count)])
    tables = np.array([_in_plane(eccentricity) for eccentricity, _ in Periods.SHAPES])
    costs, best = np.empty(len(frequencies)), np.empty(len(frequencies), np.int64)
    for own in (slice(first, first + _BATCH) for first in range(0, len(frequencies), _BATCH)):
        progress(0, 0)
        turns = (np.outer(frequencies[own], days) % 1 * _TABLE).astype(np.int64)
        _scan(turns, options / Periods.COARSENESS, trust, tables, shapes, costs[own], best[own])
    padded = np.pad(costs, 1, constant_values=np.inf)
    peaks = np.flatnonzero((costs <= padded[:-2]) & (costs < padded[2:]))
    peaks = peaks[np.argsort(costs[peaks])[: Periods.PEAKS]]
    return [
        Node(1 / frequency, Periods.SHAPES[shape][0], 2 * np.pi * (frequency * days + phase / _TABLE))
        for frequency, (shape, phase) in zip(frequencies[peaks], shapes[best[peaks]], strict=True)
    ]


def _in_plane(eccentricity: float) -> np.ndarray:
    anomaly = eccentric_anomaly(2 * np.pi * (np.arange(_TABLE) + 0.5) / _TABLE, eccentricity)
    return np.column_stack([np.cos(anomaly) - eccentricity, np.sin(anomaly)])


@compiled
def _scan(
    turns: np.ndarray,
    options: np.ndarray,
    trust: np.ndarray,
    tables: np.ndarray,
    shapes: np.ndarray,
    costs: np.ndarray,
    best: np.ndarray,
) -> None:
    """Fills in each frequency's least misfit, Σ log(1 + miss²), and its shape. The fit is reweighted by its misses."""
    count = len(trust)
    xs, ys, weights, easts, norths = np.empty((5, count))
    for at in range(len(turns)):
        costs[at] = np.inf
        for number in range(len(shapes)):
            for epoch in range(count):
                row = (turns[at, epoch] + shapes[number, 1]) % _TABLE
                xs[epoch], ys[epoch] = tables[shapes[number, 0], row, 0], tables[shapes[number, 0], row, 1]
                weights[epoch], easts[epoch], norths[epoch] = trust[epoch], options[epoch, 0, 0], options[epoch, 0, 1]
            for _ in range(3):
                xx, xy, yy, x_east, x_north, y_east, y_north = 1e-9, 0.0, 1e-9, 0.0, 0.0, 0.0, 0.0
                for epoch in range(count):
                    x, y = weights[epoch] * xs[epoch], weights[epoch] * ys[epoch]
                    xx, xy, yy = xx + x * xs[epoch], xy + x * ys[epoch], yy + y * ys[epoch]
                    x_east, x_north = x_east + x * easts[epoch], x_north + x * norths[epoch]
                    y_east, y_north = y_east + y * easts[epoch], y_north + y * norths[epoch]
                inverse = 1 / (xx * yy - xy * xy)
                b, g = inverse * (yy * x_east - xy * y_east), inverse * (xx * y_east - xy * x_east)
                a, f = inverse * (yy * x_north - xy * y_north), inverse * (xx * y_north - xy * x_north)
                for epoch in range(count):
                    east, north, least = b * xs[epoch] + g * ys[epoch], a * xs[epoch] + f * ys[epoch], 1e300
                    for option in range(options.shape[1]):
                        square = (options[epoch, option, 0] - east) ** 2 + (options[epoch, option, 1] - north) ** 2
                        if square < least:
                            least = square
                            easts[epoch], norths[epoch] = options[epoch, option, 0], options[epoch, option, 1]
                    weights[epoch] = 1 / (1 + least)
            cost, product = 0.0, 1.0
            for epoch in range(count):  # logarithms would take most of the time
                product *= weights[epoch]
                if product < 1e-200 or epoch == count - 1:
                    cost, product = cost - np.log(product), 1.0
            if cost < costs[at]:
                costs[at], best[at] = cost, number
