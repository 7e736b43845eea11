"""The user's own figures of a trial: the details that a method returns, and the sweep's metrics."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from distoi.methods.own.code import Code, LiveCode, find_code
from distoi.methods.own.tracebacks import described, into_users_code
from distoi.methods.registry import Choice
from distoi.support.errors import InputError

#: A number, a curve, or as text the reason why there is neither.
Figure = float | np.ndarray | str
LONGEST_CURVE = 10_000
_ARGUMENTS = ("image", "data", "truth")


def as_figure(value: Any) -> Figure:
    try:
        numbers = np.asarray(value)
    except Exception:  # a ragged list, or a tensor that is not on the host
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "biuf":
        return "it is complex" if numbers.dtype.kind == "c" else f"it is a {type(value).__name__}, and holds no numbers"
    if numbers.ndim > 1:
        return f"it has {numbers.ndim} dimensions, and a curve has one"
    if numbers.size > LONGEST_CURVE:
        return f"it has more than {LONGEST_CURVE:,} values"
    return numbers.astype(float) if numbers.ndim else float(numbers)


@dataclass(frozen=True, eq=False)
class Metric:
    name: str
    code: Code
    #: Those of `image`, `data` and `truth` that it takes.
    arguments: tuple[str, ...]

    def of(self, given: Mapping[str, Any]) -> Figure:
        """`given` makes each argument anew, so that no metric sees what another has changed."""
        try:
            with self.code.loaded() as function:
                return as_figure(into_users_code(function, **{name: given[name]() for name in self.arguments}))
        except (Exception, SystemExit) as error:
            return f"it raised {described(error)}"


def read_metrics(table: Any, folder: Path, functions: Mapping[str, Choice], is_observed: bool) -> list[Metric]:
    """Of a sweep's [metrics] table. This imports their code."""
    if not (isinstance(table, dict) and all(isinstance(use, str) for use in table.values())):
        raise InputError('[metrics] must be a table of functions by name, as in sharpness = "metrics.py:sharpness".')
    metrics = []
    for name, use in table.items():
        try:
            choice = functions.get(use.strip(), use.strip())
            code, function = find_code(choice, folder) if isinstance(choice, str) else (LiveCode(choice), choice)
            metrics.append(Metric(name.strip(), code, _arguments(function, _ARGUMENTS[: 2 if is_observed else 3])))
            code.checksum  # noqa: B018  # refuses a function that cannot travel
        except InputError as error:
            raise InputError(f"[metrics] {name}: {error}") from None
    return metrics


def _arguments(function: Any, offered: tuple[str, ...]) -> tuple[str, ...]:
    try:
        signature = inspect.signature(function)
        takes_any = any(one.kind == one.VAR_KEYWORD for one in signature.parameters.values())
        arguments = tuple(name for name in offered if takes_any or name in signature.parameters)
        signature.bind(**dict.fromkeys(arguments))
    except (TypeError, ValueError):
        arguments = ()
    if not arguments:
        lacking = "" if "truth" in offered else " Observations have no truth."
        raise InputError(f"the function's parameters must be some of ({', '.join(offered)}), by those names.{lacking}")
    return arguments
