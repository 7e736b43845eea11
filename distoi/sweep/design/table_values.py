"""The values in a sweep file's tables, checked and in their one canonical form."""

from collections.abc import Mapping
from typing import Any

from distoi.methods.registry import Model
from distoi.support.errors import InputError
from distoi.sweep.design.axes import Settings, Value
from distoi.sweep.design.ranges import listed

MOST_TRIALS = 2_000_000


def lowered_table(table: Any, where: str) -> dict[str, Any]:
    """The table with its keys in lower case."""
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table, with its name in square brackets on a line of its own.")
    lowered = {name.strip().lower().replace("-", "_"): value for name, value in table.items()}
    if len(lowered) < len(table):
        raise InputError(f"{where} gives one setting twice, in two spellings. Remove one.")
    return lowered


def as_list(name: str, value: Any, where: str) -> list[Any]:
    if value == []:
        raise InputError(f"{where}: {name} = [] is empty. List at least one value.")
    return value if isinstance(value, list) else [value]


def seeds_of(given: Any, where: str) -> tuple[Value, ...]:
    given = listed("seed", given, where)
    numbers = as_list("seed", given, where)
    if not all(type(n) in (int, float) and 0 <= n < 2**53 and n == int(n) for n in numbers) or given == 0:
        remedy = " Write numbers without quotes." * any(isinstance(n, str) and n.isdecimal() for n in numbers)
        raise InputError(
            f"{where}: seed = {given!r} is not valid: give a count, or a list of whole numbers from 0.{remedy}"
        )
    if isinstance(given, list):
        return tuple(dict.fromkeys(map(int, given)))
    if given > MOST_TRIALS:
        raise InputError(f"{where}: seed = {given:,} is past the limit of {MOST_TRIALS:,} trials. Use fewer seeds.")
    return tuple(range(int(given)))


def some_seeds(given: Any, seeds: tuple[Value, ...], where: str) -> tuple[Value, ...]:
    own = seeds_of(given, where)
    if not isinstance(given, list | dict):
        return seeds[: len(own)]
    if strangers := sorted(set(own) - set(seeds)):
        raise InputError(f"{where}: seed {strangers[0]} is not among the sweep's seeds. Add it under [sweep].")
    return own


def settings_of(model: Model, table: Mapping[str, Any], where: str, defaults: Mapping[str, Value]) -> Settings:
    """The model's settings out of `table`, each value checked and in its one canonical form."""
    stated = table.keys() | (model.alternatives if model.alternatives & table.keys() else set())
    unstated, table = frozenset(model.model_fields.keys() - stated), {**defaults, **table}
    table = {name: listed(name, value, where, model) for name, value in table.items() if name in model.model_fields}
    lists = {name: as_list(name, value, where) for name, value in table.items()}
    first = {name: values[0] for name, values in lists.items()}
    values = {name: (value,) for name, value in model.parse(first, where)}
    for name, given in lists.items():
        parsed = (dict(model.parse(first | {name: value}, where))[name] for value in given)
        values[name] = tuple(dict.fromkeys(parsed))
    return Settings(values, frozenset(name for name in lists if isinstance(table[name], list)), unstated)
