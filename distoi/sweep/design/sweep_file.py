"""Reading a sweep file."""

import math
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from distoi.fitting.validation import MOST_RESAMPLINGS
from distoi.grid.simulation import BOTH_PROFILES, Acquisition
from distoi.methods.own.code import names_code
from distoi.methods.own.options import Signature, check_plain
from distoi.methods.registry import METHODS, Choice, Model, own_signature
from distoi.support.errors import InputError
from distoi.support.options import Options, refuse_unknown
from distoi.support.text_files import read_text
from distoi.support.wording import suggest
from distoi.sweep.design.array_problems import ArrayProblems
from distoi.sweep.design.axes import RESULT_NAMES, Design, Settings, Value, Variant
from distoi.sweep.design.cluster_table import QueueOptions
from distoi.sweep.design.observed_problems import ObservedProblems
from distoi.sweep.design.simulated_problems import SimulatedProblems

MOST_TRIALS = 2_000_000
MOST_CELLS = 10_000_000
_LARGEST_FILE = 10_000_000


class Terms(Options):
    """How a method's trials are run. They may stand at the top of the file, under [sweep], or in a method's table."""

    #: Seconds that a trial may take.
    timeout: Annotated[float, Field(gt=0, allow_inf_nan=True)] = math.inf
    trials_per_task: Annotated[int, Field(ge=1, le=100_000)] | Literal["auto"] = "auto"

    @property
    def per_task(self) -> int | None:
        return None if self.trials_per_task == "auto" else self.trials_per_task


_TABLE_KEYS = ("use", "seed", *Terms.model_fields)


@dataclass(frozen=True)
class Sweep:
    path: Path
    text: str
    output: str
    #: `SimulatedProblems`, `ArrayProblems` or `ObservedProblems`.
    kind: Any
    #: Without checksums, since no input file has been read yet.
    design: Design
    #: What checks each method's options.
    models: Mapping[str, Model]
    terms: Mapping[str, Terms]
    queue: QueueOptions | None


def read_sweep(path: Path, functions: Mapping[str, Choice] | None = None) -> Sweep:
    """`functions` are users' own methods, by the names that the file may call them."""
    text = read_text(path, _LARGEST_FILE)
    try:
        return _interpret(path, text, _parse(text), functions or {})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if re.search("[“”‘’]", text):
            remedy = 'Use straight quotes, as in "am".'
        elif "\\" in text:
            remedy = "Write paths with / or in 'single quotes'."
        else:
            remedy = 'Text needs "quotes", a list [brackets], and a decimal a point.'
        raise InputError(f"not valid TOML: {error}. {remedy}") from None


