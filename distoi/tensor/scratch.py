"""The zarr scratch store of one solve.

Every iteration writes chunks of its own, and never touches those that it reads. A task that runs twice
therefore writes the same bytes twice, and a solve that dies leaves its last checkpoint whole.
"""

import functools
import io
import itertools
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr

from distoi.support.cores import available_memory
from distoi.support.location import Location
from distoi.support.shared_disk import is_shared
from distoi.tensor.chunk_files import drop_from_cache, read_chunk, write_chunk
from distoi.tensor.engine import Chunks, State, Sums, Version, chunk_shape
from distoi.tensor.kept import KeptTensor
from distoi.tensor.layout import DTYPE, Layout, Tile
from distoi.tensor.passes import TURNS, Step

_CHECKPOINT = "checkpoint.npz"
_MOST_VERSIONS = 2**31
# Of the memory. Linux lets this much wait in its cache, so a smaller tensor is removed before it reaches the disk.
_SHARE_NEVER_FLUSHED = 0.1


class LostChunk(OSError):
    """A chunk that should be there is missing or cut short."""


class Checkpoint(NamedTuple):
    iteration: int
    #: That of the chunks, which a resumed solve must keep.
    band: int
    state: State
    #: The last steps, if they were written in turns.
    steps: tuple[Step, ...]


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

    def arrays(self) -> dict[str, tuple[tuple[int, ...], tuple[int, ...]]]:
        """The shape of one version of each zarr array, and of its chunks."""
        slots = _slots(self.layout, self.with_duals).values()
        return {array: ((start + length,), (length,)) for array, start, length in slots}

    def create(self) -> None:
        self.location.remove("")
        for array, (shape, chunks) in self.arrays().items():
            zarr.create_array(
                self.location.zarr_store(),
                name=array,
                shape=(_MOST_VERSIONS, *shape),
                chunks=(1, *chunks),
                dtype=DTYPE,
                fill_value=np.nan,
                compressors=None,
            )

    def save(self, checkpoint: Checkpoint) -> None:
        """Record a complete iteration, and only then drop the versions that it does not need."""
        if (saved := load_checkpoint(self.location, whole=False)) and saved.iteration > checkpoint.iteration:
            return  # a repeat of this task that came late
        content, arrays = io.BytesIO(), dict[str, Any](iteration=checkpoint.iteration, band=checkpoint.band)
        arrays |= {f"state/{name}": values for name, values in checkpoint.state.items()}
        for at, step in enumerate(checkpoint.steps):
            arrays |= {f"{name}/{at}": values for name, values in step._asdict().items()}
        np.savez(content, **arrays)
        self.location.write(_CHECKPOINT, content.getvalue())
        for array in self.arrays():
            spent = self.versions_before(array, checkpoint.iteration - len(checkpoint.steps))
            # On a disk the latest are left to the tasks that write: see DiskChunks.
            for number in spent[:-TURNS] if self.drops_by_chunk else spent:
                self.location.remove(f"{array}/c/{number}")

    @property
    def drops_by_chunk(self) -> bool:
        return self.location.is_local

    def versions_before(self, array: str, iteration: int) -> list[int]:
        return sorted(number for number in map(int, (self.location / f"{array}/c").names()) if number < iteration)


def load_checkpoint(location: Location, whole: bool = True) -> Checkpoint | None:
    if (content := location.read(_CHECKPOINT)) is None:
        return None
    with np.load(io.BytesIO(content)) as saved:

        def under(folder: str) -> State:
            return {Path(name).name: saved[name] for name in saved if whole and name.startswith(f"{folder}/")}

        steps = map(Step, under("push").values(), under("dual").values(), map(float, under("relaxation").values()))
        return Checkpoint(int(saved["iteration"]), int(saved["band"]), under("state"), tuple(steps))


def open_array(location: Location, name: str) -> Any:
    location.appears(f"{name}/zarr.json")  # another machine may have made the store just now
    array = zarr.open_array(location.zarr_store(), path=name, mode="r+", zarr_format=3)
    return array.with_config({"write_empty_chunks": True})  # saves a scan of each chunk


