"""The paper's rival prior: the nuclear norm of the N×N² unfolding, with no PSD constraint."""

import numpy as np

from distoi.methods.nm.constraint import DataConstraint
from distoi.methods.nm.options import NmOptions
from distoi.tensor.engine import Engine, State
from distoi.tensor.layout import DTYPE
from distoi.tensor.transform import TripleTransform
from distoi.tensor.unfolding import Clip, Gram, UnfoldingStep


class Unfolding:
    def __init__(self, engine: Engine, constraint: DataConstraint, options: NmOptions) -> None:
        self._engine = engine
        self._transform = TripleTransform(engine.layout, constraint.triplets)
        self._threshold = options.nu * np.sqrt(constraint.gain @ np.abs(constraint.centre) ** 2)
        self._gamma = options.step_budget / 2  # U and T both have norm 1
        self.data_steps = np.full(len(constraint.triplets), self._gamma)

    def start(self) -> State:
        return {}

    def step(
        self, iteration: int, push: np.ndarray, state: State, relaxation: float
    ) -> tuple[np.ndarray, np.ndarray, State]:
        """One dual step. The singular values and left vectors come from the N×N Gram matrix."""
        layout = self._engine.layout
        squares, vectors = np.linalg.eigh(self._engine.total(Gram(layout, iteration - 1), layout.pairs())[0])
        above = squares > self._threshold**2
        excess = vectors[:, above] * np.sqrt(1 - self._threshold / np.sqrt(squares[above]))
        self._engine.total(Clip(layout, iteration, excess.astype(DTYPE)), layout.pairs())
        measured, norms = self._engine.total(
            UnfoldingStep(self._transform, iteration, push, self._gamma, relaxation), layout.tiles()
        )
        return measured, norms, {}

    def objective(self, iteration: int) -> float:
        layout = self._engine.layout
        (gram,) = self._engine.total(Gram(layout, iteration, of_primal=True), layout.pairs())
        return float(np.sqrt(np.linalg.eigvalsh(gram).clip(0)).sum() / self._gamma)