def _interpret(path: Path, text: str, document: dict[str, Any], functions: Mapping[str, Choice]) -> Sweep:
    document = _table(document, "the file")
    for name in document.keys() & {*SimulatedProblems.settings.model_fields, "data", "like", "seed"}:
        raise InputError(f"'{name}' stands outside any table. Move it below a [sweep] line.")
    refuse_unknown(document, ["output", *Terms.model_fields, "sweep", "method", "cluster"], "")
    if "sweep" not in document:
        raise InputError("there is no [sweep] table. `distoi init` writes a file to start from.")
    table = _table(document["sweep"], "[sweep]")
    output = document.get("output", f"results/{path.stem}.zarr")
    if not isinstance(output, str) or not output.strip():
        raise InputError(f'output = {output!r} is not valid: it must be a path or URL, as in "results/a.zarr".')

    kind = _kind(table)
    if "data" in table:
        if type(count := table.get("bootstrap")) is int and count > 0:
            if count > MOST_RESAMPLINGS:
                raise InputError(f"[sweep]: bootstrap = {count:,} is past the limit of {MOST_RESAMPLINGS:,}. Lower it.")
            table["bootstrap"] = list(range(count + 1))
        elif isinstance(count, list) and count:
            table["bootstrap"] = [0, *count]  # resamplings are compared with the data as they are
    tables = _method_tables(table.pop("method", None), document.get("method", {}), functions)
    seeds = _seeds(table.pop("seed", 1), "[sweep]")
    taken = {*RESULT_NAMES, *kind.settings.model_fields, *_TABLE_KEYS}
    models = {label: _model(label, own, path.parent, functions, taken) for label, own in tables.items()}
    method_settings = [name for model in models.values() for name in model.model_fields]
    known = [*kind.settings.model_fields, "seed", "method", *Terms.model_fields, *method_settings]
    for model in models.values():
        if isinstance(model, Signature):
            known += [name for name in table if model.name_of(name) in model.model_fields]
    refuse_unknown(table, [*known, *kind.method_defaults], "[sweep]: ")

    shared = _settings(kind.settings, table, "[sweep]", {})
    shared = replace(shared, values={**shared.values, "seed": seeds}, swept=shared.swept | kind.dimensions | {"seed"})
    variants, terms = {}, {}
    for label, own in tables.items():
        where, model, general = f"[method.{label}]", models[label], table
        if isinstance(model, Signature):
            own = _renamed(own, model, _TABLE_KEYS)
            general = _renamed(table, model, [*_TABLE_KEYS, *kind.settings.model_fields])
        refuse_unknown(own, [*model.model_fields, *_TABLE_KEYS], f"{where}: ")
        given = document | table | own
        terms[label] = Terms.parse({name: given[name] for name in Terms.model_fields if name in given}, where)
        own_seeds = _some_seeds(own.get("seed", len(seeds)), seeds, where)
        if isinstance(model, Signature):
            check_plain({name: value for name, value in (general | own).items() if name in model.model_fields}, where)
            variants[label] = Variant(
                own["use"], _settings(model, general | own, where, {}), own_seeds, model.code.checksum
            )
        else:
            variants[label] = Variant(own["use"], _settings(model, table | own, where, kind.method_defaults), own_seeds)
    design = Design(shared, variants, {})
    refuse_too_large(design)
    queue = QueueOptions.parse(_table(document["cluster"], "[cluster]"), "[cluster]") if "cluster" in document else None
    return Sweep(path, text, output, kind, design, models, terms, queue)


def _kind(table: Mapping[str, Any]) -> Any:
    if "data" in table and (mixed := sorted(table.keys() & {"image", "like", "ratio", "isnr"})):
        raise InputError(f"[sweep]: `data` images observations, and `{mixed[0]}` belongs to a simulation. Remove one.")
    if "like" in table and (mixed := sorted(table.keys() & Acquisition.model_fields)):
        remedy = "Remove it, and scale the file's errors with `noise`." if mixed[0] == "isnr" else "Remove one."
        raise InputError(f"[sweep]: `like` gives the coverage and errors, and `{mixed[0]}` belongs to a grid. {remedy}")
    if table.keys() >= {"width", "cycles"}:
        raise InputError(f"[sweep]: {BOTH_PROFILES}.")
    return ObservedProblems if "data" in table else ArrayProblems if "like" in table else SimulatedProblems


def refuse_too_large(design: Design) -> None:
    for count, most, what in (
        (sum(map(design.trial_count, design.variants)), MOST_TRIALS, "trials"),
        (math.prod(design.shape), MOST_CELLS, "cells in its results"),
    ):
        if count > most:
            raise InputError(f"the sweep has {count:,} {what}, and the limit is {most:,}. Shorten a list, or split it.")


def _table(table: Any, where: str) -> dict[str, Any]:
    """The table with its keys in lower case."""
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table, with its name in square brackets on a line of its own.")
    lowered = {name.strip().lower().replace("-", "_"): value for name, value in table.items()}
    if len(lowered) < len(table):
        raise InputError(f"{where} gives one setting twice, in two spellings. Remove one.")
    return lowered


def _listed(name: str, value: Any, where: str) -> list[Any]:
    if value == []:
        raise InputError(f"{where}: {name} = [] is empty. List at least one value.")
    return value if isinstance(value, list) else [value]


def _label(name: str) -> str:
    return name.strip().lower() if name.strip().lower() in METHODS else name.strip()


