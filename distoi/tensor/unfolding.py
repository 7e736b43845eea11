"""Passes for the nuclear norm of U(S), the N×N² unfolding.

Its dual variable V is symmetric in the last two modes only. "dual" holds V + γS, and "clipped" holds
the next V: the same with its singular values capped. A slab is all the rows of U over a pair of bands.
"""

from dataclasses import dataclass

import numpy as np

from distoi.tensor.contraction import face_corners, positive_step
from distoi.tensor.engine import Chunks, Sums, Version
from distoi.tensor.layout import DTYPE, Layout, Tile
from distoi.tensor.transform import TripleTransform

Pair = tuple[int, int]
# Each mode in turn as the unfolding's rows.
_UNFOLDINGS = ((0, 1, 2), (1, 0, 2), (2, 0, 1))


def _slab(layout: Layout, chunks: Chunks, version: Version, pair: Pair) -> np.ndarray:
    cubes = [chunks.read(version, (band, *pair)) for band in range(layout.band_count)]
    return np.concatenate(cubes).reshape(layout.pixels, -1)


@dataclass(frozen=True, eq=False)
class Gram:
    """U·Uᵀ of V + γS or, in double precision, of γS alone."""

    layout: Layout
    iteration: int
    of_primal: bool = False

    def zeros(self) -> Sums:
        return (np.zeros((self.layout.pixels,) * 2),)

    def add(self, chunks: Chunks, pair: Pair, sums: Sums) -> None:
        (gram,) = sums
        slab = _slab(self.layout, chunks, Version("dual", self.iteration), pair)
        if self.of_primal:
            slab = np.subtract(slab, _slab(self.layout, chunks, Version("clipped", self.iteration), pair), dtype=float)
        gram += (1 if pair[0] == pair[1] else 2) * (slab @ slab.T)


@dataclass(frozen=True, eq=False)
class Clip:
    """V ← (I − E·Eᵀ)(V + γS)."""

    layout: Layout
    iteration: int
    excess: np.ndarray

    def zeros(self) -> Sums:
        return ()

    def add(self, chunks: Chunks, pair: Pair, sums: Sums) -> None:
        slab = _slab(self.layout, chunks, Version("dual", self.iteration - 1), pair)
        slab -= self.excess @ (self.excess.T @ slab)
        for band in range(self.layout.band_count):
            cube = slab[self.layout.band_pixels(band)].reshape(self.layout.cube_shape((band, *pair)))
            if pair[0] == pair[1]:  # left alone, an asymmetry from rounding grows
                cube = (cube + cube.transpose(0, 2, 1)) / 2
            chunks.write(Version("clipped", self.iteration), (band, *pair), cube)


@dataclass(frozen=True, eq=False)
class UnfoldingStep:
    """With P = max(S + T†(push) − sym(2V − previous V), 0): S ← S + relaxation·(P − S), and V moves on likewise.

    Returns T of the new S, and the squared norms of P − S and of P.
    """

    transform: TripleTransform
    iteration: int
    push: np.ndarray
    gamma: float
    relaxation: float

    def zeros(self) -> Sums:
        return np.zeros_like(self.push), np.zeros(2)

    def add(self, chunks: Chunks, tile: Tile, sums: Sums) -> None:
        layout, (measured, norms) = self.transform.layout, sums
        keys = [(tile[a], tile[b], tile[c]) for a, b, c in _UNFOLDINGS]
        clipped = {key: chunks.read(Version("clipped", self.iteration), key) for key in keys}
        duals = {key: chunks.read(Version("dual", self.iteration - 1), key) for key in keys}
        reflected = {key: 2 * clipped[key] - duals[key] for key in clipped}
        pull = reflected[keys[0]] + reflected[keys[1]].transpose(1, 0, 2) + reflected[keys[2]].transpose(1, 2, 0)

        old = chunks.read(Version("primal", self.iteration - 1), tile)
        new = self.transform.adjoint(tile, self.push)
        new -= layout.pack(tile, pull) / 3 + self.gamma * old  # the previous V is "dual" less γS
        corners, copies = 0 * face_corners(layout, tile), layout.blocks(tile)[1]
        block = np.zeros((layout.shape[1],) * 2, DTYPE)  # C plays no part, so one empty block stands for all of it
        norms += positive_step(old, new, block, self.relaxation, corners, copies, block.astype(float))
        measured += self.transform.forward(tile, new)
        chunks.write(Version("primal", self.iteration), tile, new)
        # "dual" holds γ times the old S, and is relaxed as a whole.
        scaled = layout.unpack(tile, self.gamma * (new + (self.relaxation - 1) * old))
        for key, order in dict(zip(keys, _UNFOLDINGS, strict=True)).items():
            moved = duals[key] + self.relaxation * (clipped[key] - duals[key])
            chunks.write(Version("dual", self.iteration), key, np.add(moved, scaled.transpose(order), order="C"))
