"""A range of numbers, as in {from = 0.1, to = 1, count = 10}: listed if it has a count, and otherwise searched."""

import math
import typing
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from distoi.methods.own.options import Signature
from distoi.methods.registry import Model
from distoi.support.errors import InputError
from distoi.support.options import refuse_unknown

MOST_COUNT = 100_000
_EXAMPLE = "{from = 0.1, to = 1, count = 10}"
_DIGITS = 4


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    is_log: bool = False
    is_whole: bool = False

    def __str__(self) -> str:
        return f"from {self.low} to {self.high}" + ", log" * self.is_log + ", whole" * self.is_whole

    @property
    def extremes(self) -> tuple[float, ...]:
        return self.low, self.high

    def listed(self, count: int) -> list[float]:
        """Both ends are among them. Whole numbers may come to fewer."""
        exact = (np.geomspace if self.is_log else np.linspace)(self.low, self.high, count)
        gaps = np.gradient(exact) if count > 1 else [1.0]
        inner = [self._short(value, gap) for value, gap in zip(exact.tolist()[1:-1], gaps[1:-1], strict=True)]
        return list(dict.fromkeys([self.low, *inner, self.high]))

    @property
    def edges(self) -> tuple[float, float]:
        """Of the reals that round into the range. Each whole number has its own width, the two at the ends too."""
        return self.low - 0.5 * self.is_whole, self.high + 0.5 * self.is_whole

    def at(self, share: float) -> float:
        """`share` is from 0 to 1."""
        low, high = self.edges
        return self.nearest(low * (high / low) ** share if self.is_log else low + share * (high - low))

    def nearest(self, value: float) -> float:
        """A value of the range with a short label."""
        width = value * math.log(self.high / self.low) if self.is_log else self.high - self.low
        return min(max(self._short(value, abs(width) / 100), self.low), self.high)

    def _short(self, value: float, gap: float) -> float:
        """To a few digits, or as many more as keep it within a hundredth of the `gap` to its neighbour."""
        if self.is_whole:
            return round(value)
        if abs(value) < 1e-9 * gap:
            return 0.0
        rounded = (float(f"{value:.{digits}g}") for digits in range(_DIGITS, 18))
        return next(one for one in rounded if abs(one - value) <= gap / 100)


def parse_range(name: str, given: Mapping[str, Any], where: str, model: Model | None) -> tuple[Range, int | None]:
    """With its count, if it has one. `model` knows whether the setting takes only whole numbers. With none, it does."""
    where, table = f"{where}: {name}", {str(key).strip().lower(): value for key, value in given.items()}
    refuse_unknown(table, ("from", "to", "count", "scale"), f"{where}: ")
    low, high, count = table.get("from"), table.get("to"), table.get("count")
    if not (_is_number(low) and _is_number(high) and _is_number(high - low)):
        raise InputError(f"{where} needs a number for `from` and one for `to`, without quotes, as in {_EXAMPLE}.")
    if (scale := str(table.get("scale", "linear")).strip().lower()) not in ("linear", "log"):
        raise InputError(f'{where} has scale = {table["scale"]!r}. Give "linear" or "log".')
    if count is not None and not (_is_number(count) and count == int(count) and 1 <= count <= MOST_COUNT):
        raise InputError(f"{where} has count = {count!r}. Give a whole number from 2 to {MOST_COUNT:,}.")
    if low > high:
        raise InputError(f"{where} runs backwards, from {low} to {high}. Swap the two.")
    if (low == high) != (count == 1):
        remedy = "Widen it, or give" if low == high else "Raise its count, or give"
        raise InputError(
            f"{where} from {low} to {high} has only one value. {remedy} the one number, as {name} = {low}."
        )
    if scale == "log" and low <= 0:
        raise InputError(f'{where} is a log range from {low}. Start it above 0, or take out scale = "log".')
    is_whole = low == int(low) and high == int(high) and (model is None or _takes_whole(model, name, low, high, count))
    kind = int if is_whole else float
    return Range(kind(low), kind(high), scale == "log", is_whole), None if count is None else int(count)


def listed(name: str, given: Any, where: str, model: Model | None = None) -> Any:
    """A range as its list, and any other value as it is."""
    if not isinstance(given, dict):
        return given
    if "choices" in given:
        raise InputError(f"{where}: {name} has choices, and no search. Add search = {{points = 64}}, or give a list.")
    span, count = parse_range(name, given, where, model)
    if count is None:
        raise InputError(
            f"{where}: {name} has no count. Add one, as in {_EXAMPLE}. "
            "To search a method's option, put it in that method's table beside search = {points = 64}."
        )
    return span.listed(count)


def _is_number(value: Any) -> typing.TypeGuard[float]:
    return type(value) in (int, float) and abs(value) < 1e308


def _takes_whole(model: Model, name: str, low: float, high: float, count: float | None) -> bool:
    if not isinstance(model, Signature):
        types = set(_types_in(model.model_fields[name].annotation))
        return int in types and float not in types
    option = model.model_fields[name]
    if said := {int, "int", float, "float"} & set(_types_in(option.annotation)):
        return not said & {float, "float"}
    # A default of 1 may well stand for 1.0, so the range must say so too, and have enough whole numbers.
    return type(option.default) is not float and type(low) is type(high) is int and (count or 0) <= high - low + 1


def _types_in(annotation: Any) -> Iterator[Any]:
    if isinstance(annotation, type | str):
        yield annotation
    for part in typing.get_args(annotation):
        yield from _types_in(part)
