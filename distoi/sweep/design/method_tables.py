"""The [method.NAME] tables of a sweep file: which methods run, and with what."""

import contextlib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from distoi.methods.own.code import names_code
from distoi.methods.own.options import Signature, check_plain
from distoi.methods.own.parcel import Parcel, listed_paths, pack
from distoi.methods.registry import METHODS, Choice, Model, own_signature
from distoi.support.errors import InputError
from distoi.support.options import Options, refuse_unknown
from distoi.support.wording import suggest
from distoi.sweep.design.axes import RESULT_NAMES, Settings, Value, Variant
from distoi.sweep.design.goal import usual_goal
from distoi.sweep.design.search import POINT, parse_search
from distoi.sweep.design.table_values import as_list, lowered_table, settings_of, some_seeds


class Terms(Options):
    """How a method's trials are run. They may stand at the top of the file, under [sweep], or in a method's table."""

    #: The seconds that a trial may take, not counting compilation.
    timeout: Annotated[float, Field(gt=0, allow_inf_nan=True)] = math.inf
    #: The trials in each Dask task. `"auto"` bundles short ones, so that the scheduler is not the limit.
    trials_per_task: Annotated[int, Field(ge=1, le=100_000)] | Literal["auto"] = "auto"

    @property
    def per_task(self) -> int | None:
        return None if self.trials_per_task == "auto" else self.trials_per_task


_TABLE_KEYS = ("use", "seed", *Terms.model_fields)


@dataclass(frozen=True)
class MethodTable:
    where: str
    table: Mapping[str, Any]
    #: What checks its options.
    model: Model
    #: What goes to the workers with a user's own method.
    parcel: Parcel | None = None
    #: The value of `search`, which is not left in the table.
    search: Mapping[str, Any] | None = None

    def option_names(self, general: Collection[str]) -> list[str]:
        """As the [sweep] table, whose keys are `general`, may spell them."""
        model = self.model
        renamed = [
            name for name in general if isinstance(model, Signature) and model.name_of(name) in model.model_fields
        ]
        return [*model.model_fields, *renamed]

    def variant(self, general: Mapping[str, Any], shared: Settings, defaults: Mapping[str, Value]) -> Variant:
        """`general` is the [sweep] table. Its keys that are not `shared` settings hold for any method with them."""
        model, own, checksum, seeds = self.model, self.table, "", shared.values["seed"]
        if isinstance(model, Signature):
            own, defaults, checksum = _renamed(own, model, _TABLE_KEYS), {}, model.code.checksum
            general = _renamed(general, model, [*_TABLE_KEYS, *shared.values])
            check_plain(
                {name: value for name, value in (general | own).items() if name in model.model_fields}, self.where
            )
        if "search" in own.keys() - model.model_fields.keys():
            raise InputError(f'{self.where}: `search` must be a table, as in {{points = 64, sampler = "sobol"}}.')
        refuse_unknown(own, [*model.model_fields, *_TABLE_KEYS, "search"], f"{self.where}: ")
        own_seeds = some_seeds(own.get("seed", len(seeds)), seeds, self.where)
        if self.search is None:
            return Variant(
                own["use"], settings_of(model, {**general, **own}, self.where, defaults), own_seeds, checksum
            )
        options = {name: value for name, value in own.items() if name in model.model_fields}
        search, points = parse_search(self.search, options, model, usual_goal("data" in shared.values), self.where)
        settings = settings_of(model, {**general, **own, **search.highest}, self.where, defaults)
        values = {name: values for name, values in settings.values.items() if name not in search.space}
        for corner in search.corners():
            model.parse({name: values[0] for name, values in values.items()} | corner, self.where)
        settings = Settings(values | {POINT: tuple(range(points))}, settings.swept | {POINT}, settings.unstated)
        return Variant(own["use"], settings, own_seeds, checksum, search)

    def terms(self, general: Mapping[str, Any]) -> Terms:
        given = {**general, **self.table}
        return Terms.parse({name: given[name] for name in Terms.model_fields if name in given}, self.where)


