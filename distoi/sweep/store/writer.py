"""The zarr arrays of a result store: creating them, and filling their cells."""

import contextlib
import itertools
import json
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numcodecs
import numpy as np
import zarr
from zarr.core.buffer import Buffer

from distoi.support.disk_zarr import DiskStore
from distoi.support.location import Location, write_durably
from distoi.sweep.design.axes import Design
from distoi.sweep.design.backlog import Cell
from distoi.sweep.design.search import POINT
from distoi.sweep.design.trial import Record
from distoi.sweep.store import schema
from distoi.sweep.store.copies import copied_cells, standing_cells
from distoi.sweep.store.reader import UNFINISHED_FIGURES

_STEPS_PER_CHUNK = 256


class _DurableStore(DiskStore):
    """Zarr's own writes are not synced, so after a power cut `status` could be ahead of the data."""

    async def set(self, key: str, value: Buffer) -> None:
        write_durably(self.root / key, value.to_bytes())


class ResultArrays:
    def __init__(self, location: Location, design: Design) -> None:
        self.design, self._location = design, location
        self._store = _DurableStore(location.path) if location.is_local else location.zarr_store()
        self._group = zarr.open_group(self._store, mode="a", zarr_format=2, use_consolidated=False)
        self._arrays: dict[str, Any] = {}
        #: The user's own. Each is named in the attributes only once its array is whole.
        self.figures = {
            name: schema.OwnFigure(**one) for name, one in json.loads(self.attributes.get("own_figures", "{}")).items()
        }

    def __getitem__(self, name: str) -> Any:
        if name not in self._arrays:
            self._arrays[name] = self._group[name]
        return self._arrays[name]

    def __contains__(self, name: str) -> bool:
        with contextlib.suppress(KeyError):
            return self[name] is not None
        return False

    @property
    def extents(self) -> dict[str, int]:
        """As in `Plan`."""
        counts = (self[name].shape[-1] if name in self else 1 for name in ("plane_wavelength", "epoch_mjd"))
        return dict(zip(("plane", "epoch", "y", "x"), (*counts, *self["reconstruction"].shape[-2:]), strict=True))

    @property
    def attributes(self) -> dict[str, Any]:
        return dict(self._group.attrs)

    @property
    def variables(self) -> dict[str, schema.Variable]:
        """In the order of writing."""
        return {name: figure.variable(name) for name, figure in self.figures.items()} | schema.variables(self.design)

    def has_done(self, label: str) -> bool:
        """Whether any trial of the method has succeeded."""
        return bool((self["status"][self.design.cells_of(label)] == schema.DONE).any())

    def create(self, extents: Mapping[str, int]) -> None:
        for name in self.design.axes:
            values = self.design.coordinate(name)
            attributes = {"_ARRAY_DIMENSIONS": [name], **schema.COORDINATES.get(name, {})}
            self._create(name, values.shape, values.shape, values.dtype, None, attributes)[:] = values
        for name, variable in schema.variables(self.design).items():
            self._create_variable(name, variable, extents)
        self._mark_copies()
        for name, has_text in self.design.searched.items():
            shape = len(self.design.axes["method"]), len(self.design.axes[POINT])
            attributes = {"_ARRAY_DIMENSIONS": ["method", POINT], "long_name": f"{name}, as searched"}
            self._create(name, shape, shape, str if has_text else np.float64, None if has_text else np.nan, attributes)

    def make_room(self, figures: Mapping[str, schema.OwnFigure]) -> None:
        """For figures that are new, and for curves that have grown."""
        if figures == self.figures:
            return
        self._location.write_json(UNFINISHED_FIGURES, {"names": list(figures)})
        for name, figure in figures.items():
            if name not in self.figures:
                self._create_variable(name, figure.variable(name), {name + schema.STEP: figure.steps or 0})
            elif figure.steps and figure.steps > self[name].shape[-1]:
                self[name].resize((*self.design.shape, figure.steps))
        self.figures = dict(figures)
        self.describe({})
        self._location.remove(UNFINISHED_FIGURES)

    def drop_figure(self, name: str) -> None:
        self._location.write_json(UNFINISHED_FIGURES, {"names": [name]})
        del self.figures[name]
        self.describe({})
        self.drop_unfinished()

    @property
    def unfinished(self) -> set[str]:
        """The arrays of figures that were being made or dropped, as at a crash."""
        return set((self._location.read_json(UNFINISHED_FIGURES) or {}).get("names", ())) - self.figures.keys()

    def drop_unfinished(self) -> None:
        if names := self.unfinished:
            for name in names:
                self._arrays.pop(name, None)
                self._location.remove(name)
            self.describe({})
        self._location.remove(UNFINISHED_FIGURES)

    def add_first_run(self) -> None:
        """To a store of 1.1.0, whose trials count as those of one run."""
        status = self["status"][...]
        self._create_variable("from_run", schema.ALL_VARIABLES["from_run"], {})[...] = np.where(status, 0, np.nan)

    def _create_variable(self, name: str, variable: schema.Variable, extents: Mapping[str, int]) -> Any:
        sizes = {axis: len(self.design.axes[axis]) for axis in schema.dimensions(self.design, name)}
        pixels = tuple(extents[axis] for axis in variable.axes)
        attributes = {"_ARRAY_DIMENSIONS": [*sizes, *variable.axes], "long_name": variable.long_name}
        attributes |= {} if variable.dtype is str else {"units": variable.units}
        fill = None if variable.dtype is str else variable.empty  # xarray would turn "" into NaN
        shape = (*sizes.values(), *pixels)
        room = (_STEPS_PER_CHUNK,) if name not in schema.ALL_VARIABLES and pixels else pixels  # a curve may grow
        return self._create(name, shape, schema.chunk_shape(sizes, room), variable.dtype, fill, attributes)

    def _mark_copies(self) -> None:
        copies = copied_cells(self.design, self.design.axes, np.zeros(self.design.shape, np.int8))
        attributes = {"_ARRAY_DIMENSIONS": list(self.design.axes), **schema.IS_COPY_ATTRIBUTES}
        self._create(schema.IS_COPY, copies.shape, copies.shape, np.float32, np.nan, attributes)[...] = copies

    def _create(self, name: str, shape: Any, chunks: Any, dtype: Any, fill: Any, attributes: Any) -> Any:
        self._arrays[name] = self._group.create_array(
            name,
            shape=shape,
            chunks=chunks,
            dtype=dtype,
            fill_value=fill,
            attributes=attributes,
            overwrite=name in self,
            compressors=numcodecs.Zstd(level=1),
            config={"write_empty_chunks": fill is None},
        )
        return self._arrays[name]

    def describe(self, attributes: Mapping[str, Any]) -> None:
        self._group = self._group.update_attributes(self._with_figures(attributes))
        with warnings.catch_warnings(action="ignore"):  # about the private folder, which is not zarr
            zarr.consolidate_metadata(self._store, zarr_format=2)

    def _with_figures(self, attributes: Mapping[str, Any]) -> dict[str, Any]:
        figures = json.dumps({name: figure._asdict() for name, figure in sorted(self.figures.items())})
        return self.attributes | dict(attributes) | {"own_figures": figures}

    def commit(self, finished: Sequence[tuple[Cell, Record]], run: int) -> None:
        """A batch that this run made."""
        marks = {False: {"status": schema.DONE, "from_run": run}, True: {"status": schema.FAILED, "from_run": run}}
        self.put([(cell, record.values | marks[record.failed]) for cell, record in finished], self.variables)

    def put(self, trials: Sequence[tuple[Cell, Mapping[str, Any]]], names: Iterable[str]) -> None:
        """Writes these variables, reading and writing each chunk that it touches once."""
        spread = [(cell, given) for first, given in trials for cell in self._positions(first)]
        cells, variables = np.array([cell for cell, _ in spread]), self.variables
        for name in names:
            own, empty = cells[:, self._axes_of(name)], variables[name].empty
            values = [given.get(name, empty) for _, given in spread]
            if name == "truth":  # trials share a truth, so one that failed must not blank it
                rows = [row for row, value in enumerate(values) if value is not empty]
                own, values = own[rows], [values[row] for row in rows]
            self._put(self[name], own, values)

    def take(self, name: str, cells: np.ndarray) -> list[Any]:
        """The variable in each of the cells."""
        found: dict[int, Any] = {}
        for rows, region, inside in _by_chunk(self[name], cells[:, self._axes_of(name)]):
            found.update(zip(rows, self[name][region][tuple(inside.T)], strict=True))
        return [found[row] for row in range(len(cells))]

    def _positions(self, cell: Cell) -> Iterable[tuple[Any, ...]]:
        if slice(None) not in cell:
            return (cell,)
        sizes = self.design.shape
        return itertools.product(
            *(range(n) if isinstance(at, slice) else (at,) for at, n in zip(cell, sizes, strict=True))
        )

    @staticmethod
    def _put(array: Any, cells: np.ndarray, values: Sequence[Any] | np.ndarray) -> None:
        for rows, region, inside in _by_chunk(array, cells):
            block = array[region]
            if block.ndim == cells.shape[1]:
                fresh = np.array([values[row] for row in rows], block.dtype)
                if np.array_equal(block[tuple(inside.T)], fresh, equal_nan=block.dtype.kind == "f"):
                    continue
                block[tuple(inside.T)] = fresh
            else:
                for row, cell in zip(rows, inside.tolist(), strict=True):
                    block[tuple(cell)] = np.nan
                    block[(*cell, *map(slice, np.shape(values[row])))] = values[row]
            array[region] = block

    def fill_copies(self) -> None:
        """Puts each trial that is done into those of its cells that lack it, as ones do that are new to the layout."""
        status = self["status"][...]
        standing = standing_cells(self.design, self.design.axes, status)
        lacking = (status != schema.DONE) & (status.ravel()[standing] == schema.DONE)
        cells, origins = np.argwhere(lacking), np.column_stack(np.unravel_index(standing[lacking], status.shape))
        for name in self.variables if len(cells) else ():
            array, own = self[name], self._axes_of(name)
            for rows, region, inside in _by_chunk(array, origins[:, own]):
                self._put(array, cells[rows][:, own], array[region][tuple(inside.T)])

    def _axes_of(self, name: str) -> list[int]:
        return [list(self.design.axes).index(axis) for axis in schema.dimensions(self.design, name)]


def _by_chunk(array: Any, cells: np.ndarray) -> Iterator[tuple[list[int], tuple[slice, ...], np.ndarray]]:
    """For each chunk that holds some of the cells: their rows, its region, and their places within it."""
    chunks = np.array(array.chunks[: cells.shape[1]])
    numbers = np.ravel_multi_index(tuple((cells // chunks).T), array.cdata_shape[: len(chunks)])
    for number in np.unique(numbers):
        rows = np.flatnonzero(numbers == number).tolist()
        corner = cells[rows[0]] // chunks * chunks
        yield rows, tuple(map(slice, corner, corner + chunks)), cells[rows] - corner
