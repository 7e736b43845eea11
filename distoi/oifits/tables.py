"""One OIFITS file's tables: their columns in any legal form, and which of them belong together."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from distoi.oifits.observations import plain_name
from distoi.support.units import factor

#: Hears of each reading that departs from the standard.
Say = Callable[[str], None]


class Unreadable(ValueError):
    """What is wrong with a file, and what to do about it."""


class Table:
    def __init__(self, hdu: Any, position: int, say: Say) -> None:
        self.name, self.position, self._hdu, self._say = str(hdu.name).strip().upper(), position, hdu, say
        self.rows = int(hdu.header["NAXIS2"]) if hdu.size else 0
        self._keywords: dict[str, str] = {}
        #: The columns that have been asked for.
        self.read: set[str] = set()

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    @property
    def unread(self) -> list[str]:
        return [name for name in self.columns if name not in self.read]

    @cached_property
    def columns(self) -> dict[str, int]:
        names = [str(name).strip().upper() for name in self._hdu.columns.names]
        if twice := [name for at, name in enumerate(names) if name in names[:at]]:
            raise Unreadable(f"its {self.name} table has two {twice[0]} columns. Remove one")
        return {name: at for at, name in enumerate(names)}

    def keyword(self, name: str) -> str:
        if name not in self._keywords:  # astropy is slow to find one, and a merged file has hundreds of tables
            value = self._hdu.header.get(name)
            self._keywords[name] = "" if value is None else str(value).strip()
        return self._keywords[name]

    def flags(self, column: str) -> np.ndarray:
        """[row, element], without the eightfold memory of `numbers`."""
        return self._field(column).astype(bool)

    def unit(self, column: str) -> str:
        return str(self._hdu.columns[self.columns[column]].unit or "").strip() if column in self else ""

    def numbers(self, column: str, default: float | None = None) -> np.ndarray:
        """[row, element], as stored."""
        if column not in self and default is not None:
            return np.full((self.rows, 1), default, float)
        values = self._field(column)
        if values.dtype.kind in "SU" and column == "FLAG":
            return np.array([[letter in "Tt1" for letter in "".join(row)] for row in values.astype(str)], float)
        if values.dtype.kind == "c":
            raise Unreadable(f"its {column} column is complex. Write it again from its pipeline")
        return values.astype(float)

    def measured(self, column: str, unit: str, default: float | None = None, like: str = "") -> np.ndarray:
        """In `unit`, which is the standard's. A column without a unit has that of the column that it is `like`."""
        stated = self.unit(column) or self.unit(like)
        scale = factor(stated, unit) if stated and column in self else 1
        if unit == "deg" and scale and scale > 1 and _is_past_two_turns(self.numbers(like or column) * scale):
            self._say(f"{like or column} is labelled {stated}, and is far too large for that. It was taken as degrees.")
            scale = 1
        elif scale is None and unit:  # V² and the like have no unit, and files call that many things
            self._say(f"{column} has the unit '{stated}', which is no kind of {unit}. It was taken as {unit}.")
        elif scale not in (None, 1):
            self._say(f"{column} is in {stated}, where the standard has {unit or 'plain numbers'}. It was converted.")
        return self.numbers(column, default) * (scale or 1)

    def texts(self, column: str) -> list[str]:
        cells = [
            [_decoded(cell) if isinstance(cell, bytes) else str(cell) for cell in row] for row in self._field(column)
        ]
        texts = ("".join(cell or " " for cell in row).partition("\0")[0] for row in cells)
        return ["".join(letter if letter.isprintable() else " " for letter in text).strip() for text in texts]

    def _field(self, column: str) -> np.ndarray:
        if column not in self:
            raise Unreadable(f"its {self.name} table has no {column} column. Write it again from its pipeline")
        values = self._hdu.data.field(self.columns[column])
        self.read.add(column)
        if values.dtype == object:  # of variable length
            if len({len(row) for row in values}) > 1:
                raise Unreadable(
                    f"the rows of its {column} column differ in length. Give each instrument its own table"
                )
            values = np.stack(list(values))
        return np.asarray(values).reshape(self.rows, -1)


def _decoded(text: bytes) -> str:
    """FITS allows only ASCII, and names such as α Col are written all the same."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _is_past_two_turns(degrees: np.ndarray) -> bool:
    """More often than placeholders would be."""
    return bool(np.mean(np.abs(degrees) > 720) > 0.1 and len(np.unique(degrees[np.abs(degrees) > 720])) > 2)


def named(table: Table, keyword: str, candidates: Sequence[Table]) -> list[Table]:
    """Those that have the table's name under this keyword: spelled the same, or else nearly so."""
    name = table.keyword(keyword)
    exact = [other for other in candidates if other.keyword(keyword) == name]
    return exact or [other for other in candidates if plain_name(other.keyword(keyword)) == plain_name(name)]


def by_position(table: Table, candidates: Sequence[Table], users: Sequence[Table]) -> Table | None:
    """Where files were joined, each of several tables of one name stands before its own data, or after them.

    `users` are all the data tables that refer to that name. None if the order does not tell.
    """
    places = [candidate.position for candidate in candidates]
    slots = set(np.searchsorted(places, [user.position for user in users]).tolist())
    own = int(np.searchsorted(places, table.position))
    of_its_kind = np.searchsorted(places, [user.position for user in users if user.name == table.name])
    if len(set(of_its_kind)) < len(places) <= len(of_its_kind):  # enough for each, and yet gathered in one place
        return None
    if slots == set(range(1, len(places) + 1)):
        return candidates[own - 1]
    return candidates[own] if slots == set(range(len(places))) else None
