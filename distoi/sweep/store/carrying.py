"""Carrying results from the cells of other stores, or of an older layout, into a new layout."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distoi.sweep.design.axes import Design
from distoi.sweep.store import schema
from distoi.sweep.store.merging_designs import origins
from distoi.sweep.store.points import read_points, write_points
from distoi.sweep.store.writer import ResultArrays

Region = tuple[slice, ...]


@dataclass(frozen=True)
class Source:
    arrays: ResultArrays
    #: The methods to carry over.
    labels: Collection[str]
    #: The new number of each of its runs.
    runs: Sequence[int]


def carry_over(sources: Sequence[Source], new: ResultArrays) -> None:
    """One chunk of the new layout at a time. A cell comes from the first source in which it is done, or else ran."""
    readers = [_Reader(source, new.design) for source in sources]
    whole = tuple(map(slice, new.design.shape))
    owners, best = np.full(new.design.shape, -1, np.int32), np.zeros(new.design.shape, np.int8)
    for number, reader in enumerate(readers):
        status = reader.read("status", whole, np.zeros_like(best))
        worth = (status != 0).astype(np.int8) + (status == schema.DONE)
        owners[worth > best], best = number, np.maximum(best, worth)
    for name in new.variables:
        target, count = new[name], len(schema.dimensions(new.design, name))
        for corner in itertools.product(*map(range, [0] * count, target.shape, target.chunks)):
            region = tuple(slice(start, start + size) for start, size in zip(corner, target.chunks, strict=False))
            if name != "truth" and owners[region].max() < 0:
                continue
            block = target[region]
            blank = block.copy()
            for number, reader in enumerate(readers):
                # Trials share a truth, so any source that has it will do.
                wanted = np.isnan(block).all(axis=(-2, -1)) if name == "truth" else owners[region] == number
                if wanted.any():
                    block[wanted] = reader.read(name, region, blank.copy())[wanted]
            target[region] = block
    for label in new.design.variants:
        held = [read_points(source.arrays, label) for source in sources if label in source.labels]
        write_points(new, label, max(held, key=len, default=[]))


def figures_of(sources: Sequence[Source]) -> dict[str, schema.OwnFigure]:
    """Those of the user's own that the methods to be carried over have."""
    figures: dict[str, schema.OwnFigure] = {}
    for source in sources:
        old = source.arrays
        for name, figure in old.figures.items():
            cells = (old[name][old.design.cells_of(label)] for label in source.labels)
            if set(source.labels) == set(old.design.variants) or not all(np.isnan(one).all() for one in cells):
                steps = figure.steps and max(old[name].shape[-1], figures.get(name, figure).steps or 0)
                figures[name] = figure._replace(steps=steps)
    return figures


class _Reader:
    """Shows one source in the new layout."""

    def __init__(self, source: Source, design: Design) -> None:
        self._old, self._runs, self._design = source.arrays, np.array(source.runs), design
        self._places = [
            {axis: origins(self._old.design, design, label, axis) for axis in design.axes} for label in source.labels
        ]
        self._names = {name for name in self._old.variables if name in self._old}

    def read(self, name: str, region: Region, block: np.ndarray) -> np.ndarray:
        """Into a blank block."""
        axes, old_axes = schema.dimensions(self._design, name), schema.dimensions(self._old.design, name)
        for places in self._places if name in self._names else ():
            parts = {axis: places[axis][part] for axis, part in zip(axes, region, strict=True)}
            _fill(block, parts, self._old[name], old_axes)
        if name == "from_run":  # a store that lacks the variable has one run in its history
            block[...] = self._runs[np.nan_to_num(block).astype(int)]
        return block


def _fill(block: np.ndarray, places: dict[str, np.ndarray], old: Any, old_axes: list[str]) -> None:
    """`places` gives, along each axis of `block`, the position in `old` or −1."""
    held = {axis: np.flatnonzero(place >= 0) for axis, place in places.items()}
    if not all(map(len, held.values())):
        return
    picked = {axis: np.unique(places[axis][held[axis]], return_inverse=True) for axis in old_axes if axis in places}
    # A dimension that has gone was only a discarded method's, so the others repeat along it.
    values = old.oindex[tuple(picked[axis][0] if axis in picked else 0 for axis in old_axes)]
    values = values[np.ix_(*(inverse for _, inverse in picked.values()))]
    values = np.expand_dims(values, [at for at, axis in enumerate(places) if axis not in old_axes])
    cells: tuple[Any, ...] = (*np.ix_(*held.values()), *map(slice, old.shape[len(old_axes) :]))
    block[cells] = values
