"""Giving a store a new layout, so that it is whole at every moment.

The layout is built in a private folder, marked as whole, and only then copied over the old arrays. A crash
before the mark leaves the old store; after it, the next writer finishes the copy.
"""

import contextlib
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

from distoi.support.errors import InputError
from distoi.support.location import PARTIAL, Location
from distoi.sweep.design.axes import Design
from distoi.sweep.store import schema
from distoi.sweep.store.carrying import Source, carry_over, figures_of
from distoi.sweep.store.reader import PRIVATE, STAGED, STAGED_IS_WHOLE, current_arrays, read_attributes
from distoi.sweep.store.writer import ResultArrays


def own_attributes(store: Location, overwrite: bool = False) -> dict[str, Any] | None:
    """Of a store that distoi can write to or copy from. None where there is nothing to keep."""
    attributes = read_attributes(store)
    if attributes is None:
        if (names := store.names()) and PRIVATE not in names:
            raise InputError(f"{store}: exists, and is not a distoi result store. Choose another --output.")
    elif overwrite and current_arrays(store).read(".zattrs"):
        return None
    elif not _has_its_layout(current_arrays(store), Design.from_json(attributes["design"])):
        raise InputError(
            f"{store}: was saved by another program, in a layout that distoi can read but not add to. "
            "Use the stores that it was made from, which `distoi merge` can join."
        )
    return attributes


def _has_its_layout(store: Location, design: Design) -> bool:
    array, attributes = store.read_json("status/.zarray"), store.read_json("status/.zattrs") or {}
    if not array or (tuple(array["shape"]), attributes.get("_ARRAY_DIMENSIONS")) != (design.shape, list(design.axes)):
        return False
    arrays = ResultArrays(store, design)
    return all(name in arrays and arrays[name][:].tolist() == design.coordinate(name).tolist() for name in design.axes)


def refuse_foreign_arrays(store: Location, design: Design) -> None:
    arrays = ResultArrays(current_arrays(store), design)
    ours = {*design.axes, *design.searched, *arrays.variables, *arrays.unfinished, schema.IS_COPY}
    if foreign := set(_array_names(current_arrays(store))) - ours:
        raise InputError(
            f"{store}: holds {', '.join(sorted(foreign))}, which this distoi cannot carry into a larger store. "
            "Move that out, or upgrade distoi if a later one wrote it."
        )


def lay_out(
    store: Location,
    design: Design,
    extents: Mapping[str, int],
    attributes: Mapping[str, Any],
    sources: Sequence[Source],
) -> ResultArrays:
    """The caller holds the store's lease, and has called `recover`. The store may be among the sources."""
    try:
        staged = ResultArrays(store / STAGED, design)
        staged.create(extents)
        staged.make_room(figures_of(sources))
        if sources:
            carry_over(sources, staged)
            staged.fill_copies()
        staged.describe({**attributes, "layout": uuid.uuid4().hex[:8]})
        store.write_json(STAGED_IS_WHOLE, {"outdated": _array_names(store)})
    except OSError:
        with contextlib.suppress(OSError):  # give a full disk its space back
            _finish_swap(store)
        raise
    _finish_swap(store)
    return ResultArrays(store, design)


def recover(store: Location) -> None:
    """Finishes or clears away whatever a crash left. The caller holds the store's lease."""
    _finish_swap(store)
    for name in store.files():
        if name.endswith(PARTIAL) and not name.startswith(PRIVATE):
            store.remove(name)


def _array_names(store: Location) -> list[str]:
    return [name for name in store.names() if store.read(f"{name}/.zarray")]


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
