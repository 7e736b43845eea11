"""A user's function's keyword parameters, as options that a sweep file can set."""

import inspect
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distoi.methods.own.code import Code
from distoi.methods.own.reach import reached_texts
from distoi.support.errors import InputError
from distoi.support.options import refuse_unknown

#: Stands for a default that is no number, text or truth value. The function is then left to use its own.
DEFAULT = "default"
_PREFIX = "option_"
_Parameter = inspect.Parameter


@dataclass(frozen=True, eq=False)
class Call:
    """A user's function with its options: all that a worker needs to run it."""

    code: Code
    #: By the names that results carry, and by the function's own.
    values: Mapping[str, Any]
    keywords: Mapping[str, Any]
    takes_seed: bool

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        return iter(self.values.items())


class Signature:
    """Does for a user's function what an `Options` class does for a built-in method."""

    execution = alternatives = frozenset[str]()

    def __init__(
        self, code: Code, function: Callable[..., Any], given: Collection[str], taken: Collection[str]
    ) -> None:
        """`given` are the options that a function with **keywords is to take. Names that are `taken` get a prefix."""
        self.code, self._taken = code, taken
        try:
            signature = inspect.signature(function)
            signature.bind_partial(None)
        except (TypeError, ValueError):
            raise InputError("the function must take the data first, as in def solve(data, *, seed).") from None
        others = list(signature.parameters.values())[1:]
        if any(one.kind == one.POSITIONAL_ONLY and one.default is one.empty for one in others):
            raise InputError("the function's options must be keywords, as in def solve(data, *, damping=0.5).")
        named = [one for one in others if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)]
        takes_any = any(one.kind == one.VAR_KEYWORD for one in others)
        self._function, self._takes_any = function, takes_any
        self._takes_seed = takes_any or any(one.name == "seed" for one in named)
        named = [one for one in named if one.name != "seed"]
        self.model_fields = {self.name_of(one.name): one for one in named}
        if len(self.model_fields) < len(named):
            raise InputError("two of the function's options differ only in letter case. Rename one.")
        for name in filter(str.isidentifier, given if takes_any else ()):
            self.model_fields.setdefault(self.name_of(name), _Parameter(name, _Parameter.KEYWORD_ONLY, default=None))

    def name_of(self, keyword: str) -> str:
        """An option's name in results, where it must not be that of a variable or of a sweep's own setting."""
        return _PREFIX * (keyword.lower() in self._taken) + keyword.lower()

    def has_option(self, name: str, home: Path) -> bool:
        """A function with **keywords has those that its code names."""
        return name in self.model_fields or (self._takes_any and name in reached_texts([self._function], [], home))

    def values_in_older_stores(self) -> dict[str, Any]:
        return {name: one.default if _is_plain(one.default) else DEFAULT for name, one in self.model_fields.items()}

    def parse(self, given: Mapping[str, Any], where: str) -> Call:
        refuse_unknown(given, self.model_fields, f"{where}: ")
        values, keywords = self.values_in_older_stores() | dict(given), {}
        for name, one in self.model_fields.items():
            if name not in given and one.default is one.empty:
                raise InputError(f"{where}: '{one.name}' is missing, and the function has no default for it. Add it.")
            means_default = not _is_plain(one.default) and one.default is not one.empty
            if name in given and not (means_default and isinstance(given[name], str) and given[name] == DEFAULT):
                values[name] = keywords[one.name] = _like(one.default, given[name])
        return Call(self.code, values, keywords, self._takes_seed)


def check_plain(table: Mapping[str, Any], where: str) -> None:
    """A store can record nothing else."""
    for name, given in table.items():
        values = given if isinstance(given, list) else [given]
        if isinstance(given, dict):  # a range, which is checked as it is listed
            continue
        if not all(map(_is_plain, values)):
            raise InputError(f"{where}: {name} = {given!r} is not valid: give numbers, text, true or false.")
        if {value for value in values if isinstance(value, str)} & {
            str(one) for one in values if not isinstance(one, str)
        }:
            raise InputError(f"{where}: {name} = {given!r} has one value both as text and not. Remove one.")


def _is_plain(value: Any) -> bool:
    return (
        type(value) in (bool, str)
        or (type(value) is int and abs(value) < 2**63)
        or (type(value) is float and not math.isnan(value))
    )


def _like(default: Any, value: Any) -> Any:
    """So that 1 and 1.0 are one setting, of the type that the function expects."""
    if type(default) is float and type(value) is int:
        return float(value)
    return int(value) if type(default) is int and type(value) is float and value.is_integer() else value
