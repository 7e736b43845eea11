"""What NM asks of the place that holds its tensor, and the engine that holds it in memory."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from distoi.tensor.layout import DTYPE, Layout, Tile


class Version(NamedTuple):
    """A tensor after `number` iterations. Number 0 is all zeros, and nothing is stored for it."""

    name: Literal["primal", "dual", "clipped"]
    number: int


class Chunks(Protocol):
    """The primal tensor is kept as tiles, the others as dense cubes."""

    def read(self, version: Version, tile: Tile) -> np.ndarray: ...

    def write(self, version: Version, tile: Tile, values: np.ndarray) -> None: ...


#: A pass over some chunks. It returns their share of a few sums, and is safe to repeat.
Pass = Callable[[Chunks, Sequence[Any]], tuple[np.ndarray, ...]]
State = dict[str, np.ndarray]


class Engine(Protocol):
    layout: Layout

    def total(self, work: Pass, items: Sequence[Any]) -> tuple[np.ndarray, ...]:
        """Run `work` on all the items, in any grouping, and add up what it returns."""

    def checkpoint(self, iteration: int, state: State) -> None:
        """The iteration is complete, and earlier versions are not needed."""

    def restore(self) -> tuple[int, State] | None:
        """The last checkpoint of an interrupted solve."""


def zeros(layout: Layout, version: Version, tile: Tile) -> np.ndarray:
    return np.zeros(layout.tile_shape(tile) if version.name == "primal" else layout.cube_shape(tile), DTYPE)


class MemoryEngine:
    """Runs each pass once and in order, so a chunk's new version can simply replace the old one."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._chunks: dict[tuple[str, Tile], np.ndarray] = {}

    def read(self, version: Version, tile: Tile) -> np.ndarray:
        return self._chunks[version.name, tile] if version.number else zeros(self.layout, version, tile)

    def write(self, version: Version, tile: Tile, values: np.ndarray) -> None:
        self._chunks[version.name, tile] = values

    def total(self, work: Pass, items: Sequence[Any]) -> tuple[np.ndarray, ...]:
        return work(self, items)

    def checkpoint(self, iteration: int, state: State) -> None:
        """Nothing here outlives the process."""

    def restore(self) -> tuple[int, State] | None:
        return None
