"""The tables beside OI_VIS2 and OI_T3: OI_VIS, OI_FLUX and OI_CORR."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from distoi.oifits.conventions import amplitude_form, phase_form, reference_factors
from distoi.oifits.correlations import MOST_LINKED, PAIR, largest_set
from distoi.oifits.exposures import rows_of
from distoi.oifits.observations import ABSOLUTE, DIFFERENTIAL
from distoi.oifits.tables import Say, Table

# So many values that are all alike are a placeholder.
_FEWEST_ALIKE = 10
_MOST_NUMBERS = 2**31 - 1


def columns_of(table: Table) -> Iterator[tuple[str, tuple[str, str, str], tuple[str, ...]]]:
    """Each kind that the table holds, with the columns of its value and error, their unit, and its coordinates."""
    if table.name == "OI_FLUX":
        yield "spectrum", ("FLUXDATA" if "FLUXDATA" in table else "FLUX", "FLUXERR", ""), ()
        return
    for kind, unit in (("visamp", ""), ("visphi", "deg")):
        if kind.upper() in table:
            yield kind, (kind.upper(), f"{kind.upper()}ERR", unit), ("UCOORD", "VCOORD")


def interpreted(kind: str, table: Table, points: np.ndarray, usable: np.ndarray, say: Say) -> np.ndarray:
    """The usable points, with their `form`. The arrays are [row, channel]."""
    values = points["value"][usable]
    is_placeholder = (len(values) >= _FEWEST_ALIKE and not np.ptp(values)) or np.all(values == points["error"][usable])
    if not len(values) or (is_placeholder and kind != "spectrum"):
        return points[:0, 0]
    if kind == "spectrum":
        points["form"] = ABSOLUTE if table.keyword("CALSTAT").upper() == "C" else DIFFERENTIAL
        return points[usable]
    if kind == "visamp":
        points["form"] = amplitude_form(table, values, say)
        return points[usable]
    if not (usable := usable & points["legs"].any(axis=(2, 3))).any():  # at no baseline there is no phase
        return points[:0, 0]
    points["form"] = form = phase_form(table, points, usable, say)
    if form == ABSOLUTE:
        return points[usable]
    if (factors := reference_factors(table, points.shape[1])) is None:
        say("its VISREFMAP gives each channel other references, so those phases were not used.")
        return points[:0, 0]
    for column in ("value", "error"):
        points[column] *= factors
    # A row with no more channels than the terms that it has lost says nothing.
    rows = rows_of(points := points[usable])
    return points[np.bincount(rows)[rows] > form]


class CorrelationReader:
    """Gives the points of each OI_CORR table their own run of numbers."""

    def __init__(self) -> None:
        self._pairs, self._runs = [np.empty(0, PAIR)], dict[tuple[Path, str], tuple[int, int]]()
        self._last = 0

    @property
    def pairs(self) -> np.ndarray:
        return np.concatenate(self._pairs)

    def add(self, table: Table, path: Path, say: Say) -> bool:
        """Whether it is an OI_CORR that can be used."""
        if table.name != "OI_CORR" or not all(name in table for name in ("IINDX", "JINDX", "CORR")):
            return False
        first, second, values = (table.numbers(name)[:, 0] for name in ("IINDX", "JINDX", "CORR"))
        ends = np.sort([first, second], axis=0)
        is_sound = (ends[0] >= 1) & (ends[0] < ends[1]) & (ends[1] < _MOST_NUMBERS - self._last) & (np.abs(values) <= 1)
        if is_unsound := int(np.sum(~is_sound & (first != second))):
            say(f"{is_unsound:,} rows of its OI_CORR are no correlation of two points, and were left out.")
        ends, kept = np.unique(ends[:, is_sound].astype(np.int64), axis=1, return_index=True)
        pairs = np.empty(len(kept), PAIR)
        (pairs["first"], pairs["second"]), pairs["correlation"] = ends + self._last, values[is_sound][kept]
        if (linked := largest_set(pairs)) > MOST_LINKED:
            say(
                f"its OI_CORR links {linked:,} points to each other, and the limit is {MOST_LINKED:,}. It was not used."
            )
            return False
        self._runs[path, table.keyword("CORRNAME")] = self._last, (count := int(ends.max(initial=0)))
        self._pairs.append(pairs)
        self._last += count
        return True

    def numbers(self, table: Table, column: str, path: Path, channels: int) -> np.ndarray | int:
        """[row, channel]. A row's CORRINDX is that of its first channel."""
        before, count = self._runs.get((path, table.keyword("CORRNAME")), (0, 0))
        if not count or f"CORRINDX_{column}" not in table:
            return 0
        firsts = np.nan_to_num(table.numbers(f"CORRINDX_{column}")[:, :1])
        own = firsts + np.arange(channels)
        return np.where((firsts >= 1) & (own <= count), before + own, 0)
