"""Joining the design in a store with that of a sweep file that has since been edited, or of another store."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from distoi.methods.registry import METHODS, Model
from distoi.rasters.sources import DEFAULT_SHAPE
from distoi.sweep.design.axes import Design, Settings, Value, Variant
from distoi.sweep.design.sweep_file import KINDS
from distoi.sweep.store import schema

_KINDS = {"ratio": "a simulation on a grid", "like": "a simulation of an array", "data": "a sweep over observations"}
#: How a conflict names its two sides.
_STORED_AND_NOW = "stored {}, now {}"


def problem_conflicts(stored: Design, wanted: Design, wording: str = _STORED_AND_NOW) -> list[str]:
    """Each change that would make the stored results of every method mean something else, as a line for the user."""
    if stored.kind != wanted.kind:
        return [f"[sweep] kind: {wording.format(_KINDS[stored.kind], _KINDS[wanted.kind])}"]
    return [f"[sweep] {line}" for line in _changes(stored.shared, wanted.shared, frozenset(), wording)] + [
        f"{name}: the file's content changed (checksum {wording.format(stored.inputs[name], checksum)})"
        for name, checksum in wanted.inputs.items()
        if stored.inputs.get(name, checksum) != checksum
    ]


def method_conflicts(old: Variant, new: Variant, wording: str = _STORED_AND_NOW) -> list[str]:
    """The same for the results of one method."""
    if old.use == new.use and old.checksum != new.checksum:
        return [f"{new.use}: the code changed (checksum {wording.format(old.checksum, new.checksum)})"]
    if not old.is_same_method(new):
        return [f"use: {wording.format(repr(old.use), repr(new.use))}"]
    if str(old.search) != str(new.search):
        return [f"search: {wording.format(old.search or 'none', new.search or 'none')}"]
    free = METHODS[new.use].options.execution if new.use in METHODS else frozenset()
    dropped = old.settings.values.keys() - new.settings.values.keys()
    lines = [f"{name}: {wording.format(repr(old.settings.values[name][0]), 'not given')}" for name in dropped]
    return lines + _changes(old.settings, new.settings, free, wording)


def name_clashes(design: Design, figures: Collection[str]) -> list[str]:
    """Where a store's own figures have a name that this design needs for a dimension or a searched option."""
    needed = {*design.axes, *design.searched, *schema.variables(design)}
    return [
        f"{name}: stored as a figure of your own, so no setting can have that name"
        for name in figures
        if needed & {name, name + schema.STEP}
    ]


def _changes(old: Settings, new: Settings, free: frozenset[str], wording: str) -> list[str]:
    fixed = (old.values.keys() & new.values.keys()) - old.swept - new.swept - free
    now = {name: repr(new.values[name][0]) for name in fixed if old.values[name] != new.values[name]}
    return [f"{name}: {wording.format(repr(old.values[name][0]), value)}" for name, value in now.items()]


def with_newer_settings(stored: Design, models: Mapping[str, Model]) -> Design:
    """A setting that is newer than a store takes the value there that gives the old behaviour.

    `models` has those of users' own methods.
    """

    def filled(settings: Settings, model: Model, searched: Collection[str] = ()) -> Settings:
        defaults = {name: (value,) for name, value in model.values_in_older_stores().items() if name not in searched}
        return Settings(defaults | dict(settings.values), settings.swept)

    variants = dict(stored.variants)
    for label, old in stored.variants.items():
        if model := METHODS[old.use].options if old.use in METHODS else models.get(label):
            variants[label] = replace(old, settings=filled(old.settings, model, old.search.space if old.search else ()))
    return Design(filled(stored.shared, KINDS[stored.kind].settings), variants, stored.inputs)


def with_plain_size(stored: Design, wanted: Design) -> Design:
    """Built-in images with no `size` are 16×16, and say so once the file starts to give sizes."""
    values = stored.shared.values
    if stored.kind != "ratio" or stored.inputs or values["size"] != ("auto",) or "auto" in wanted.shared.values["size"]:
        return stored
    return replace(stored, shared=Settings({**values, "size": (DEFAULT_SHAPE[0],)}, stored.shared.swept))


def merged(stored: Design, wanted: Design) -> Design:
    """Everything in either: the file's values first, then those that it no longer lists."""
    variants = dict(wanted.variants)
    for label, old in stored.variants.items():
        new = variants.get(label, old)
        variants[label] = replace(new, settings=_union(old.settings, new.settings), seeds=_joined(old.seeds, new.seeds))
    return Design(_union(stored.shared, wanted.shared), variants, {**stored.inputs, **wanted.inputs})


def _union(old: Settings, new: Settings) -> Settings:
    swept = old.swept | new.swept
    values = {
        name: _joined(old.values.get(name, ()), new.values.get(name, ())) for name in {**new.values, **old.values}
    }
    # Only a setting of how to compute can differ here. Should it become a dimension, the cells claim neither value.
    values |= {name: ("mixed",) for name in values.keys() - swept if len(values[name]) > 1}
    return Settings(values, swept)


def _joined(old: tuple[Value, ...], new: tuple[Value, ...]) -> tuple[Value, ...]:
    return tuple(dict.fromkeys(new + old))


def origins(old: Design, new: Design, label: str, dimension: str) -> np.ndarray:
    """For each position along a dimension of `new`, where a method's results lie in `old`, or −1."""
    if not new.varies(label, dimension) or dimension not in old.values_of(
        label
    ):  # as `spikes`, before any image had them
        return np.zeros(len(new.axes[dimension]), int)
    if dimension == "method":
        held: Mapping[Value, int] = {label: old.positions["method"][label]}
    elif old.varies(label, dimension):
        held = old.positions[dimension]
    else:
        held = {old.values_of(label)[dimension][0]: 0}
    return np.array([held.get(value, -1) for value in new.axes[dimension]])
