"""Running one stored trial again, in the caller's own process."""

import contextlib
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import psutil
import threadpoolctl
import xarray as xr

from distoi.methods.interface import Result
from distoi.methods.own.code import names_code
from distoi.methods.own.used_files import edited_files
from distoi.methods.registry import METHODS, OWN, Parsed, own_signature
from distoi.regularisation.context import Context
from distoi.support.errors import InputError, note
from distoi.support.location import Location
from distoi.support.options import refuse_unknown
from distoi.support.wording import some, suggest
from distoi.sweep.design.axes import Design, Value
from distoi.sweep.design.method_tables import reserved_names
from distoi.sweep.design.search import POINT, Point
from distoi.sweep.design.sweep_file import KINDS
from distoi.sweep.store.history import History, version_changes
from distoi.sweep.store.merging_designs import with_newer_settings
from distoi.sweep.store.points import read_points
from distoi.sweep.store.reader import current_arrays, read_attributes, refuse_unless_store, store_of
from distoi.sweep.store.writer import ResultArrays
from distoi.version import library_versions

Functions = Mapping[str, Callable[..., Any]]
#: What `submit` was given as `methods` in this process, by store.
SUBMITTED: dict[str, dict[str, Callable[..., Any]]] = {}


def replay(
    store: str | os.PathLike[str] | xr.Dataset,
    /,
    *,
    methods: Functions | None = None,
    sweep: str | os.PathLike[str] | None = None,
    **coordinates: Any,
) -> Result:
    """Run one stored trial again in this process, on the same data.

    Your own method runs from its files as they are now, so a debugger stops in it, and its errors are raised. With
    unchanged code the image equals the stored one. The store is not changed.

    Parameters
    ----------
    store : path-like or xarray.Dataset
        The store, or the results that were opened from it.
    methods : dict, optional
        Functions of your own by name, as for :func:`submit`. They are needed if another process submitted them.
    sweep : path-like, optional
        The sweep file, if it has moved.
    **coordinates
        The trial's value along each dimension, as in ``ratio=0.5, seed=3, method="mine"``. A dimension may be left out
        if it has one value, or has no effect on the trial.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the coordinates do not name exactly one trial.

    Warns
    -----
    InputWarning
        If the code, an input file or a library has changed since the trial was stored.

    Examples
    --------
    >>> result = distoi.replay("m51.zarr", ratio=1, isnr=40, seed=2, method="map")
    >>> stored = results.reconstruction.sel(image="m51", ratio=1, isnr=40, seed=2, solver="map")
    >>> np.allclose(result.image, stored)
    True
    """
    if sweep and not os.path.isfile(sweep):
        raise InputError(f"replay: sweep = {os.fspath(sweep)!r} is no file. Give the sweep file's path.")
    place = store_of(store, "replay")
    attributes = refuse_unless_store(place, read_attributes(place))
    design, history = (
        with_newer_settings(Design.from_json(attributes["design"]), {}),
        History.from_attributes(attributes),
    )
    kind = KINDS[design.kind]
    with contextlib.ExitStack() as stack:
        try:
            values = _trial_values(design, coordinates)
            folder = Path(sweep).absolute().parent if sweep else _sweep_folder(history)
            label, builder = str(values["method"]), kind(folder)
            shared = {name: values[name] for name in design.shared.values if name != "seed"}
            problem = builder.problem(kind.settings.parse(shared, "[sweep]"))
            if any(file.is_listed for file in history.own_files.get(label, {}).values()):
                stack.enter_context(contextlib.chdir(folder))
            values |= _searched_values(place, design, values)
            functions = {**SUBMITTED.get(place.absolute, {}), **(methods or {})}
            method, options, changed = _method(design, history, values, functions, folder)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        changed += [name for name, checksum in builder.checksums.items() if design.inputs.get(name) != checksum]
        if changed:
            note(f"{some(changed)} changed after the trial was stored, so the result may differ.")
        elif version_changes(history.versions, now := library_versions(history.versions)):
            names = [name for name, version in now.items() if history.versions.get(name, version) != version]
            note(f"The store was made with another version of {some(names)}, so the result may differ.")
        stack.enter_context(threadpoolctl.threadpool_limits(1))  # as on a worker, for the same rounding
        context = Context(int(values["seed"]), memory=0.8 * psutil.virtual_memory().available)
        return problem.solve(method, options, context)[0]


