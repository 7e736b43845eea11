"""The passes over the tensor that NM is made of. Each reads a tile once, and writes it at most once."""

from dataclasses import dataclass

import numpy as np

from distoi.tensor.contraction import contract, face_corners, positive_step
from distoi.tensor.engine import Chunks, Sums, Version
from distoi.tensor.layout import Layout, Tile
from distoi.tensor.transform import TripleTransform


@dataclass(frozen=True, eq=False)
class SummationStep:
    """With P = max(S + T†(push) − C†(dual), 0): S ← S + relaxation·(P − S).

    Returns T of the new S, C(P), and the squared norms of P − S and of P. With `keep` false, S stays as it is.
    """

    transform: TripleTransform
    iteration: int
    push: np.ndarray
    dual: np.ndarray
    relaxation: float = 1.0
    keep: bool = True
    #: Whether the next pass is sure to be the next step. An engine may then leave the new S unwritten.
    followed: bool = False
    written: bool = True
    #: The step before, if that was not written. It is taken again, from the S that was.
    unwritten: "SummationStep | None" = None

    def zeros(self) -> Sums:
        return np.zeros_like(self.push), np.zeros(self.dual.shape), np.zeros(2)

    def add(self, chunks: Chunks, tile: Tile, sums: Sums) -> None:
        measured, summed, norms = sums
        new, shares = self._moved(chunks, tile, summed)
        norms += shares
        if self.keep:
            measured += self.transform.forward(tile, new)
            if self.written:
                chunks.write(Version("primal", self.iteration), tile, new)

    def _moved(self, chunks: Chunks, tile: Tile, summed: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
        if self.unwritten:
            old = self.unwritten._moved(chunks, tile, np.empty((0, 0)))[0]
        else:
            old = chunks.read(Version("primal", self.iteration - 1), tile)
        layout, new = self.transform.layout, self.transform.adjoint(tile, self.push)
        corners, copies = face_corners(layout, tile), layout.blocks(tile)[1]
        return new, positive_step(old, new, self.dual, self.relaxation, corners, copies, summed)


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