def read_region(location: Location, array: Callable[[], Any], number: int, region: tuple[slice, ...]) -> np.ndarray:
    """Of one version. The region spans whole chunks, and only one along its last axis."""
    try:
        values = array()[number : number + 1, *region][0]
    except ValueError as error:
        raise LostChunk(f"the scratch store {location} is damaged: {error}") from None
    if np.isnan(values[..., 0]).any():  # zarr reads a missing chunk as its fill value
        raise LostChunk(f"the scratch store {location} lacks a chunk of iteration {number}")
    return values


class ZarrChunks:
    """One task's access to the store."""

    def __init__(self, scratch: Scratch) -> None:
        self.bytes_moved = 0
        self._layout, self._slots = scratch.layout, _slots(scratch.layout, scratch.with_duals)
        self._location = scratch.location
        self._array = functools.cache(functools.partial(open_array, scratch.location))

    def read(self, version: Version, tile: Tile) -> np.ndarray:
        shape = chunk_shape(self._layout, version.name, tile)
        if version.number == 0:
            return np.zeros(shape, DTYPE)
        values = self._read(version.number, *self._slots[version.name, tile])
        self.bytes_moved += values.nbytes
        return values.reshape(shape)

    def write(self, version: Version, tile: Tile, values: np.ndarray) -> None:
        self._write(version.number, *self._slots[version.name, tile], values)
        self.bytes_moved += values.nbytes

    def _read(self, number: int, array: str, start: int, length: int) -> np.ndarray:
        return read_region(self._location, lambda: self._array(array), number, np.s_[start : start + length,])

    def _write(self, number: int, array: str, start: int, length: int, values: np.ndarray) -> None:
        self._array(array)[number : number + 1, start : start + length] = values.reshape(1, -1)


class DiskChunks(ZarrChunks):
    """The same store on a disk, through its chunks' files.

    Just before a chunk is written, its versions before the one that `checkpointed` needs are removed. The new file
    then gets their pages of the disk's cache, which are several times quicker to fill than pages long free.
    A large tensor's version that was just read gives up its pages too, or they would push out the new one's.
    """

    def __init__(self, scratch: Scratch, checkpointed: int) -> None:
        super().__init__(scratch)
        self._checkpointed = functools.cache(lambda array: scratch.versions_before(array, checkpointed + 1))
        self._root = Path(scratch.location.path)
        self._mapped = not is_shared(self._root)
        self._crowds_cache = scratch.layout.tensor_bytes > _SHARE_NEVER_FLUSHED * available_memory()
        self._last_read: dict[tuple[str, int], int] = {}

    def _read(self, number: int, array: str, start: int, length: int) -> np.ndarray:
        if (values := read_chunk(self._file(number, array, start // length), length, self._mapped)) is None:
            raise LostChunk(f"the scratch store {self._location} lacks a whole chunk of iteration {number}")
        self._last_read[array, start] = number
        return values

    def _write(self, number: int, array: str, start: int, length: int, values: np.ndarray) -> None:
        self._location.appears(f"{array}/zarr.json")  # another machine may have made the store just now
        files = [self._file(earlier, array, start // length) for earlier in self._checkpointed(array)]
        for spent in [file for file in files if file.exists()][:-1]:
            spent.unlink(missing_ok=True)
        if self._crowds_cache and (array, start) in self._last_read:
            drop_from_cache(self._file(self._last_read[array, start], array, start // length))
        write_chunk(self._file(number, array, start // length), values)

    def _file(self, number: int, array: str, chunk: int) -> Path:
        return self._root / f"{array}/c/{number}/{chunk}"


@dataclass(frozen=True, eq=False)
class Export:
    """Writes every entry of the tensor out."""

    layout: Layout
    iteration: int
    target: KeptTensor

    def zeros(self) -> Sums:
        return ()

    def add(self, chunks: Chunks, tile: Tile, sums: Sums) -> None:
        cube = self.layout.unpack(tile, chunks.read(Version("primal", self.iteration), tile))
        orders = {tuple(tile[mode] for mode in order): order for order in itertools.permutations(range(3))}
        for bands, order in orders.items():
            self.target[tuple(map(self.layout.band_pixels, bands))] = cube.transpose(order)