def _trial_values(design: Design, coordinates: Mapping[str, Any]) -> dict[str, Value]:
    """Every setting of the one trial at these coordinates."""
    refuse_unknown(coordinates, [*design.axes, "solver"], "replay: ")
    given = {"method" if name == "solver" else name: value for name, value in coordinates.items()}
    chosen = {name: _stored_value(name, value, design.axes[name]) for name, value in given.items()}
    if "method" not in chosen and len(design.variants) > 1:
        raise InputError(f"say which method to replay: one of {some(design.variants)}.")
    label = str(chosen.get("method", design.axes["method"][0]))
    own, idle = design.values_of(label), design.idle(label, chosen)
    values = {name: listed[0] for name, listed in own.items()}
    for name in [name for name in design.axes if name not in idle]:
        if name not in chosen and len(own[name]) > 1:
            raise InputError(f"say which {name} to replay: one of {some(own[name])}.")
        values[name] = _stored_value(name, chosen.get(name, own[name][0]), own[name])
    # How a trial was computed is not always recorded, and does not change its result.
    how = METHODS[use].options.execution if (use := design.variants[label].use) in METHODS else ()
    return {name: value for name, value in values.items() if not (name in how and value == "mixed")}


def _searched_values(store: Location, design: Design, values: Mapping[str, Value]) -> Point:
    if not design.variants[label := str(values["method"])].search:
        return {}
    points = read_points(ResultArrays(current_arrays(store), design), label)
    if (number := int(values[POINT])) >= len(points):
        raise InputError(f"the search has not yet chosen point {number}. Submit its sweep again.")
    return points[number]


def _stored_value(name: str, given: Any, stored: Any) -> Value:
    """A label of the results will do too, as `results.seed[3]` or the text of a mixed dimension."""
    given = given.item() if getattr(given, "size", None) == 1 else given
    for value in stored:
        if value == given or str(value) == str(given):
            return value
    remedy = suggest(given, map(str, stored)) if isinstance(given, str) else f"Choose from: {some(stored)}."
    raise InputError(f"no trial has {name} = {given!r}. {remedy}")


def _sweep_folder(history: History) -> Path:
    """Where the latest run on this machine found its sweep file. An older store does not say."""
    folders = (Path(run["folder"]) for run in reversed(history.runs) if run["folder"])
    return next((folder for folder in folders if folder.is_dir()), Path.cwd())


def _method(
    design: Design, history: History, values: Mapping[str, Value], functions: Functions, folder: Path
) -> tuple[str, Parsed, list[str]]:
    """With what has changed of a user's own."""
    label = str(values["method"])
    variant, where = design.variants[label], f"[method.{label}]"
    names = (
        [*(variant.settings.values.keys() - {POINT}), *variant.search.space]
        if variant.search
        else variant.settings.values
    )
    options = {name: values[name] for name in names if name in values}
    if not variant.checksum:
        return variant.use, METHODS[variant.use].options.parse(options, where), []
    if (choice := functions.get(variant.use) or functions.get(label)) is None and not names_code(variant.use):
        raise InputError(f"{where} was a function in Python. Give it again, as in methods={{{variant.use!r}: solve}}.")
    taken = reserved_names(design.shared.values)
    keywords = [name.removeprefix("option_") if name.removeprefix("option_") in taken else name for name in options]
    signature = own_signature(choice or variant.use, folder, keywords, taken, in_place=True)
    edits, _ = edited_files(history.own_files.get(label, {}), getattr(signature.code, "home", folder))
    changed = [f"The code of {label}"] * (signature.code.checksum != variant.checksum) + [str(path) for path in edits]
    return OWN, signature.parse(options, where), changed
