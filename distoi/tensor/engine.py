"""What NM asks of the place that holds its tensor, and the engine that holds it in memory."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from distoi.tensor.layout import DTYPE, Layout, Tile

Sums = tuple[np.ndarray, ...]
State = dict[str, np.ndarray]


class Version(NamedTuple):
    """A tensor after `number` iterations. Number 0 is all zeros, and nothing is stored for it."""

    name: Literal["primal", "dual", "clipped"]
    number: int


class Chunks(Protocol):
    """The primal tensor is kept as tiles. The unfolding's two dual tensors are kept as dense cubes."""

    def read(self, version: Version, tile: Tile) -> np.ndarray: ...

    def write(self, version: Version, tile: Tile, values: np.ndarray) -> None: ...


class Pass(Protocol):
    """Work on the tensor, one item at a time. It never writes what it reads, so it is safe to repeat."""

    def zeros(self) -> Sums:
        """Empty float64 or complex128 sums."""

    def add(self, chunks: Chunks, item: Any, sums: Sums) -> None: ...


class Engine(Protocol):
    layout: Layout

    def total(self, work: Pass, items: Sequence[Any]) -> Sums:
        """Run `work` on all the items, in any order and grouping, and return its sums."""

    def checkpoint(self, iteration: int, state: State) -> None:
        """The iteration is complete, and earlier versions are not needed."""

    def restore(self) -> tuple[int, State] | None:
        """The last checkpoint of an interrupted solve."""


def chunk_shape(layout: Layout, name: str, tile: Tile) -> tuple[int, ...]:
    return layout.tile_shape(tile) if name == "primal" else layout.cube_shape(tile)


class MemoryEngine:
    """Runs each pass once and in order, so a chunk's new version can simply replace the old one."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._chunks: dict[tuple[str, Tile], np.ndarray] = {}

    def read(self, version: Version, tile: Tile) -> np.ndarray:
        if version.number == 0:
            return np.zeros(chunk_shape(self.layout, version.name, tile), DTYPE)
        return self._chunks[version.name, tile]

    def write(self, version: Version, tile: Tile, values: np.ndarray) -> None:
        self._chunks[version.name, tile] = values

    def total(self, work: Pass, items: Sequence[Any]) -> Sums:
        sums = work.zeros()
        for item in items:
            work.add(self, item, sums)
        return sums

    def checkpoint(self, iteration: int, state: State) -> None:
        """Nothing here outlives the process."""

    def restore(self) -> tuple[int, State] | None:
        return None
