"""Which points share errors.

A row is the channels of one baseline or triangle at one time. Rows form blocks. For V² a block is an exposure, whose
baselines lose coherence together. A phase's sign is arbitrary, so there a block is the repeats of one triangle, which
a calibrator's error follows.
"""

from typing import NamedTuple

import numpy as np

from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.oifits.dates import night_starts
from distoi.oifits.exposures import exposures_of, families_of, rows_of
from distoi.support.rows import distinct_rows


class Batch(NamedTuple):
    """The points of one kind from one instrument. Rows, exposures and blocks are numbered from 0."""

    #: As in `DataTerms.kinds`.
    kind: int
    instrument: str
    points: np.ndarray
    #: Of each point.
    rows: np.ndarray
    #: Of each row.
    exposures: np.ndarray
    blocks: np.ndarray

    @property
    def is_phase(self) -> bool:
        return self.kind == 1


class Layout:
    def __init__(self, data: SkyLikelihood) -> None:
        points, kinds = data.terms.points, data.terms.kinds
        names = np.array(families_of(data.observations))[points["instrument"]]
        nights = np.searchsorted(night_starts(points["mjd"]), np.nan_to_num(points["mjd"]), "right")
        #: For each point. No two batches share a number.
        self.rows, self.exposures, self.blocks = np.zeros((3, len(points)), np.int64)
        self.batches = list[Batch]()
        self.row_count = 0
        for kind in np.unique(kinds).tolist():
            for name in np.unique(names[kinds == kind]).tolist():
                at = np.flatnonzero((kinds == kind) & (names == name))
                first, rows = distinct_rows(rows_of(points[at])[:, None])
                blocks = exposures = exposures_of(points[at], rows)[first]
                if kind == 1:
                    own = at[first]
                    blocks = distinct_rows(np.column_stack([nights[own], data.groups[own], points["stations"][own]]))[1]
                self.batches.append(Batch(kind, name, at, rows, exposures, blocks))
                self.rows[at], self.exposures[at], self.blocks[at] = self.row_count + np.array(
                    [rows, exposures[rows], blocks[rows]]
                )
                self.row_count += len(first)
