"""The zarr scratch store of one solve.

Every iteration writes chunks of its own, and never touches those that it reads. A task that runs twice
therefore writes the same bytes twice, and a solve that dies leaves its last checkpoint whole.
"""

import functools
import io
import itertools
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr

from distoi.support.location import Location
from distoi.tensor.engine import Chunks, State, Sums, Version, chunk_shape
from distoi.tensor.layout import DTYPE, Layout, Tile

_CHECKPOINT = "checkpoint.npz"
_MOST_VERSIONS = 2**31


class LostChunk(OSError):
    """A chunk that should be there is missing or cut short."""


@functools.lru_cache(maxsize=4)
def _slots(layout: Layout, with_duals: bool) -> dict[tuple[str, Tile], tuple[str, int, int]]:
    """Each chunk's array, start and length. Zarr's chunks are all alike, so each length has its own array."""
    keys = [("primal", tile) for tile in layout.tiles()]
    keys += itertools.product(("dual", "clipped"), layout.cubes() if with_duals else [])
    slots, used = {}, Counter[str]()
    for name, tile in keys:
        length = math.prod(chunk_shape(layout, name, tile))
        array = f"{name}-{length}"
        slots[name, tile] = array, used[array], length
        used[array] += length
    return slots


@dataclass(frozen=True)
class Scratch:
    location: Location
    layout: Layout
    with_duals: bool

    def create(self) -> None:
        self.location.remove("")
        slots = _slots(self.layout, self.with_duals).values()
        for array, (end, length) in {array: (start + length, length) for array, start, length in slots}.items():
            zarr.create_array(
                self.location.zarr_store(),
                name=array,
                shape=(_MOST_VERSIONS, end),
                chunks=(1, length),
                dtype=DTYPE,
                fill_value=np.nan,
                compressors=None,
            )

    def save(self, iteration: int, state: State) -> None:
        """Record a complete iteration, and only then drop the ones before it."""
        if (saved := load_checkpoint(self.location, with_state=False)) and saved[0] > iteration:
            return  # a repeat of this task that came late
        content, arrays = io.BytesIO(), dict[str, Any](state)
        np.savez(content, iteration=iteration, band=self.layout.band, **arrays)
        self.location.write(_CHECKPOINT, content.getvalue())
        for array in {array for array, _, _ in _slots(self.layout, self.with_duals).values()}:
            for number in (self.location / f"{array}/c").names():
                if int(number) < iteration:
                    self.location.remove(f"{array}/c/{number}")


def load_checkpoint(location: Location, with_state: bool = True) -> tuple[int, int, State] | None:
    """The iteration, the band that its chunks have, and the solver's state."""
    if (content := location.read(_CHECKPOINT)) is None:
        return None
    with np.load(io.BytesIO(content)) as saved:
        state = {name: saved[name] for name in saved if with_state and name not in ("iteration", "band")}
        return int(saved["iteration"]), int(saved["band"]), state


class ZarrChunks:
    """One task's access to the store."""

    def __init__(self, scratch: Scratch) -> None:
        self.bytes_moved = 0
        self._layout, self._slots = scratch.layout, _slots(scratch.layout, scratch.with_duals)
        self._location, self._store = scratch.location, scratch.location.zarr_store()
        self._arrays: dict[str, Any] = {}

    def read(self, version: Version, tile: Tile) -> np.ndarray:
        shape = chunk_shape(self._layout, version.name, tile)
        if version.number == 0:
            return np.zeros(shape, DTYPE)
        try:
            array, region = self._find(version, tile)
            values = array[region].reshape(shape)
        except ValueError as error:
            raise LostChunk(f"the scratch store {self._store} is damaged: {error}") from None
        if np.isnan(values.flat[0]):  # zarr reads a missing chunk as its fill value
            raise LostChunk(f"the scratch store {self._store} lacks a chunk of iteration {version.number}")
        self.bytes_moved += values.nbytes
        return values

    def write(self, version: Version, tile: Tile, values: np.ndarray) -> None:
        array, region = self._find(version, tile)
        array[region] = values.reshape(1, -1)
        self.bytes_moved += values.nbytes

    def _find(self, version: Version, tile: Tile) -> tuple[Any, tuple[slice, slice]]:
        name, start, length = self._slots[version.name, tile]
        if name not in self._arrays:
            self._location.appears(f"{name}/zarr.json")  # another machine may have made the store just now
            array = zarr.open_array(self._store, path=name, mode="r+", zarr_format=3)
            self._arrays[name] = array.with_config({"write_empty_chunks": True})  # saves a scan of each chunk
        return self._arrays[name], (slice(version.number, version.number + 1), slice(start, start + length))


@dataclass(frozen=True, eq=False)
class Export:
    """Writes the tensor out as a plain N×N×N zarr array."""

    layout: Layout
    iteration: int
    target: Location

    def create(self) -> None:
        shape, chunks = (self.layout.pixels,) * 3, self.layout.cube_shape((0, 0, 0))
        zarr.create_array(self.target.zarr_store(), shape=shape, chunks=chunks, dtype=DTYPE, overwrite=True)

    def zeros(self) -> Sums:
        return ()

    def add(self, chunks: Chunks, tile: Tile, sums: Sums) -> None:
        array = zarr.open_array(self.target.zarr_store(), mode="r+")
        cube = self.layout.unpack(tile, chunks.read(Version("primal", self.iteration), tile))
        orders = {tuple(tile[mode] for mode in order): order for order in itertools.permutations(range(3))}
        for bands, order in orders.items():
            array[tuple(map(self.layout.band_pixels, bands))] = cube.transpose(order)
