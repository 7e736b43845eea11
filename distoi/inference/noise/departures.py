"""Residuals that repeat across baselines at one wavelength. They are a spectral line, and no outliers."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
import scipy.ndimage

from distoi.inference.tuning import Faults
from distoi.oifits.channels import nearest
from distoi.oifits.exposures import rows_of


class Departures(NamedTuple):
    channels: np.ndarray
    #: How many times further over a third of the rows lie off in each channel than in the usual one. At least 1.
    excess: np.ndarray

    @classmethod
    def of(cls, channels: np.ndarray, kinds: Iterable[tuple[np.ndarray, np.ndarray]]) -> Self:
        """From the points of each kind, with their residuals in stated errors.

        One faulty baseline is at most a third of the rows.
        """
        excess = np.ones(len(channels))
        for points, residuals in kinds:
            if not len(points):
                continue
            rows = rows_of(points)
            counts = np.bincount(rows)
            sizes = np.abs(residuals - _ranked(residuals, rows, counts // 2)[rows])
            # A row that the sky misses all along has no line for being far off.
            sizes /= np.maximum(_ranked(sizes, rows, counts // 2), 1)[rows]
            is_spectrum = counts[rows] >= Faults.FEWEST_CHANNELS
            held, at = np.unique(nearest(channels, points["wavelength"][is_spectrum]), return_inverse=True)
            if not (is_repeated := (counts := np.bincount(at)) > 1).any():
                continue
            levels = -_ranked(-sizes[is_spectrum], at, np.maximum(counts // 3, is_repeated))[is_repeated]
            np.maximum.at(excess, held[is_repeated], levels / max(np.median(levels), 1))
        return cls(channels, excess)

    def at(self, points: np.ndarray) -> np.ndarray:
        return self.excess[nearest(self.channels, points["wavelength"])]

    @property
    def worst(self) -> float | None:
        """The wavelength of the strongest line, if there is one."""
        return float(self.channels[self.excess.argmax()]) if self.excess.max() > Faults.LINE else None

    def are_in_lines(self, points: np.ndarray) -> np.ndarray:
        """A line reaches one channel past those that stand out at all."""
        stretches = scipy.ndimage.label(scipy.ndimage.binary_dilation(self.excess > Faults.COVERED))[0]
        lines = stretches[self.excess > Faults.LINE]
        return np.isin(stretches, lines)[nearest(self.channels, points["wavelength"])]


def _ranked(values: np.ndarray, groups: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """In each group, the value that has so many below it."""
    counts = np.bincount(groups)
    return values[np.lexsort([values, groups])][np.cumsum(counts) - counts + ranks]
