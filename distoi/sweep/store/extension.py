"""Getting a store ready for a sweep: created, resumed or extended, and whole at every moment.

A change of layout is built in a private folder, marked as whole, and only then copied over the old
arrays. A crash before the mark leaves the old store; after it, the next submit finishes the copy.
"""

import contextlib
import json
from dataclasses import replace
from importlib.metadata import version
from typing import Any

from distoi.support.errors import InputError
from distoi.support.location import PARTIAL, Location
from distoi.sweep.design.axes import Design
from distoi.sweep.design.plan import Plan
from distoi.sweep.design.sweep_file import refuse_too_large
from distoi.sweep.store import schema
from distoi.sweep.store.merging_designs import conflicts, merged, with_newer_settings, with_plain_size
from distoi.sweep.store.reader import PRIVATE, STAGED, STAGED_IS_WHOLE, open_results, read_attributes
from distoi.sweep.store.writer import ResultArrays
from distoi.version import fingerprint

_LIBRARIES = ("numpy", "scipy", "numba", "dask", "distributed", "zarr", "xarray")


def stored_design(store: Location, plan: Plan, overwrite: bool) -> tuple[Design, Design] | None:
    """The design in the store, if any, and the part of it that is kept. Refuses a store that the plan would damage."""
    attributes = read_attributes(store)
    if attributes is None:
        if (names := store.names()) and PRIVATE not in names:
            raise InputError(f"{store}: exists, and is not a distoi result store. Choose another --output.")
        return None
    if overwrite:
        return None
    stored = with_plain_size(with_newer_settings(Design.from_json(attributes["design"]), plan.sweep), plan.design)
    kept = _without_failed_drafts(store, stored, plan.design)
    if changes := conflicts(kept, plan.design):
        raise InputError(
            f"{plan.sweep.path} no longer agrees with the results in {store}:\n  "
            + "\n  ".join(changes)
            + "\nUndo the change, list both values to keep both, choose another --output, "
            "or discard the stored results with --overwrite."
        )
    refuse_too_large(merged(kept, plan.design))
    return stored, kept


def _without_failed_drafts(store: Location, stored: Design, wanted: Design) -> Design:
    """Code that has never given a result is free to change. A first draft's error must not cost the other results."""
    changed = [
        label
        for label, new in wanted.variants.items()
        if (old := stored.variants.get(label)) and old.checksum and not old.is_same_method(new)
    ]
    if not changed:
        return stored
    done = open_results(store.address)["status"] == schema.DONE
    drafts = [label for label in changed if not done.sel({"method": label}).any()]
    return replace(stored, variants={label: old for label, old in stored.variants.items() if label not in drafts})


def prepare(store: Location, plan: Plan, overwrite: bool) -> ResultArrays:
    """The caller holds the store's lease."""
    _finish_swap(store)
    for name in store.files():
        if name.endswith(PARTIAL) and not name.startswith(PRIVATE):
            store.remove(name)
    stored, kept = stored_design(store, plan, overwrite) or (None, None)
    design = plan.design if kept is None else merged(kept, plan.design)
    old = None if stored is None else ResultArrays(store, stored)
    held = {} if old is None else old.extents
    extents = {axis: max(size, held.get(axis, 0)) for axis, size in plan.extents.items()}
    attributes = _attributes(plan, design)

    if old is not None and kept == stored and extents == held and _same_layout(old, design):
        old.describe(attributes)
        return ResultArrays(store, design)
    outdated = [name for name in store.names() if store.read(f"{name}/.zarray")]
    if old is not None and (foreign := set(outdated) - {*old.design.axes, *schema.variables(old.design)}):
        raise InputError(
            f"{store}: holds {', '.join(sorted(foreign))}, which this distoi cannot carry into a larger store. "
            "Move that out, or upgrade distoi if a later one wrote it."
        )
    try:
        staged = ResultArrays(store / STAGED, design)
        staged.create(extents)
        if old is not None and kept is not None:
            staged.copy_from(old, kept.variants)
        staged.describe(attributes)
        store.write_json(STAGED_IS_WHOLE, {"outdated": outdated})
    except OSError:
        with contextlib.suppress(OSError):  # give a full disk its space back
            _finish_swap(store)
        raise
    _finish_swap(store)
    return ResultArrays(store, design)


def _same_layout(old: ResultArrays, new: Design) -> bool:
    return (
        list(old.design.axes.items()) == list(new.axes.items())
        and all(
            old.design.variants[label].settings.swept == new.variants[label].settings.swept for label in new.variants
        )
        and all(name in old for name in schema.variables(new))
    )


def _finish_swap(store: Location) -> None:
    """Safe to repeat from any point at which it was cut off."""
    if mark := store.read_json(STAGED_IS_WHOLE):
        for name in (".zmetadata", "status", *mark["outdated"]):
            store.remove(name)
        staged = store / STAGED
        for name in sorted(staged.files(), key=lambda name: (name == ".zmetadata", name.startswith("status/"))):
            store.write(name, staged.read(name) or b"")
        store.remove(STAGED_IS_WHOLE)
    store.remove(STAGED)


def _attributes(plan: Plan, design: Design) -> dict[str, Any]:
    return {
        "distoi_format": schema.FORMAT,
        "sweep": plan.sweep.text,
        "sweep_name": plan.sweep.path.stem,
        "versions": json.dumps({"distoi": fingerprint()} | {name: version(name) for name in _LIBRARIES}),
        "design": design.to_json(),
        "plan": plan.design.to_json(),
    }
