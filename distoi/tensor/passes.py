"""The passes over the tensor that NM is made of. Each reads a tile once, and writes it at most once."""

from dataclasses import dataclass

import numpy as np

from distoi.support.compiled import compiled
from distoi.tensor.contraction import contract, summation_adjoint
from distoi.tensor.engine import Chunks, Sums, Version
from distoi.tensor.layout import Layout, Tile
from distoi.tensor.transform import TripleTransform


@dataclass(frozen=True, eq=False)
class SummationStep:
    """S ← max(S + T†(push) − C†(dual), 0). Returns T(S), C(S) and the squared norms of the step and of S.

    With `keep` false the new S is measured and thrown away.
    """

    transform: TripleTransform
    iteration: int
    push: np.ndarray
    dual: np.ndarray
    keep: bool = True

    def zeros(self) -> Sums:
        return np.zeros_like(self.push), np.zeros(self.dual.shape), np.zeros(2)

    def add(self, chunks: Chunks, tile: Tile, sums: Sums) -> None:
        layout, (measured, summed, norms) = self.transform.layout, sums
        old = chunks.read(Version("primal", self.iteration - 1), tile)
        new = self.transform.adjoint(tile, self.push)
        norms += positive_step(old, new, summation_adjoint(layout, tile, self.dual)) @ layout.blocks(tile)[1]
        contract(layout, tile, new, None, summed)
        if self.keep:
            measured += self.transform.forward(tile, new)
            chunks.write(Version("primal", self.iteration), tile, new)


@dataclass(frozen=True, eq=False)
class Contraction:
    """Σₖ S[i, j, k]·image[k], before symmetrising. With no image it is C(S)."""

    layout: Layout
    iteration: int
    image: np.ndarray | None

    def zeros(self) -> Sums:
        return (np.zeros((self.layout.pixels,) * 2),)

    def add(self, chunks: Chunks, tile: Tile, sums: Sums) -> None:
        contract(self.layout, tile, chunks.read(Version("primal", self.iteration), tile), self.image, sums[0])


@compiled
def positive_step(old: np.ndarray, new: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """new ← max(old + new − faces, 0). Returns each block's squared norm of the change and of `new`."""
    width, blocks = old.shape[2:]
    length = width * blocks
    before, after = old.reshape(width, width, length), new.reshape(width, width, length)
    lines = faces.reshape(3, width, length)
    spread, change, size = (
        np.zeros(length, np.float32),
        np.zeros(length, np.float32),
        np.zeros(length, np.float32),
    )
    for a in range(width):
        for b in range(width):
            for c in range(width):
                for block in range(blocks):
                    spread[np.uint32(c * blocks) + np.uint64(block)] = faces[2, a, b, block]
            for at in range(length):
                moved = before[a, b, at] + after[a, b, at] - lines[0, b, at] - lines[1, a, at] - spread[at]
                value = moved if moved > 0 else np.float32(0)
                after[a, b, at] = value
                change[at] += (value - before[a, b, at]) ** 2
                size[at] += value * value
    return np.stack((change.reshape(width, blocks).sum(axis=0), size.reshape(width, blocks).sum(axis=0)))
