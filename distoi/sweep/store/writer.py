"""The zarr arrays of a result store: creating them, filling cells, and copying cells to a new layout."""

import itertools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numcodecs
import numpy as np
import zarr
from zarr.core.buffer import Buffer

from distoi.support.disk_zarr import DiskStore
from distoi.support.location import Location, write_durably
from distoi.sweep.design.axes import Design
from distoi.sweep.design.backlog import Cell
from distoi.sweep.design.trial import Record
from distoi.sweep.store import schema
from distoi.sweep.store.merging_designs import origins


class _DurableStore(DiskStore):
    """Zarr's own writes are not synced, so after a power cut `status` could be ahead of the data."""

    async def set(self, key: str, value: Buffer) -> None:
        write_durably(self.root / key, value.to_bytes())


class ResultArrays:
    def __init__(self, location: Location, design: Design) -> None:
        self.design = design
        self._store = _DurableStore(location.path) if location.is_local else location.zarr_store()
        self._group = zarr.open_group(self._store, mode="a", zarr_format=2, use_consolidated=False)
        self._arrays: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._arrays:
            self._arrays[name] = self._group[name]
        return self._arrays[name]

    def __contains__(self, name: str) -> bool:
        return name in self._group

    @property
    def extents(self) -> dict[str, int]:
        """As in `Plan`."""
        planes = self["plane_wavelength"].shape[-1] if "plane_wavelength" in self else 1
        return dict(zip(("plane", "y", "x"), (planes, *self["reconstruction"].shape[-2:]), strict=True))

    def create(self, extents: Mapping[str, int]) -> None:
        for name in self.design.axes:
            values = self.design.coordinate(name)
            attributes = {"_ARRAY_DIMENSIONS": [name], **schema.COORDINATES.get(name, {})}
            self._create(name, values.shape, values.shape, values.dtype, None, attributes)[:] = values
        for name, variable in schema.variables(self.design).items():
            sizes = {axis: len(self.design.axes[axis]) for axis in schema.dimensions(self.design, name)}
            pixels = tuple(extents[axis] for axis in variable.axes)
            attributes = {
                "_ARRAY_DIMENSIONS": [*sizes, *variable.axes],
                "long_name": variable.long_name,
            }
            attributes |= {} if variable.dtype is str else {"units": variable.units}
            fill = None if variable.dtype is str else variable.empty  # xarray would turn "" into NaN
            shape = (*sizes.values(), *pixels)
            self._create(name, shape, schema.chunk_shape(sizes, pixels), variable.dtype, fill, attributes)

    def _create(self, name: str, shape: Any, chunks: Any, dtype: Any, fill: Any, attributes: Any) -> Any:
        return self._group.create_array(
            name,
            shape=shape,
            chunks=chunks,
            dtype=dtype,
            fill_value=fill,
            attributes=attributes,
            compressors=numcodecs.Zstd(level=1),
            config={"write_empty_chunks": fill is None},
        )

    def describe(self, attributes: Mapping[str, Any]) -> None:
        self._group.attrs.put(dict(attributes))
        with warnings.catch_warnings(action="ignore"):  # about the private folder, which is not zarr
            zarr.consolidate_metadata(self._store, zarr_format=2)

    def commit(self, finished: Sequence[tuple[Cell, Record]]) -> None:
        """Write a batch, reading and writing each chunk that it touches once."""
        spread = [(cell, record) for first, record in finished for cell in self._positions(first)]
        cells, axes = np.array([cell for cell, _ in spread]), list(self.design.axes)
        for name, variable in schema.variables(self.design).items():
            own, empty = cells[:, [axes.index(axis) for axis in schema.dimensions(self.design, name)]], variable.empty
            if name == "status":
                values = [schema.FAILED if record.failed else schema.DONE for _, record in spread]
            else:
                values = [record.values.get(name, empty) for _, record in spread]
            if name == "truth":  # trials share a truth, so one that failed must not blank it
                rows = [row for row, value in enumerate(values) if value is not empty]
                own, values = own[rows], [values[row] for row in rows]
            self._put(self[name], own, values)

    def _positions(self, cell: Cell) -> Iterable[tuple[Any, ...]]:
        if slice(None) not in cell:
            return (cell,)
        sizes = self.design.shape
        return itertools.product(
            *(range(n) if isinstance(at, slice) else (at,) for at, n in zip(cell, sizes, strict=True))
        )

    @staticmethod
    def _put(array: Any, cells: np.ndarray, values: Sequence[Any]) -> None:
        chunks = np.array(array.chunks[: cells.shape[1]])
        numbers = np.ravel_multi_index(tuple((cells // chunks).T), array.cdata_shape[: len(chunks)])
        # A result that repeats along a dimension counts as done by its first cell, so that one goes last.
        for number in np.unique(numbers)[::-1]:
            rows = np.flatnonzero(numbers == number).tolist()
            corner = cells[rows[0]] // chunks * chunks
            region = tuple(slice(start, start + size) for start, size in zip(corner, chunks, strict=True))
            block, inside = array[region], cells[rows] - corner
            if block.ndim == len(chunks):
                fresh = np.array([values[row] for row in rows], block.dtype)
                if np.array_equal(block[tuple(inside.T)], fresh, equal_nan=block.dtype.kind == "f"):
                    continue
                block[tuple(inside.T)] = fresh
            else:
                for row, cell in zip(rows, inside.tolist(), strict=True):
                    block[tuple(cell)] = np.nan
                    block[(*cell, *map(slice, np.shape(values[row])))] = values[row]
            array[region] = block

    def copy_from(self, old: "ResultArrays", labels: Iterable[str]) -> None:
        """Carry every stored cell of these methods over, one chunk of the new layout at a time."""
        maps = {
            label: {axis: origins(old.design, self.design, label, axis) for axis in self.design.axes}
            for label in labels
        }
        for name in schema.variables(self.design):
            if name not in old:
                continue
            target, axes = self[name], schema.dimensions(self.design, name)
            old_axes = schema.dimensions(old.design, name)
            for corner in itertools.product(*map(range, [0] * len(axes), target.shape, target.chunks)):
                region = tuple(slice(start, start + size) for start, size in zip(corner, target.chunks, strict=False))
                block = target[region]
                for by_axis in maps.values():
                    sources = {axis: by_axis[axis][part] for axis, part in zip(axes, region, strict=True)}
                    _fill(block, sources, old[name], old_axes)
                target[region] = block


def _fill(block: np.ndarray, sources: dict[str, np.ndarray], old: Any, old_axes: list[str]) -> None:
    """`sources` gives, along each axis of `block`, the position in `old` or −1."""
    held = {axis: np.flatnonzero(source >= 0) for axis, source in sources.items()}
    if not all(map(len, held.values())):
        return
    picked = {axis: np.unique(sources[axis][held[axis]], return_inverse=True) for axis in old_axes if axis in sources}
    # A dimension that has gone was only a discarded method's, so the others repeat along it.
    values = old.oindex[tuple(picked[axis][0] if axis in picked else 0 for axis in old_axes)]
    values = values[np.ix_(*(inverse for _, inverse in picked.values()))]
    values = np.expand_dims(values, [at for at, axis in enumerate(sources) if axis not in old_axes])
    cells: tuple[Any, ...] = (*np.ix_(*held.values()), *map(slice, old.shape[len(old_axes) :]))
    block[cells] = values
