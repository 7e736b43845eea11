"""Choosing among observed points, and error floors."""

import fnmatch
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator

from distoi.oifits.derived import with_derived
from distoi.oifits.identity import joined, once_each
from distoi.oifits.observations import (
    ABSOLUTE,
    CORRELATED_FLUX,
    DIFFERENTIAL,
    OUTDONE,
    Observations,
    baselines,
    plain_name,
)
from distoi.oifits.ranges import names_bands, ranges, within
from distoi.support.errors import InputError
from distoi.support.options import Options
from distoi.support.wording import suggest

Floor = Annotated[float, Field(ge=0)]


class Selection(Options):
    """An empty text selects everything. A range is written LOW..HIGH, and either end may be left out."""

    verbatim: ClassVar = frozenset({"target", "instrument", "drop_baselines"})

    #: The target, if the files hold several. Case, spaces and underscores do not matter. Names joined by commas count
    #: as one object.
    target: str = ""
    #: INSNAMEs joined by commas, in which `*` matches any text. By default all are used, a fringe tracker's too.
    instrument: str = ""
    #: Wavelengths in µm unless a unit follows, as in `"1.5..1.8"` or `"1500..1800nm"`. Or bands by name, as in `"H"` or
    #: `"HK"`: B, V, R, I, Y, J, H, K, L, M and N, with edges at 0.38, 0.49, 0.59, 0.73, 0.95, 1.12, 1.4, 1.9, 2.6, 4.3,
    #: 6 and 15 µm.
    band: str = ""
    #: One day in UTC, a range such as `"2019-06-01..2019-06-30"`, or MJDs.
    dates: str = ""
    #: Baseline lengths in metres, as in `"..200"`. A triangle is dropped with any of its baselines.
    baselines: str = ""
    #: Baselines to leave out with their triangles, by station names, as in `"A0-B2,D0-C1"`.
    drop_baselines: str = ""
    #: The least error of a V².
    vis2_floor: Floor = 0.0
    #: The least error of a V², as a fraction of its value.
    vis2_relative_floor: Floor = 0.0
    #: The least error of a closure phase, in degrees.
    t3phi_floor: Floor = 0.0
    #: What the amplitudes of OI_VIS are. Saying so overrules AMPTYP, and uses them in place of the V² beside them.
    visamp: Literal["auto", "absolute", "correlated", "none"] = "auto"
    #: What the phases of OI_VIS are. Saying so overrules PHITYP.
    visphi: Literal["auto", "absolute", "differential", "none"] = "auto"

    @field_validator("target", "instrument", "drop_baselines", "band", "dates", "baselines", mode="before")
    @classmethod
    def _as_text(cls, value: Any, info: Any) -> Any:
        if not isinstance(value, tuple | list):
            return str(value)
        if info.field_name in cls.verbatim:
            return ",".join(map(str, value))
        is_ends = len(value) == 2 and not any(".." in str(end) or names_bands(str(end)) for end in value)
        is_ends = is_ends and (isinstance(value, tuple) or info.field_name != "dates")
        return (".." if is_ends else ";").join("" if end is None else str(end) for end in value)

    @field_validator("band", "baselines", "dates")
    @classmethod
    def _is_range(cls, text: str, info: Any) -> str:
        ranges(info.field_name, text)
        return text.upper() if all(map(names_bands, text.split(";"))) else text

    def apply(self, whole: Observations, is_as_read: bool) -> Observations:
        """Nothing has been derived from OI_VIS in data that are still as they were read."""
        data, tests = self._as_told(whole, is_as_read), list(self._tests(whole))
        for reason, keeps in tests:
            data = data.without(reason, ~keeps(data.vis2), ~keeps(data.t3))
            # A total flux has no baseline.
            spectrum = data.spectrum if "baseline" in reason else data.spectrum[keeps(data.spectrum)]
            visamp, visphi = (points[keeps(points)] for points in (data.visamp, data.visphi))
            data = replace(data, visamp=visamp, visphi=visphi, spectrum=spectrum)
        names = [target.name for target in whole.targets]
        data = joined(once_each(data), len(_listed(self.target, names)) > 1, whole if self.target else data)
        vis2, t3 = data.vis2.copy(), data.t3.copy()
        floor = np.maximum(self.vis2_floor, self.vis2_relative_floor * np.abs(vis2["value"]))
        vis2["error"], t3["error"] = np.maximum(vis2["error"], floor), np.maximum(t3["error"], self.t3phi_floor)
        return replace(data, vis2=vis2, t3=t3, deselected=data.deselected | {reason for reason, _ in tests})

    def _as_told(self, data: Observations, is_as_read: bool) -> Observations:
        told = {name: getattr(self, name) for name in ("visamp", "visphi") if getattr(self, name) != "auto"}
        if told.items() <= data.selected_by.items():
            return with_derived(data) if is_as_read else data
        if any(data.dropped[kind][OUTDONE] for name, kind in (("visamp", "vis2"), ("visphi", "t3phi")) if name in told):
            raise InputError(
                f"{data.source}: was read with OI_VIS in place of other tables. Read it again to change that."
            )
        visamp, visphi = (
            points[: 0 if kind == "none" else None].copy()
            for points, kind in ((data.visamp, self.visamp), (data.visphi, self.visphi))
        )
        if self.visamp != "auto":
            visamp["form"] = CORRELATED_FLUX if self.visamp == "correlated" else ABSOLUTE
        if self.visphi != "auto":
            relative = np.where(visphi["form"] == ABSOLUTE, DIFFERENTIAL + 1, visphi["form"])
            visphi["form"] = ABSOLUTE if self.visphi == "absolute" else relative
        assumed = tuple(text for text in data.assumed if not any(f"--{name}" in text for name in told))
        is_asked_for = ({**data.selected_by} | told).get("visamp", "auto") != "auto"
        return with_derived(replace(data, visamp=visamp, visphi=visphi, assumed=assumed), is_asked_for)

    def _tests(self, data: Observations) -> Iterator[tuple[str, Any]]:
        band, dates, lengths = (ranges(name, getattr(self, name)) for name in ("band", "dates", "baselines"))
        if self.target:
            targets = _matching(data, "target", self.target, [target.name for target in data.targets])
            yield "another target", lambda points: np.isin(points["target"], targets)
        if self.instrument:
            instruments = _matching(data, "instrument", self.instrument, data.instruments)
            yield "another instrument", lambda points: np.isin(points["instrument"], instruments)
        if self.band:  # EFF_WAVE is single precision, and a channel on the band's edge belongs to it
            yield "outside the band", lambda points: within(np.round(1e6 * points["wavelength"], 5), band)
        if self.dates:
            yield "outside the dates", lambda points: within(points["mjd"], dates)
        if self.baselines:
            yield "baseline length", lambda points: within(_lengths(points), lengths).all(axis=1)
        for pair in filter(None, map(str.strip, self.drop_baselines.split(","))):
            ends = _ends(data, pair)
            yield "dropped baseline", lambda points, ends=ends: ~_joins(points, ends)


def select(data: Observations, given: Mapping[str, Any], is_as_read: bool = False) -> Observations:
    """The points that the settings of a `Selection` keep. Their record of those settings grows."""
    floors = {name: value for name, value in data.selected_by.items() if name.endswith("floor")}
    selection = Selection.parse(floors | dict(given), data.source)  # points that are derived anew need them too
    for name in given.keys() & data.selected_by.keys():
        if data.selected_by[name] and data.selected_by[name] != given[name]:  # what was done cannot be undone
            raise InputError(
                f"{data.source}: was read with {name} = {data.selected_by[name]!r}. Read it again to change that."
            )
    return replace(selection.apply(data, is_as_read), selected_by={**data.selected_by, **given})


def _listed(text: str, names: Sequence[str]) -> list[str]:
    """A name may have commas of its own."""
    return [text] if plain_name(text) in map(plain_name, names) else text.split(",")


def _matching(data: Observations, setting: str, patterns: str, names: Sequence[str]) -> list[int]:
    found = []
    for pattern in _listed(patterns, names):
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
