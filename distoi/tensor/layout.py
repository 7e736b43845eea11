"""Where the entries of a supersymmetric tensor are kept.

An index of the tensor is a pixel (row, column). Only the blocks whose three image rows are in order,
y₁ ≤ y₂ ≤ y₃, are stored: about a sixth of the entries. Rows are grouped in bands, and the blocks of one
triple of bands make a tile, an array [group, x₁, x₂, x₃, lane]. A group is eight blocks side by side, which the
compiled loops work on as one. The last group is filled up with repeats of a block, which count for nothing.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from distoi.tensor.lanes import LANES

Tile = tuple[int, int, int]
DTYPE = np.float32
DEFAULT_BAND = 4


@dataclass(frozen=True)
class Layout:
    shape: tuple[int, int]
    band: int = DEFAULT_BAND

    @property
    def pixels(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def band_count(self) -> int:
        return -(-self.shape[0] // self.band)

    @property
    def tensor_bytes(self) -> int:
        """With the lanes that fill up each tile's last group."""
        whole, rest = divmod(self.shape[0], self.band)
        one, two, three = (math.comb(self.band + times - 1, times) for times in (1, 2, 3))
        # Tiles by how many there are and how many blocks each has, since a large image has too many to list.
        kinds = [
            (math.comb(whole, 3), one**3),
            (whole * (whole - 1), two * one),
            (whole, three),
            (math.comb(whole, 2), one**2 * rest),
            (whole, two * rest),
            (whole, one * math.comb(rest + 1, 2)),
            (1, math.comb(rest + 2, 3)),
        ]
        return (
            sum(count * (blocks + -blocks % LANES) for count, blocks in kinds) * self.shape[1] ** 3 * DTYPE().itemsize
        )

    @property
    def tile_bytes(self) -> int:
        """Of the largest tile, or of one dense cube."""
        return (min(self.band, self.shape[0]) * self.shape[1]) ** 3 * DTYPE().itemsize

    @property
    def cubes_bytes(self) -> int:
        """At most."""
        return self.band_count**2 * (self.band_count + 1) // 2 * self.tile_bytes

    def tiles(self) -> list[Tile]:
        return list(itertools.combinations_with_replacement(range(self.band_count), 3))

    def pairs(self) -> list[tuple[int, int]]:
        return list(itertools.combinations_with_replacement(range(self.band_count), 2))

    def cubes(self) -> list[Tile]:
        """Those that hold a tensor which is symmetric in its last two modes only."""
        return [(band, *pair) for pair in self.pairs() for band in range(self.band_count)]

    def band_rows(self, band: int) -> range:
        return range(band * self.band, min((band + 1) * self.band, self.shape[0]))

    def band_pixels(self, band: int) -> slice:
        rows = self.band_rows(band)
        return slice(rows.start * self.shape[1], rows.stop * self.shape[1])

    @functools.lru_cache(maxsize=8192)  # noqa: B019  # a layout is a few numbers
    def blocks(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """The image rows [3, block] of a tile's blocks, and how many blocks of the tensor each stands for."""
        return _blocks(*(self.band_rows(band) for band in tile))

    def tile_shape(self, tile: Tile) -> tuple[int, ...]:
        return (len(self.blocks(tile)[1]) // LANES, *[self.shape[1]] * 3, LANES)

    def cube_shape(self, tile: Tile) -> tuple[int, ...]:
        return tuple(len(self.band_rows(band)) * self.shape[1] for band in tile)

    def unpack(self, tile: Tile, values: np.ndarray) -> np.ndarray:
        """The dense cube [pixel, pixel, pixel] of the tensor over a tile's three bands."""
        cube = np.empty(self.cube_shape(tile), DTYPE)
        rows = self.blocks(tile)[0].reshape(3, -1, LANES) % self.band
        for order in itertools.permutations(range(3)):
            if tuple(tile[mode] for mode in order) == tile:
                y1, y2, y3 = rows[list(order)]
                self._by_row(cube)[y1, :, y2, :, y3, :] = values.transpose(0, 4, *np.add(order, 1))
        return cube

    def pack(self, tile: Tile, cube: np.ndarray) -> np.ndarray:
        y1, y2, y3 = self.blocks(tile)[0].reshape(3, -1, LANES) % self.band
        return np.ascontiguousarray(self._by_row(cube)[y1, :, y2, :, y3, :].transpose(0, 2, 3, 4, 1), DTYPE)

    def _by_row(self, cube: np.ndarray) -> np.ndarray:
        width = self.shape[1]
        return cube.reshape([size for side in cube.shape for size in (side // width, width)])


def _blocks(first: range, second: range, third: range) -> tuple[np.ndarray, np.ndarray]:
    rows = [triple for triple in itertools.product(first, second, third) if triple[0] <= triple[1] <= triple[2]]
    copies = [(1, 3, 6)[len(set(triple)) - 1] for triple in rows]
    spare = -len(rows) % LANES
    return np.array(rows + rows[-1:] * spare).T.copy(), np.array(copies + [0] * spare, DTYPE)
