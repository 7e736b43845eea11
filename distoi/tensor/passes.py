"""The passes over the tensor that NM is made of. Each reads a tile once, and writes it at most once."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distoi.tensor.contraction import contract, face_corners, positive_step
from distoi.tensor.engine import Chunks, Sums, Version
from distoi.tensor.layout import Layout, Tile
from distoi.tensor.transform import TripleTransform

# A step that is not written is taken again by those after it. With two turns, a disk of 400 MB/s holds up two cores.
TURNS = 3


class Step(NamedTuple):
    """All that is needed to take a step again."""

    push: np.ndarray
    dual: np.ndarray
    relaxation: float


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
    #: Write only the tiles whose turn it is, so that the disk works while the others are computed.
    in_turns: bool = False
    #: The steps just before that wrote in turns. A tile takes again those since its own turn.
    earlier: tuple[Step, ...] = ()

    @property
    def step(self) -> Step:
        return Step(self.push, self.dual, self.relaxation)

    def zeros(self) -> Sums:
        return np.zeros_like(self.push), np.zeros(self.dual.shape), np.zeros(2)

    def add(self, chunks: Chunks, tile: Tile, sums: Sums) -> None:
        measured, summed, norms = sums
        turn = (self.iteration + sum(tile)) % TURNS
        unwritten = self.earlier[max(len(self.earlier) - (turn - 1) % TURNS, 0) :]
        values = chunks.read(Version("primal", self.iteration - 1 - len(unwritten)), tile)
        for step in unwritten:
            values = self._moved(values, tile, step, np.empty((0, 0)))[0]
        values, shares = self._moved(values, tile, self.step, summed)
        norms += shares
        if self.keep:
            measured += self.transform.forward(tile, values)
            if turn == 0 or not self.in_turns:
                chunks.write(Version("primal", self.iteration), tile, values)

    def _moved(
        self, old: np.ndarray, tile: Tile, step: Step, summed: np.ndarray
    ) -> tuple[np.ndarray, tuple[float, float]]:
        layout, new = self.transform.layout, self.transform.adjoint(tile, step.push)
        corners, copies = face_corners(layout, tile), layout.blocks(tile)[1]
        return new, positive_step(old, new, step.dual, step.relaxation, corners, copies, summed)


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