def reserved_names(shared: Collection[str]) -> set[str]:
    """An option of a user's function that has one of these gets a prefix."""
    return {*RESULT_NAMES, *shared, *_TABLE_KEYS}


def method_tables(
    listed: Any, tables: Any, folder: Path, functions: Mapping[str, Choice], shared: Collection[str]
) -> dict[str, MethodTable]:
    """Of each listed method, by its label. This imports the code of users' own."""
    found, taken = {}, reserved_names(shared)
    for label, own in _listed_tables(listed, tables, functions).items():
        where, use = f"[method.{label}]", own["use"]
        # Any other value may be for an option of that name.
        search = lowered_table(own.pop("search"), f"{where}: search") if isinstance(own.get("search"), dict) else None
        try:
            if use in METHODS:
                found[label] = MethodTable(where, own, METHODS[use].options)
            else:
                found[label] = _own_table(where, own, functions.get(use, use), folder, taken)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        found[label] = replace(found[label], search=search)
    return found


def _own_table(where: str, own: Mapping[str, Any], choice: Choice, folder: Path, taken: Collection[str]) -> MethodTable:
    """`files` is ours, unless the function has an option of that name."""
    listed = []
    if "files" not in own or not _has_files_option(choice, folder):
        listed = listed_paths(own.get("files", []), folder)
        own = {name: value for name, value in own.items() if name != "files"}
    home = folder.absolute() if listed else folder
    with contextlib.chdir(home) if listed else contextlib.nullcontext():  # as on a worker
        signature = own_signature(choice, home, own.keys() - set(_TABLE_KEYS), taken, in_place=bool(listed))
    return MethodTable(where, own, signature, pack(signature.code, listed, folder))


def _has_files_option(choice: Choice, folder: Path) -> bool:
    with contextlib.suppress(InputError):  # it may need its files in order to be imported
        return own_signature(choice, folder, ()).has_option("files", folder)
    return False


def _label(name: str) -> str:
    return name.strip().lower() if name.strip().lower() in METHODS else name.strip()


def _listed_tables(listed: Any, tables: Any, functions: Mapping[str, Choice]) -> dict[str, dict[str, Any]]:
    """The table of each listed method, with `use` filled in."""
    if listed is None:
        raise InputError(f"[sweep]: 'method' is missing. Add it, with some of: {', '.join(METHODS)}.")
    lowered_table(tables, "[method.NAME]")
    for name in functions:
        if _label(name) in METHODS:
            raise InputError(f"methods: '{name}' is the name of a built-in method. Give your function another.")
    uses = {name.lower(): name for name in [*METHODS, *functions]}
    known: dict[str, dict[str, Any]] = {name: {"use": name} for name in uses.values()}
    for name, table in tables.items():
        own = lowered_table(table, f"[method.{name}]")
        use = str(own.get("use", name)).strip()
        use = uses.get(use.lower(), use)
        if use not in uses.values() and not ("use" in own and names_code(use)):
            remedy = "" if "use" in own else ' A variant names its method, as in use = "am" or use = "solver.py:solve".'
            raise InputError(f"[method.{name}]: unknown method '{use}'. {suggest(use, uses.values())}{remedy}")
        known[_label(name)] = own | {"use": use}
    by_lower = {label.lower(): label for label in known}
    chosen = {}
    for name in as_list("method", listed, "[sweep]"):
        label = by_lower.get(str(name).strip().lower())
        if label is None:
            raise InputError(f"[sweep]: unknown method '{name}'. {suggest(str(name), known)}")
        chosen[label] = known[label]
    return chosen


def _renamed(table: Mapping[str, Any], signature: Signature, others: Collection[str]) -> dict[str, Any]:
    """With a user's function's options under the names that results give them. The `others` are not its own."""
    names = {name: signature.name_of(name) for name in table if name not in others}
    return {names[name] if names.get(name) in signature.model_fields else name: value for name, value in table.items()}
