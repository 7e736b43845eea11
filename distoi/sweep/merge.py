"""Joining the stores of several people or machines into one."""

import functools
import itertools
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from distoi.support.errors import InputError, RunError, note
from distoi.support.location import Location
from distoi.support.wording import some
from distoi.sweep.design.axes import Design, Settings
from distoi.sweep.design.sweep_file import refuse_too_large
from distoi.sweep.store.carrying import Source
from distoi.sweep.store.extension import before_redo
from distoi.sweep.store.history import History, version_changes
from distoi.sweep.store.layout import lay_out, own_attributes, recover, refuse_foreign_arrays
from distoi.sweep.store.lock import Lease, refuse_if_in_use
from distoi.sweep.store.merging_designs import (
    merged,
    method_conflicts,
    name_clashes,
    problem_conflicts,
    with_newer_settings,
    with_plain_size,
)
from distoi.sweep.store.points import read_points
from distoi.sweep.store.reader import current_arrays, open_results, read_attributes, refuse_unless_store, store_of
from distoi.sweep.store.writer import ResultArrays


@dataclass(frozen=True)
class _Part:
    store: Location
    attributes: dict[str, Any]
    design: Design
    plan: Design
    history: History

    @property
    def arrays(self) -> ResultArrays:
        return ResultArrays(current_arrays(self.store), self.design)


def merge(stores: Iterable[str | os.PathLike[str] | xr.Dataset], *, output: str | os.PathLike[str]) -> xr.Dataset:
    """Join the stores of several sweeps into one.

    A trial that several stores hold comes from the first in which it is done. See :doc:`/guides/runs`.

    Parameters
    ----------
    stores : list of path-like or xarray.Dataset
        Two or more stores, or the results that were opened from them.
    output : path-like
        The joined store. It may be one of ``stores``.

    Returns
    -------
    xarray.Dataset
        The joined results.

    Raises
    ------
    InputError
        If the stores' problems or code differ. The message names the difference.
    RunError
        If ``output`` could not be written. Nothing is lost.

    Examples
    --------
    >>> more = {"sweep": sweep["sweep"] | {"ratio": [2]}}
    >>> further = distoi.submit(more, output="more.zarr", workers=1, quiet=True)
    >>> distoi.merge(["m51.zarr", "more.zarr"], output="all.zarr").ratio.values
    array([0.5, 1. , 2. ])
    """
    given = [stores] if isinstance(stores, str | os.PathLike | xr.Dataset) else stores
    inputs = [store_of(store, "merge") for store in given]
    if len(inputs) < 2:
        raise InputError("merge needs two or more stores, as in: distoi merge a.zarr b.zarr --output all.zarr")
    target = Location(output)
    for store in inputs:
        refuse_if_in_use(store)
        if target.absolute.startswith(f"{store.absolute}/"):
            raise InputError(f"{target}: lies inside {store}. Choose another --output.")
    _agreeing_parts(inputs, target)  # so that a refusal leaves nothing behind
    with Lease(target):
        try:
            recover(target)
            _join(_agreeing_parts(inputs, target), target)
        except OSError as error:
            raise RunError(f"{target}: could not be written ({error.strerror or error}). Nothing was lost.") from None
    return open_results(target.address)


def _agreeing_parts(inputs: Sequence[Location], target: Location) -> list[_Part]:
    parts = list(map(_read, inputs))
    if own_attributes(target) and target.absolute not in [store.absolute for store in inputs]:
        # An earlier merge of the same stores may be repeated, as after a crash.
        known, earlier = {run["id"] for part in parts for run in part.history.runs}, _read(target)
        if any(run["id"] not in known for run in earlier.history.runs):
            raise InputError(f"{target}: holds other results. List it among the stores, or choose another --output.")
        parts.append(earlier)
    for other in list(parts):
        parts = [
            replace(one, design=with_plain_size(one.design, other.design), plan=with_plain_size(one.plan, other.design))
            for one in parts
        ]
    for first, second in itertools.combinations(parts, 2):
        if lines := _conflicts(first, second):
            raise InputError(
                f"{first.store} and {second.store} cannot be merged:\n  "
                + "\n  ".join(sorted(lines))
                + "\nIn one of them, list both values of a setting, or run a method again with `distoi submit --redo`."
            )
    refuse_too_large(_union(part.design for part in parts))
    return parts


