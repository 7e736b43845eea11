"""How far each point may be trusted. It knows nothing of the sky."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distoi.sky.data_terms import DataTerms
from distoi.sky.observations import baselines
from distoi.support.rows import distinct_rows

# Baselines within about this share of the longest are held out, or resampled, together. Set by hand.
_GROUP_CELL = 1 / 25
# More than the cells along an axis, so that u·this + v numbers a cell.
_CELL_STRIDE = 1000


@dataclass(frozen=True, eq=False)
class Noise:
    """Independent Gaussian errors, for the points in the order of `DataTerms`. Phases are in radians."""

    errors: np.ndarray
    #: Of each squared residual in the fit: 1/error², times any emphasis.
    weights: np.ndarray
    #: The channels and repeats of one baseline share their systematic errors, and so form a group.
    groups: np.ndarray

    @classmethod
    def as_stated(cls, terms: DataTerms) -> Self:
        """With the errors that the files give."""
        sides = baselines(terms.points)
        cells = np.rint(sides / (_GROUP_CELL * np.abs(sides).max())) @ (_CELL_STRIDE, 1)
        groups = distinct_rows(np.sort(np.abs(cells), axis=1))[1]  # whichever way round a file lists the stations
        return cls(terms.stated_errors, terms.stated_errors**-2.0, groups)

    def emphasised(self, emphasis: np.ndarray) -> Self:
        return replace(self, weights=self.weights * emphasis)
