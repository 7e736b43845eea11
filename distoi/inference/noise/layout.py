"""Which points share errors.

A row is the channels of one baseline or triangle at one time. Rows form blocks. For V² a block is an exposure, whose
baselines lose coherence together. A phase's sign is arbitrary, so there a block is the repeats of one triangle, which
a calibrator's error follows. The rows of the same stations in one night form a track, which shares the error of its
transfer function. Tracks cut across exposures.
"""

from typing import NamedTuple

import numpy as np

from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.oifits.dates import nights_of
from distoi.oifits.exposures import SAME_BASELINE, exposures_of, families_of, rows_of
from distoi.oifits.observations import baselines
from distoi.support.rows import distinct_rows

# In one night. The cost of a track's error grows as the cube of their number.
_MOST_PAIRS = 64


class Batch(NamedTuple):
    """The points of one kind from one instrument. Rows, exposures and blocks are numbered from 0."""

    #: As in `DataTerms.kinds`.
    kind: int
    instrument: str
    points: np.ndarray
    #: Of each point.
    rows: np.ndarray
    #: Of each point: where it lies in its row's band, from 0 to 1.
    places: np.ndarray
    #: Of each row.
    exposures: np.ndarray
    blocks: np.ndarray
    #: Of each row: its night, and its stations' number among those of that night. Empty where no track is told apart.
    tracks: np.ndarray

    @property
    def is_phase(self) -> bool:
        return self.kind == 1


class Layout:
    def __init__(self, data: SkyLikelihood, is_apart: np.ndarray | bool = False) -> None:
        """The points that are apart have a noise of their own."""
        points, kinds = data.terms.points, data.terms.kinds
        names = np.array(families_of(data.observations))[points["instrument"]]
        names = np.char.add(names, np.where(is_apart, " in its poor epochs", ""))
        nights = nights_of(points["mjd"])
        #: For each point. No two batches share a number.
        self.rows, self.exposures, self.blocks, self.tracks = np.zeros((4, len(points)), np.int64)
        self.batches = list[Batch]()
        self.row_count = 0
        for kind in np.unique(kinds).tolist():
            for name in np.unique(names[kinds == kind]).tolist():
                at = np.flatnonzero((kinds == kind) & (names == name))
                first, rows = distinct_rows(rows_of(points[at])[:, None])
                blocks = exposures = exposures_of(points[at], rows)[first]
                own = at[first]
                tracks = _tracks(nights[own], points[own])
                if len(tracks):
                    self.tracks[at] = self.row_count + distinct_rows(tracks)[1][rows]
                if kind == 1:
                    blocks = distinct_rows(np.column_stack([nights[own], data.groups[own], points["stations"][own]]))[1]
                self.batches.append(Batch(kind, name, at, rows, _in_band(points[at], rows), exposures, blocks, tracks))
                self.rows[at], self.exposures[at], self.blocks[at] = self.row_count + np.array(
                    [rows, exposures[rows], blocks[rows]]
                )
                self.row_count += len(first)


def _tracks(nights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Behind a mask the holes are often unnamed, but their baselines keep their lengths as the sky turns."""
    nights, lengths = np.unique(nights, return_inverse=True)[1], np.linalg.norm(baselines(rows), axis=2)
    places = rows["stations"] if np.ptp(rows["stations"]) else np.rint(lengths / (SAME_BASELINE * lengths.max()))
    first, tracks = distinct_rows(np.column_stack([nights, places]))
    order = np.argsort(nights[first], kind="stable")
    pairs = np.empty(len(first), np.int64)
    pairs[order] = np.arange(len(first)) - np.searchsorted(nights[first][order], nights[first][order])
    has_repeats = len(first) < len(nights) and 0 < pairs.max() < _MOST_PAIRS
    return np.column_stack([nights, pairs[tracks]])[: None if has_repeats else 0]


def _in_band(points: np.ndarray, rows: np.ndarray) -> np.ndarray:
    low, high = np.full(rows.max() + 1, np.inf), np.zeros(rows.max() + 1)
    np.minimum.at(low, rows, points["wavelength"])
    np.maximum.at(high, rows, points["wavelength"])
    return (points["wavelength"] - low[rows]) / (high - low + 1e-300)[rows]
