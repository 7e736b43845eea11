"""The texts that a user's function can get at, as far as its code shows without being run."""

import contextlib
import types
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from distoi.methods.own.installed import is_own

Namespace = Mapping[str, Any]
# A larger collection holds data, and no settings.
_MOST_ITEMS = 1000


def reached_texts(values: Iterable[object], modules: Sequence[Namespace], home: Path) -> Iterator[str]:
    """Texts, paths and parameters' names, in the values and in whatever their code names in the user's `modules`."""
    waiting: list[tuple[Any, Namespace]] = [(value, {}) for value in values]
    seen: dict[int, object] = {}
    while waiting:
        value, scope = waiting.pop()
        if issubclass(type(value), str | Path):
            yield str(value)
        elif id(value) not in seen:
            seen[id(value)] = value  # held, so that no other takes its number
            scope = value.__globals__ if type(value) is types.FunctionType else scope
            waiting += [(part, scope) for part in _parts(value, [scope, *modules], home)]


def _parts(value: Any, namespaces: Sequence[Namespace], home: Path) -> Iterator[object]:
    """By its type alone, since a proxy may answer `isinstance` by running code."""
    kind = type(value)
    if kind is types.CodeType:
        yield from (*value.co_consts, *value.co_varnames[: value.co_argcount + value.co_kwonlyargcount])
        yield from (names[name] for names in namespaces for name in value.co_names if name in names)
    elif kind is types.FunctionType:
        if is_own(Path(value.__code__.co_filename), home):
            yield from (value.__code__, value.__defaults__, value.__kwdefaults__, value.__closure__)
    elif kind is types.CellType:
        with contextlib.suppress(ValueError):  # an empty one
            yield value.cell_contents
    elif kind in (tuple, list, set, frozenset, dict):
        yield from () if len(value) > _MOST_ITEMS else list(value.values() if kind is dict else value)
    elif issubclass(kind, type):
        yield from list(vars(value).values())