def _method_tables(listed: Any, tables: Any, functions: Mapping[str, Choice]) -> dict[str, dict[str, Any]]:
    """The table of each listed method, with `use` filled in."""
    if listed is None:
        raise InputError(f"[sweep]: 'method' is missing. Add it, with some of: {', '.join(METHODS)}.")
    _table(tables, "[method.NAME]")
    for name in functions:
        if _label(name) in METHODS:
            raise InputError(f"methods: '{name}' is the name of a built-in method. Give your function another.")
    uses = {name.lower(): name for name in [*METHODS, *functions]}
    known: dict[str, dict[str, Any]] = {name: {"use": name} for name in uses.values()}
    for name, table in tables.items():
        own = _table(table, f"[method.{name}]")
        use = str(own.get("use", name)).strip()
        use = uses.get(use.lower(), use)
        if use not in uses.values() and not ("use" in own and names_code(use)):
            remedy = "" if "use" in own else ' A variant names its method, as in use = "am" or use = "solver.py:solve".'
            raise InputError(f"[method.{name}]: unknown method '{use}'. {suggest(use, uses.values())}{remedy}")
        known[_label(name)] = own | {"use": use}
    by_lower = {label.lower(): label for label in known}
    chosen = {}
    for name in _listed("method", listed, "[sweep]"):
        label = by_lower.get(str(name).strip().lower())
        if label is None:
            raise InputError(f"[sweep]: unknown method '{name}'. {suggest(str(name), known)}")
        chosen[label] = known[label]
    return chosen


def _model(label: str, own: Mapping[str, Any], folder: Path, functions: Mapping[str, Choice], taken: set[str]) -> Model:
    if own["use"] in METHODS:
        return METHODS[own["use"]].options
    try:
        return own_signature(functions.get(own["use"], own["use"]), folder, own.keys() - _TABLE_KEYS, taken)
    except InputError as error:
        raise InputError(f"[method.{label}]: {error}") from None


def _renamed(table: Mapping[str, Any], signature: Signature, others: Collection[str]) -> dict[str, Any]:
    """With a user's function's options under the names that results give them. The `others` are not its own."""
    names = {name: signature.name_of(name) for name in table if name not in others}
    return {names[name] if names.get(name) in signature.model_fields else name: value for name, value in table.items()}


def _seeds(given: Any, where: str) -> tuple[Value, ...]:
    numbers = _listed("seed", given, where)
    if not all(type(n) in (int, float) and 0 <= n < 2**53 and n == int(n) for n in numbers) or given == 0:
        raise InputError(f"{where}: seed = {given!r} is not valid: give a count, or a list of whole numbers from 0.")
    if isinstance(given, list):
        return tuple(dict.fromkeys(map(int, given)))
    if given > MOST_TRIALS:
        raise InputError(f"{where}: seed = {given:,} is past the limit of {MOST_TRIALS:,} trials. Use fewer seeds.")
    return tuple(range(int(given)))


def _some_seeds(given: Any, seeds: tuple[Value, ...], where: str) -> tuple[Value, ...]:
    own = _seeds(given, where)
    if not isinstance(given, list):
        return seeds[: len(own)]
    if strangers := sorted(set(own) - set(seeds)):
        raise InputError(f"{where}: seed {strangers[0]} is not among the sweep's seeds. Add it under [sweep].")
    return own


def _settings(model: Model, table: Mapping[str, Any], where: str, defaults: Mapping[str, Value]) -> Settings:
    """The model's settings out of `table`, each value checked and in its one canonical form."""
    stated = table.keys() | (model.alternatives if model.alternatives & table.keys() else set())
    unstated, table = frozenset(model.model_fields.keys() - stated), {**defaults, **table}
    lists = {name: _listed(name, value, where) for name, value in table.items() if name in model.model_fields}
    first = {name: values[0] for name, values in lists.items()}
    values = {name: (value,) for name, value in model.parse(first, where)}
    for name, listed in lists.items():
        parsed = (dict(model.parse(first | {name: value}, where))[name] for value in listed)
        values[name] = tuple(dict.fromkeys(parsed))
    return Settings(values, frozenset(name for name in lists if isinstance(table[name], list)), unstated)
