"""Choosing among observed points, and error floors."""

import fnmatch
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, field_validator

from distoi.sky.observations import Observations, baselines, mjd_of, plain_name
from distoi.support.errors import InputError
from distoi.support.options import Options
from distoi.support.wording import suggest

Floor = Annotated[float, Field(ge=0)]


class Selection(Options):
    """An empty text selects everything. A range is written LOW..HIGH, and either end may be left out."""

    verbatim: ClassVar = frozenset({"target", "instrument", "drop_baselines"})

    target: str = ""
    instrument: str = ""
    #: In µm.
    band: str = ""
    #: Days or MJDs.
    dates: str = ""
    #: In metres.
    baselines: str = ""
    drop_baselines: str = ""
    vis2_floor: Floor = 0.0
    vis2_relative_floor: Floor = 0.0
    #: In degrees.
    t3phi_floor: Floor = 0.0

    @field_validator("target", "band", "dates", "baselines", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return "..".join(map(str, value)) if isinstance(value, tuple) else str(value)

    @field_validator("band", "baselines", "dates")
    @classmethod
    def _is_range(cls, text: str, info: Any) -> str:
        _range(text, info.field_name == "dates")
        return text

    def apply(self, data: Observations) -> Observations:
        for reason, keeps in list(self._tests(data)):
            data = data.without(reason, ~keeps(data.vis2), ~keeps(data.t3))
        vis2, t3 = data.vis2.copy(), data.t3.copy()
        floor = np.maximum(self.vis2_floor, self.vis2_relative_floor * np.abs(vis2["value"]))
        vis2["error"], t3["error"] = np.maximum(vis2["error"], floor), np.maximum(t3["error"], self.t3phi_floor)
        if "," in self.target and len(names := data.column("target")):
            vis2["target"] = t3["target"] = names[0]  # listed together, they are names of one object
        return replace(data, vis2=vis2, t3=t3)

    def _tests(self, data: Observations) -> Iterator[tuple[str, Any]]:
        def within(values: np.ndarray, text: str, dates: bool = False) -> np.ndarray:
            low, high = _range(text, dates)
            return (values >= low) & (values <= high)

        if self.target:
            targets = _matching(data, "target", self.target, [target.name for target in data.targets])
            yield "another target", lambda points: np.isin(points["target"], targets)
        if self.instrument:
            instruments = _matching(data, "instrument", self.instrument, data.instruments)
            yield "another instrument", lambda points: np.isin(points["instrument"], instruments)
        if self.band:  # EFF_WAVE is single precision, and a channel on the band's edge belongs to it
            yield "outside the band", lambda points: within(np.round(1e6 * points["wavelength"], 5), self.band)
        if self.dates:
            yield "outside the dates", lambda points: within(points["mjd"], self.dates, dates=True)
        if self.baselines:
            yield "baseline length", lambda points: within(_lengths(points), self.baselines).all(axis=1)
        for pair in filter(None, map(str.strip, self.drop_baselines.split(","))):
            ends = _ends(data, pair)
            yield "dropped baseline", lambda points, ends=ends: ~_joins(points, ends)


def select(data: Observations, given: Mapping[str, Any]) -> Observations:
    """The points that the settings of a `Selection` keep. Their record of those settings grows."""
    selection = Selection.parse(given, data.source)
    for name in given.keys() & data.selected_by.keys():
        if data.selected_by[name] and data.selected_by[name] != given[name]:  # what was done cannot be undone
            raise InputError(
                f"{data.source}: was read with {name} = {data.selected_by[name]!r}. Read it again to change that."
            )
    return replace(selection.apply(data), selected_by={**data.selected_by, **given})


def _range(text: str, dates: bool) -> tuple[float, float]:
    example = "2019-06-01..2019-06-30, one day, or MJDs" if dates else "1.5..1.8"
    ends = re.split(r"\.\." if dates else r"\.\.|(?<![eE])-|:", text.replace(",", ".") or "..")
    try:
        first, last = ends * 2 if dates and len(ends) == 1 else ends
        low = _moment(first, 0) if dates and first.strip() else float(first.strip() or "-inf")
        high = _moment(last, 1) if dates and last.strip() else float(last.strip() or "inf")
    except ValueError:
        raise ValueError(f"write a range, as in {example}") from None
    if not low <= high:
        raise ValueError("put the lower end first")
    return low, high


def _moment(text: str, day_end: int) -> float:
    """As an MJD. A whole day at the end of a range is included."""
    text = text.strip().upper()
    if re.fullmatch(r"\d{1,6}(\.\d*)?", text):
        return float(text) + day_end * text.isdigit()
    return mjd_of(text) + day_end * (len(text) <= 10)


def _matching(data: Observations, setting: str, patterns: str, names: Sequence[str]) -> list[int]:
    found = []
    for pattern in patterns.split(","):
        exact = [at for at, name in enumerate(names) if plain_name(name) == plain_name(pattern)]
        alike = [at for at, name in enumerate(names) if fnmatch.fnmatchcase(plain_name(name), plain_name(pattern))]
        if not exact + alike:
            raise InputError(f"{data.source}: no {setting} is called '{pattern}'. {suggest(pattern, names)}")
        found += exact or alike
    return found


def _lengths(points: np.ndarray) -> np.ndarray:
    """[point, 3]. A V² has its one baseline three times."""
    lengths = np.linalg.norm(baselines(points), axis=2)
    return np.where(np.any(points["legs"][:, 1], axis=1, keepdims=True), lengths, lengths[:, :1])


def _ends(data: Observations, pair: str) -> list[int]:
    """Station names can hold hyphens themselves, so every pair of them is tried."""
    for first, one in enumerate(data.stations):
        for second, other in enumerate(data.stations):
            if first != second and plain_name(f"{one}-{other}") == plain_name(pair):
                return [first, second]
    raise InputError(
        f"{data.source}: drop_baselines has '{pair}'. Join two of {', '.join(data.stations)} with a hyphen."
    )


def _joins(points: np.ndarray, ends: list[int]) -> np.ndarray:
    return (points["stations"][:, :, None] == ends).any(axis=1).all(axis=1)
