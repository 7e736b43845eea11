"""Joining the design in a store with the design of a sweep file that has since been edited."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distoi.images.sources import DEFAULT_SHAPE
from distoi.methods.registry import METHODS
from distoi.sweep.design.axes import Design, Settings, Value
from distoi.sweep.design.sweep_file import Sweep

_KINDS = {"ratio": "is a simulation on a grid", "like": "is a simulation of an array", "data": "images observations"}


def conflicts(stored: Design, wanted: Design) -> list[str]:
    """Each change that would make stored results mean something else, as a line for the user."""
    if stored.kind != wanted.kind:
        return [f"the stored sweep {_KINDS[stored.kind]}, and this one {_KINDS[wanted.kind]}"]
    found = [f"[sweep] {line}" for line in _changes(stored.shared, wanted.shared, frozenset())]
    for label in stored.variants.keys() & wanted.variants.keys():
        old, new = stored.variants[label], wanted.variants[label]
        if old.use == new.use and old.checksum != new.checksum:
            found.append(
                f"[method.{label}] {new.use}: the code changed (checksum {old.checksum}, now {new.checksum}). "
                "To keep the results of both, give the method a new name"
            )
        elif not old.is_same_method(new):
            found.append(f"[method.{label}] use: stored {old.use!r}, now {new.use!r}")
        else:
            free = frozenset[str]() if new.checksum else METHODS[new.use].options.execution
            found += [f"[method.{label}] {line}" for line in _changes(old.settings, new.settings, free)]
    for name, checksum in wanted.inputs.items():
        if stored.inputs.get(name, checksum) != checksum:
            found.append(f"{name}: the file's content changed (checksum {stored.inputs[name]}, now {checksum})")
    return sorted(found)


def _changes(old: Settings, new: Settings, free: frozenset[str]) -> list[str]:
    fixed = (old.values.keys() & new.values.keys()) - old.swept - new.swept - free
    return [
        f"{name}: stored {old.values[name][0]!r}, now {new.values[name][0]!r}"
        for name in fixed
        if old.values[name] != new.values[name]
    ] + [f"{name}: stored {old.values[name][0]!r}, now not given" for name in old.values.keys() - new.values.keys()]


def with_newer_settings(stored: Design, sweep: Sweep) -> Design:
    """A setting that is newer than a store takes the value there that gives the old behaviour."""

    def filled(settings: Settings, defaults: Mapping[str, Value]) -> Settings:
        return Settings({name: (value,) for name, value in defaults.items()} | dict(settings.values), settings.swept)

    variants = dict(stored.variants)
    for label, old in stored.variants.items():
        if model := METHODS[old.use].options if old.use in METHODS else sweep.models.get(label):
            variants[label] = replace(old, settings=filled(old.settings, model.values_in_older_stores()))
    return Design(filled(stored.shared, sweep.kind.settings.values_in_older_stores()), variants, stored.inputs)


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
    values = {name: _joined(old.values[name], now) for name, now in new.values.items()}
    # Only a setting of how to compute can differ here. Should it become a dimension, the cells claim neither value.
    values |= {name: ("mixed",) for name in values.keys() - swept if len(values[name]) > 1}
    return Settings(values, swept)


def _joined(old: tuple[Value, ...], new: tuple[Value, ...]) -> tuple[Value, ...]:
    return tuple(dict.fromkeys(new + old))


def origins(old: Design, new: Design, label: str, dimension: str) -> np.ndarray:
    """For each position along a dimension of `new`, where a method's results lie in `old`, or −1."""
    if not new.varies(label, dimension):
        return np.zeros(len(new.axes[dimension]), int)
    if dimension == "method":
        held: Mapping[Value, int] = {label: old.positions["method"][label]}
    elif old.varies(label, dimension):
        held = old.positions[dimension]
    else:
        held = {old.values_of(label)[dimension][0]: 0}
    return np.array([held.get(value, -1) for value in new.axes[dimension]])
