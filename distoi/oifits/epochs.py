"""Grouping observations into epochs: by night, by file, by a length of time, or at given dates."""

import re
from typing import NamedTuple, Self

import numpy as np

from distoi.oifits.dates import GAP_BETWEEN_NIGHTS, day_of
from distoi.oifits.exposures import SPREAD_OF_TIMES
from distoi.oifits.observations import Observations
from distoi.oifits.ranges import ranges
from distoi.support.errors import InputError
from distoi.support.units import quantity, unit_in
from distoi.support.wording import counted

MOST_EPOCHS = 200
_FORMS = "give night, file, the longest that an epoch may last (2h, 30d), or the dates that begin one (2022-03-01;...)"


class Epochs(NamedTuple):
    #: The MJDs that part them. Each epoch has some V².
    cuts: np.ndarray

    @classmethod
    def of(cls, data: Observations, by: str = "night") -> Self:
        """Refuses data that cannot be grouped so."""
        if undated := int(np.sum(~(data.column("mjd") >= 1))):
            is_all = undated == len(data.column("mjd"))
            remedy = "Fill in MJD, or leave epochs out." if is_all else "Fill in their MJD, or give --dates 1.. ."
            points = "no point has a" if is_all else f"{counted(undated, 'point')} have no"
            raise InputError(
                f"{data.source}: {points} date, since MJD is missing or 0, so epochs are unknown. {remedy}"
            )
        times = np.unique(data.vis2["mjd"])
        if len(lone := _far_from(times, data.t3["mjd"])):
            raise InputError(
                f"{data.source}: the night of {day_of(lone[0])} has closure phases and no V², and an epoch needs both. "
                "Leave it out with --dates."
            )
        is_cut = _cuts(data.vis2, times, by)
        if is_cut.sum() >= MOST_EPOCHS:
            raise InputError(
                f"{data.source}: has {is_cut.sum() + 1:,} epochs, and the limit is {MOST_EPOCHS}. "
                "Make them longer, as with --epochs-by 30d, or choose --dates."
            )
        return cls((times[:-1] + np.diff(times) / 2)[is_cut])

    @property
    def size(self) -> int:
        return len(self.cuts) + 1

    def numbers_at(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.cuts, times)

    def halved(self, data: Observations) -> Self:
        """Each is cut again near its middle, if it has two exposures."""
        cuts, numbers = list(self.cuts), self.numbers_at(data.vis2["mjd"])
        for times in (np.unique(data.vis2["mjd"][numbers == number]) for number in range(self.size)):
            if len(gaps := (times[:-1] + np.diff(times) / 2)[np.diff(times) > SPREAD_OF_TIMES]):
                cuts.append(gaps[np.abs(gaps - (times[0] + times[-1]) / 2).argmin()])
        return type(self)(np.sort(cuts))


def checked_grouping(by: str) -> str:
    if by not in ("night", "file") and _length(by) is None:
        _starts(by)
    return by


def _cuts(vis2: np.ndarray, times: np.ndarray, by: str) -> np.ndarray:
    """For each of the distinct times but the first, whether it begins an epoch."""
    if by == "night":
        return np.diff(times) > GAP_BETWEEN_NIGHTS
    is_cut = np.diff(times) > SPREAD_OF_TIMES
    if by == "file":  # files that overlap in time share an epoch
        for own in (vis2["mjd"][vis2["file"] == file] for file in np.unique(vis2["file"])):
            is_cut &= (times[1:] <= own.min()) | (times[1:] > own.max())
        return is_cut
    if (length := _length(by)) is None:
        return np.diff(np.searchsorted(_starts(by), times, "right")) > 0
    began = times[0]
    for at, time in enumerate(times[1:]):
        is_cut[at] &= time - began > length
        began = time if is_cut[at] else began
    return is_cut


def _length(by: str) -> float | None:
    """In days. A bare number is an MJD."""
    if not re.fullmatch(r"(s|sec|min|minute|h|hr|hour|d|day|week|yr|year)s?", unit_in(by)):
        return None
    try:
        days = quantity(by, "d")
    except ValueError:
        raise ValueError(_FORMS) from None
    if not days > 0:
        raise ValueError("an epoch must last longer than 0")
    return days


def _starts(by: str) -> np.ndarray:
    try:
        starts = np.array([low for low, _ in ranges("dates", by)])
    except ValueError:
        raise ValueError(_FORMS) from None
    if not by or (np.isfinite(starts) & (starts < 10_000)).any():  # a length that lacks its unit
        raise ValueError(_FORMS)
    return np.sort(starts)


def _far_from(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    after = np.searchsorted(times, others)
    nearest = np.minimum(*(np.abs(times[at.clip(0, len(times) - 1)] - others) for at in (after - 1, after)))
    return others[nearest > GAP_BETWEEN_NIGHTS]
