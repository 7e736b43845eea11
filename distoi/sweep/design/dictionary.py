"""A sweep that is given as a dictionary becomes the text of a sweep file, which its store keeps."""

import json
import os
import re
from collections.abc import Callable, Mapping
from typing import Any

from distoi.methods.registry import METHODS
from distoi.support.errors import InputError
from distoi.sweep.design.table_values import MOST_TRIALS

Functions = dict[str, Callable[..., Any]]


def as_sweep_file(document: Mapping[str, Any], functions: Functions) -> str:
    """A function in it stands there by a name, under which it is added to `functions`. None leaves a key out."""
    lines: list[str] = []

    def write(heading: list[str], table: Mapping[str, Any]) -> None:
        inner = {
            key: value for key, value in table.items() if isinstance(value, Mapping) and heading in ([], ["method"])
        }
        own = _pairs({key: value for key, value in table.items() if key not in inner}, functions)
        if heading and (own or not inner):
            lines.extend(["", f"[{'.'.join(map(_key, heading))}]"])
        lines.extend(own)
        for key, value in inner.items():
            write([*heading, key], value)

    write([], document)
    return "\n".join(lines).strip() + "\n"


def _pairs(table: Mapping[str, Any], functions: Functions) -> list[str]:
    return [f"{_key(key)} = {_value(key, value, functions)}" for key, value in table.items() if value is not None]


def _key(key: object) -> str:
    return str(key) if re.fullmatch(r"[\w-]+", str(key), re.ASCII) else _text(str(key))


def _text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")


def _value(key: object, value: Any, functions: Functions) -> str:
    if hasattr(value, "unit") and hasattr(value, "value"):  # astropy's
        value = [str(one) for one in value] if value.ndim else str(value)
    elif hasattr(value, "dtype") and hasattr(values := getattr(value, "values", value), "tolist"):
        value = values.tolist()
    if isinstance(value, bool | int | float):
        return repr(value).lower()
    if isinstance(value, str | os.PathLike):
        return _text(os.fspath(value))
    if isinstance(value, Mapping):
        return "{" + ", ".join(_pairs(value, functions)) + "}"
    if isinstance(value, list | tuple | range) and len(value) <= MOST_TRIALS:
        return "[" + ", ".join(_value(key, one, functions) for one in value) + "]"
    if callable(value):
        return _text(_named(value, functions))
    raise InputError(f"{key} = {value!r:.60} is not valid: give numbers, text, truth values, or lists of those.")


def _named(function: Callable[..., Any], functions: Functions) -> str:
    name = str(getattr(function, "__name__", "function")).strip("<>")
    while name.lower() in METHODS or functions.setdefault(name, function) is not function:
        name += "_"
    return name
