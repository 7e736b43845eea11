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


class Summation:
    def __init__(self, engine: Engine, constraint: DataConstraint, options: NmOptions) -> None:
        self._engine, self._inner_steps = engine, options.inner_steps
        self._transform = TripleTransform(engine.layout, constraint.triplets)
        summed = _summed_backprojection(engine.layout.shape, constraint)
        self._threshold = options.nu * np.linalg.eigvalsh(summed)[-1] / engine.layout.pixels
        self.data_steps = np.ones(len(constraint.triplets))
        if options.inner_steps == 1:
            # C also sees a triplet, by a third for each zero frequency in it. One joint step on both
            # duals converges while the two steps add up to less than 4/3.
            self.data_steps = np.minimum(1, 1.3 - (constraint.triplets == 0).sum(axis=1) / 3)

    def start(self) -> State:
        empty = np.zeros((self._engine.layout.pixels,) * 2, DTYPE)
        return {"dual": empty, "summed": empty}

    def step(self, iteration: int, push: np.ndarray, state: State) -> tuple[np.ndarray, np.ndarray, State]:
        """The prox of the prior and positivity, by dual forward-backward steps from the last dual."""
        dual, tiles = self._ascend(state["dual"], state["summed"]), self._engine.layout.tiles()
        for _ in range(self._inner_steps - 1):
            probe = SummationStep(self._transform, iteration, push, dual, keep=False)
            dual = self._ascend(dual, symmetrised(self._engine.total(probe, tiles)[1]))
        # A single step is enough if it is reflected, like the data's: that is Chambolle and Pock's method.
        applied = 2 * dual - state["dual"] if self._inner_steps == 1 else dual
        measured, summed, norms = self._engine.total(SummationStep(self._transform, iteration, push, applied), tiles)
        return measured, norms, {"dual": dual, "summed": symmetrised(summed).astype(DTYPE)}

    def objective(self, iteration: int) -> float:
        layout = self._engine.layout
        (summed,) = self._engine.total(Contraction(layout, iteration, None), layout.tiles())
        return float(np.abs(np.linalg.eigvalsh(symmetrised(summed))).sum())

    def _ascend(self, dual: np.ndarray, summed: np.ndarray) -> np.ndarray:
        """(I − prox)(dual + C(S)/N): the eigenvalues are capped at the threshold."""
        moved = (dual + summed / len(dual)).astype(DTYPE, copy=False)
        values, vectors = scipy.linalg.eigh(moved, driver="evd", check_finite=False)
        above = values > self._threshold
        excess = vectors[:, above] * np.sqrt(values[above] - DTYPE(self._threshold))
        return moved - excess @ excess.T


def _summed_backprojection(shape: tuple[int, int], constraint: DataConstraint) -> np.ndarray:
    """C(T†y), which sets the scale of ν. Only the triplets with a zero frequency survive the sum."""
    pixels = shape[0] * shape[1]
    seen = constraint.triplets[:, 0] == 0
    shares = (constraint.gain * constraint.centre * (1 + (constraint.triplets[:, 1:] == 0).sum(axis=1)))[seen]
    spectrum = np.zeros((pixels, pixels), complex)
    spectrum[constraint.triplets[seen, 1], constraint.triplets[seen, 2]] = shares * pixels / 3
    return symmetrised(np.fft.ifftn(spectrum.reshape(shape * 2), norm="forward").real.reshape(pixels, pixels))
