"""Getting a store ready for a sweep: created, resumed, extended, or with a method set aside to be run again."""

import json
import shlex
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from distoi.methods.own.used_files import edited_files
from distoi.support.errors import InputError
from distoi.support.location import Location
from distoi.support.wording import some
from distoi.sweep.design.axes import Design
from distoi.sweep.design.plan import Plan
from distoi.sweep.design.sweep_file import refuse_too_large
from distoi.sweep.store import schema
from distoi.sweep.store.carrying import Source
from distoi.sweep.store.history import History, version_changes
from distoi.sweep.store.layout import lay_out, own_attributes, recover, refuse_foreign_arrays
from distoi.sweep.store.merging_designs import (
    merged,
    method_conflicts,
    name_clashes,
    problem_conflicts,
    with_newer_settings,
    with_plain_size,
)
from distoi.sweep.store.reader import current_arrays
from distoi.sweep.store.writer import ResultArrays
from distoi.version import library_versions


@dataclass(frozen=True)
class Stored:
    """A store as a submit finds it."""

    #: With each method that is to be run again under the name of its earlier trials.
    design: Design
    #: The part of it that stays.
    kept: Design
    history: History
    notes: list[str]


def before_redo(label: str) -> str:
    """A method's earlier trials stay under this name until the new ones have run, so a redo cut short loses neither."""
    return f"{label} (before redo)"


def examine(store: Location, plan: Plan, overwrite: bool, redo: Collection[str]) -> Stored | None:
    """None where there is nothing to keep. Refuses a store that the plan would damage."""
    if (attributes := own_attributes(store, overwrite)) is None:
        return None
    design = with_plain_size(
        with_newer_settings(Design.from_json(attributes["design"]), plan.sweep.models), plan.design
    )
    history, arrays = History.from_attributes(attributes), ResultArrays(current_arrays(store), design)
    conflicts, notes = problem_conflicts(design, plan.design), list[str]()
    renamed, dropped, changed = dict[str, str](), set[str](), list[str]()
    for label in [label for label in plan.design.variants if label in design.variants]:
        old, new = design.variants[label], plan.design.variants[label]
        parcel = plan.sweep.parcels.get(label)
        edits, unchecked = edited_files(history.own_files.get(label, {}), Path(parcel.home)) if parcel else ([], [])
        found = method_conflicts(old, new) + [f"{path}: the method uses this, and it changed" for path in edits]
        has_new_code = bool(edits) or (bool(old.checksum) and not old.is_same_method(new))
        if label in redo and before_redo(label) not in design.variants and arrays.has_done(label):
            renamed[label] = before_redo(label)
        elif (found and label in redo) or (has_new_code and not arrays.has_done(label)):
            dropped.add(label)  # a draft: the start of a redo, or code that has never given a result
        else:
            conflicts += [f"[method.{label}] {line}" for line in found]
            changed += [label] * bool(found)
            notes += [f"[method.{label}] used {some(unchecked)}, which cannot be checked here."] * bool(unchecked)
    if conflicts:
        raise InputError(_disagreement(plan, store, conflicts, changed))
    design = replace(design, variants={renamed.get(label, label): old for label, old in design.variants.items()})
    kept = replace(design, variants={label: old for label, old in design.variants.items() if label not in dropped})
    refuse_too_large(whole := merged(kept, plan.design))
    if clashes := name_clashes(whole, arrays.figures) + [
        f"[metrics] {name}: a method's details have that name. Rename the metric"
        for name in plan.sweep.metrics
        if name in arrays.figures and not arrays.figures[name].checksum
    ]:
        raise InputError(_disagreement(plan, store, clashes, []))
    history.own_files = {renamed.get(label, label): files for label, files in history.own_files.items()}
    notes += [
        f"The earlier trials of {label} ({kept.trial_count(before_redo(label)):,}) stay as '{before_redo(label)}' "
        f"until the new ones ({plan.design.trial_count(label):,}) have run."
        for label in plan.design.variants
        if before_redo(label) in kept.variants
    ]
    notes.append(version_changes(history.versions, library_versions(history.versions)))
    return Stored(design, kept, history.of_methods(kept.variants), list(filter(None, notes)))


def _disagreement(plan: Plan, store: Location, conflicts: list[str], methods: list[str]) -> str:
    flags = " ".join(f"--redo {shlex.quote(label)}" for label in methods)
    of_methods = f"replace the method's trials with {flags}, give it a new name to keep both, " * bool(methods)
    return (
        f"{plan.sweep.path} no longer agrees with the results in {store}:\n  "
        + "\n  ".join(sorted(conflicts))
        + f"\nUndo the change, list both values of a setting to keep both, {of_methods}choose another --output, "
        "or discard the stored results with --overwrite."
    )


def prepare(store: Location, plan: Plan, overwrite: bool, redo: Collection[str]) -> ResultArrays:
    """The caller holds the store's lease."""
    recover(store)
    if (stored := examine(store, plan, overwrite, redo)) is None:
        return lay_out(store, plan.design, plan.extents, _attributes(plan, plan.design, History()), [])
    design, old = merged(stored.kept, plan.design), ResultArrays(store, stored.design)
    extents = {axis: max(size, old.extents[axis]) for axis, size in plan.extents.items()}
    attributes = _attributes(plan, design, stored.history)
    if stored.kept == stored.design and extents == old.extents and _same_layout(old, design):
        arrays = ResultArrays(store, design)
        if "runs" not in arrays.attributes:  # which is written last, so a crash leaves this to be done again
            arrays.add_first_run()
        arrays.drop_unfinished()
        arrays.describe(attributes)
        arrays.fill_copies()
        return arrays
    refuse_foreign_arrays(store, stored.design)
    source = Source(old, stored.kept.variants, range(len(stored.history.runs)))
    return lay_out(store, design, extents, attributes, [source])


def finish_redo(store: Location, arrays: ResultArrays, plan: Plan) -> list[str]:
    """Drops the earlier trials of each method whose new ones have all been tried. Returns those that all failed."""
    design, history = arrays.design, History.from_attributes(arrays.attributes)
    redone = [label for label in plan.design.variants if before_redo(label) in design.variants]
    failed = [label for label in redone if not arrays.has_done(label)]
    if replaced := {before_redo(label) for label in redone if label not in failed}:
        refuse_foreign_arrays(store, design)
        kept = replace(design, variants={label: one for label, one in design.variants.items() if label not in replaced})
        source = Source(arrays, kept.variants, range(len(history.runs)))
        lay_out(store, kept, arrays.extents, _attributes(plan, kept, history.of_methods(kept.variants)), [source])
    return failed


def _same_layout(old: ResultArrays, new: Design) -> bool:
    return (
        list(old.design.axes.items()) == list(new.axes.items())
        and all(
            old.design.variants[label].settings.swept == new.variants[label].settings.swept for label in new.variants
        )
        and all(name in old for name in schema.variables(new).keys() - {"from_run"})
    )


def _attributes(plan: Plan, design: Design, history: History) -> dict[str, Any]:
    return {
        "distoi_format": schema.FORMAT,
        "sweep": plan.sweep.text,
        "sweep_name": plan.sweep.path.stem,
        "versions": json.dumps(library_versions()),
        "design": design.to_json(),
        "plan": plan.design.to_json(),
    } | history.to_attributes()