def _read(store: Location) -> _Part:
    refuse_unless_store(store, read_attributes(store))
    attributes = own_attributes(store) or {}
    design, plan = (with_newer_settings(Design.from_json(attributes[name]), {}) for name in ("design", "plan"))
    refuse_foreign_arrays(store, design)
    for label in design.variants:
        if before_redo(label) in design.variants:
            raise InputError(f"{store}: the redo of {label} has not finished. Submit its sweep again first.")
    return _Part(store, attributes, design, plan, History.from_attributes(attributes))


def _conflicts(first: _Part, second: _Part) -> list[str]:
    wording = f"{{}} in {_unbraced(first.store)}, {{}} in {_unbraced(second.store)}"
    lines = problem_conflicts(first.design, second.design, wording)
    for label in first.design.variants.keys() & second.design.variants.keys():
        one, other = first.design.variants[label], second.design.variants[label]
        found = method_conflicts(one, other, wording)
        if one.is_same_method(other):  # a function with **keywords has only the options that it was given
            extra = other.settings.values.keys() - one.settings.values.keys()
            found += [f"{name}: {wording.format('not given', repr(other.settings.values[name][0]))}" for name in extra]
        pairs = zip(*(read_points(part.arrays, label) for part in (first, second)), strict=False)
        if not found and any(one != other for one, other in pairs):
            found.append("search: its points differ, as an adaptive search's do on other problems or seeds")
        files, others = (part.history.own_files.get(label, {}) for part in (first, second))
        by_path = {
            file.path: file for file in others.values()
        }  # a name is relative to a project, which may lie anywhere
        found += [
            f"{file.path}: the method uses this, with the checksum {wording.format(file.checksum, twin.checksum)}"
            for name, file in files.items()
            if (twin := others.get(name) or by_path.get(file.path)) and file.differs_from(twin)
        ]
        lines += [f"[method.{label}] {line}" for line in found]
    figures, twins = first.arrays.figures, second.arrays.figures
    lines += name_clashes(first.design, twins) + name_clashes(second.design, figures)
    return lines + [
        f"{name}: this figure of your own has other code, or is a curve in only one"
        for name in figures.keys() & twins.keys()
        if len({(one.checksum, one.steps is None) for one in (figures[name], twins[name])}) > 1
    ]


def _unbraced(store: Location) -> str:
    return str(store).replace("{", "{{").replace("}", "}}")


def _union(designs: Iterable[Design]) -> Design:
    """Names keep the order in which they first appear."""
    return functools.reduce(lambda so_far, design: merged(design, so_far), designs)


def _swept_as(design: Design, plan: Design) -> Design:
    """Two plans may each list one value of a dimension."""

    def swept(settings: Settings, whole: Settings) -> Settings:
        return replace(settings, swept=whole.swept & frozenset(settings.values))

    variants = {
        label: replace(one, settings=swept(one.settings, design.variants[label].settings))
        for label, one in plan.variants.items()
    }
    return replace(plan, shared=swept(plan.shared, design.shared), variants=variants)


def _join(parts: Sequence[_Part], target: Location) -> None:
    history, sources = History(), []
    for part in parts:
        if changes := version_changes(history.versions, part.history.versions):
            note(changes)
        sources.append(Source(part.arrays, part.design.variants, history.add_runs(part.history.runs)))
        for label, files in part.history.own_files.items():
            history.own_files[label] = files | history.own_files.get(label, {})
    design = _union(part.design for part in parts)
    plan = _union(_swept_as(design, part.plan) for part in parts)
    for label, variant in design.variants.items():
        holders = [part for part in parts if label in part.design.variants]
        unknown = [str(part.store) for part in holders if part.history.runs[0]["time"] is None]
        if variant.checksum and unknown and len(holders) > 1:
            note(f"[method.{label}] {some(unknown)} began before distoi recorded the files that a method reads.")
    extents = {axis: max(source.arrays.extents[axis] for source in sources) for axis in sources[0].arrays.extents}
    attributes = parts[0].attributes | {"design": design.to_json(), "plan": plan.to_json()} | history.to_attributes()
    lay_out(target, design, extents, attributes, sources)
