"""The paper's low-rank prior: ‖C(X)‖* with C(X) positive semidefinite, where C sums over one index."""

import numpy as np
import scipy.linalg

from distoi.methods.nm.constraint import DataConstraint
from distoi.methods.nm.options import NmOptions
from distoi.tensor.contraction import symmetrised
from distoi.tensor.engine import Engine, State
from distoi.tensor.layout import DTYPE
from distoi.tensor.passes import Contraction, SummationStep
from distoi.tensor.transform import TripleTransform

# The data's step for the flux point, which C sees in full.
_FLUX_STEP = 0.3


class Summation:
    def __init__(self, engine: Engine, constraint: DataConstraint, options: NmOptions) -> None:
        self._engine, self._inner_steps = engine, options.inner_steps
        self._transform = TripleTransform(engine.layout, constraint.triplets)
        summed = _summed_backprojection(engine.layout.shape, constraint)
        self.data_steps, self._dual_step = np.ones(len(constraint.triplets)), 1 / engine.layout.pixels
        if options.inner_steps == 1:
            # C also sees a triplet, by a third for each zero frequency in it, so the two share the budget.
            share = options.step_budget - _FLUX_STEP
            self.data_steps = np.minimum(1, options.step_budget - share * (constraint.triplets == 0).sum(axis=1) / 3)
            self._dual_step *= share
        self._threshold = options.nu * np.linalg.eigvalsh(summed)[-1] / engine.layout.pixels

    def start(self) -> State:
        empty = np.zeros((self._engine.layout.pixels,) * 2, DTYPE)
        return {"dual": empty, "summed": empty}

    def step(
        self, iteration: int, push: np.ndarray, state: State, relaxation: float
    ) -> tuple[np.ndarray, np.ndarray, State]:
        """The prox of the prior and positivity, by dual forward-backward steps from the last dual."""
        dual, tiles = self._ascend(state["dual"], state["summed"]), self._engine.layout.tiles()
        for _ in range(self._inner_steps - 1):
            probe = SummationStep(self._transform, iteration, push, dual, keep=False)
            dual = self._ascend(dual, symmetrised(self._engine.total(probe, tiles)[1]))
        # A single step is enough if it is reflected, like the data's: that is Chambolle and Pock's method.
        applied = 2 * dual - state["dual"] if self._inner_steps == 1 else dual
        followed = relaxation > 1 and self._inner_steps == 1  # a relaxed step is never the last
        work = SummationStep(self._transform, iteration, push, applied, relaxation, followed=followed)
        measured, summed, norms = self._engine.total(work, tiles)
        moved = {"dual": dual, "summed": symmetrised(summed.astype(DTYPE))}
        if self._inner_steps == 1:  # otherwise they are only the next prox's start
            moved = {name: state[name] + DTYPE(relaxation) * (new - state[name]) for name, new in moved.items()}
        return measured, norms, moved

    def objective(self, iteration: int) -> float:
        layout = self._engine.layout
        (summed,) = self._engine.total(Contraction(layout, iteration, None), layout.tiles())
        return float(np.abs(np.linalg.eigvalsh(symmetrised(summed))).sum())

    def _ascend(self, dual: np.ndarray, summed: np.ndarray) -> np.ndarray:
        """(I − prox)(dual + step·C(S)): the eigenvalues are capped at the threshold."""
        moved = (dual + DTYPE(self._dual_step) * summed).astype(DTYPE, copy=False)
        try:  # few lie above it, and finding only those takes half the time
            above = (self._threshold, np.inf)
            values, vectors = scipy.linalg.eigh(moved, driver="evx", subset_by_value=above, check_finite=False)
        except scipy.linalg.LinAlgError:  # inverse iteration can fail on a tight cluster
            values, vectors = scipy.linalg.eigh(moved, driver="evd", check_finite=False)
        excess = vectors * np.sqrt((values - DTYPE(self._threshold)).clip(0))
        return moved - excess @ excess.T


def _summed_backprojection(shape: tuple[int, int], constraint: DataConstraint) -> np.ndarray:
    """C(T†y), which sets the scale of ν. Only the triplets with a zero frequency survive the sum."""
    pixels = shape[0] * shape[1]
    seen = constraint.triplets[:, 0] == 0
    shares = (constraint.gain * constraint.centre * (1 + (constraint.triplets[:, 1:] == 0).sum(axis=1)))[seen]
    spectrum = np.zeros((pixels, pixels), complex)
    spectrum[constraint.triplets[seen, 1], constraint.triplets[seen, 2]] = shares * pixels / 3
    return symmetrised(np.fft.ifftn(spectrum.reshape(shape * 2), norm="forward").real.reshape(pixels, pixels))
