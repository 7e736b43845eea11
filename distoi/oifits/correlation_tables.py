"""OI_CORR tables, and the links that lead from data tables to them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distoi.oifits.correlations import MOST_LINKED, PAIR, largest_set
from distoi.oifits.tables import Say, Table, by_position, named

_MOST_NUMBERS = 2**31 - 1
_INDEPENDENT = "so its errors count as independent"


class _Run(NamedTuple):
    """The numbers that a table's points get among those of all the files."""

    before: int
    size: int


class CorrelationReader:
    """Gives the points of each OI_CORR table their own run of numbers."""

    def __init__(self) -> None:
        self._pairs, self._last = [np.empty(0, PAIR)], 0
        #: Of the file that is being read. A table that cannot be used has None.
        self._runs: dict[Table, _Run | None] = {}
        self._taken: dict[Table, set[int]] = {}

    @property
    def pairs(self) -> np.ndarray:
        return np.concatenate(self._pairs)

    def begin_file(self, tables: Sequence[Table], say: Say) -> None:
        self._runs = {table: self._added(table, say) for table in tables}
        self._taken = {table: set() for table in tables}

    def unlinked(self, say: Say) -> list[Table]:
        """Those of the file that no point has taken a number from."""
        left = [table for table, numbers in self._taken.items() if not numbers]
        for table in filter(self._runs.get, left):
            say(f"no data in use refer to its OI_CORR '{table.keyword('CORRNAME')}', so that was not applied.")
        return left

    def _added(self, table: Table, say: Say) -> _Run | None:
        try:
            first, second, values = (table.numbers(name)[:, 0] for name in ("IINDX", "JINDX", "CORR"))
        except (ValueError, TypeError, IndexError) as error:
            say(f"OI_CORR was not used: {str(error)[:200]}.")
            return None
        ends = np.sort([first, second], axis=0)
        is_sound = (ends[0] >= 1) & (ends[0] < ends[1]) & (ends[1] < _MOST_NUMBERS - self._last) & (np.abs(values) <= 1)
        if is_unsound := int(np.sum(~is_sound & (first != second))):
            say(f"{is_unsound:,} rows of its OI_CORR are no correlation of two points, and were left out.")
        ends, kept = np.unique(ends[:, is_sound].astype(np.int64), axis=1, return_index=True)
        pairs = np.empty(len(kept), PAIR)
        (pairs["first"], pairs["second"]), pairs["correlation"] = ends + self._last, values[is_sound][kept]
        if not len(pairs):
            return None
        if (linked := largest_set(pairs)) > MOST_LINKED:
            say(
                f"its OI_CORR links {linked:,} points to each other, and the limit is {MOST_LINKED:,}. It was not used."
            )
            return None
        run = _Run(self._last, int(ends.max()))
        self._pairs.append(pairs)
        self._last += run.size
        return run

    def numbers(self, table: Table, column: str, channels: int, data: Sequence[Table], say: Say) -> np.ndarray | int:
        """[row, channel]. A row's CORRINDX is that of its first channel. `data` are all the file's data tables."""
        index, name = f"CORRINDX_{column}", table.keyword("CORRNAME")
        if index not in table:
            if name and not any(one.startswith("CORRINDX_") for one in table.columns):
                say(f"{table.name} names the OI_CORR '{name}' and has no {index} column, {_INDEPENDENT}.")
            return 0
        firsts = np.nan_to_num(table.numbers(index)[:, :1])
        if not (firsts >= 1).any() or not (found := self._linked(table, data, say)) or not (run := self._runs[found]):
            return 0
        size = found.keyword("NDATA")
        if firsts.min() < 1 or (size.isdecimal() and firsts.max() + channels - 1 > int(size)):
            say(f"{index} runs outside 1 to NDATA, where it must lie. Check that it does not count from 0.")
        own = np.where((firsts >= 1) & (firsts <= run.size - np.arange(channels)), firsts + np.arange(channels), 0)
        taken = own[own > 0].astype(int).tolist()
        if len(set(taken)) < len(taken) or not self._taken[found].isdisjoint(taken):
            say(f"{index} gives one number to several points, {_INDEPENDENT}.")
            return 0
        self._taken[found].update(taken)
        return np.where(own > 0, run.before + own, 0)

    def _linked(self, table: Table, data: Sequence[Table], say: Say) -> Table | None:
        name, tables = table.keyword("CORRNAME"), list(self._runs)
        own = named(table, "CORRNAME", tables)
        if not own and len(tables) == 1 and not (name and tables[0].keyword("CORRNAME")):
            own = tables
        found = own[0] if len(own) == 1 else by_position(table, own, named(table, "CORRNAME", data)) if own else None
        if not found:
            count = "several OI_CORR tables have" if own else "no OI_CORR table has"
            say(f"{count} the CORRNAME '{name}' of its {table.name}, {_INDEPENDENT}.")
        elif (spelled := found.keyword("CORRNAME")) != name:
            say(f"no OI_CORR table has CORRNAME '{name}', so that of '{spelled}' was taken.")
        return found
