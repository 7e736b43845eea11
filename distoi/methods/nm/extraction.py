"""From the solved tensor to an image of unit flux."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from distoi.tensor.contraction import symmetrised
from distoi.tensor.engine import Engine
from distoi.tensor.passes import Contraction

_POWER_TOLERANCE = 1e-4
_MOST_POWER_STEPS = 200


def extract(engine: Engine, iteration: int, how: str, keep_alive: Callable[[], None]) -> np.ndarray:
    layout = engine.layout

    def contracted(vector: np.ndarray | None) -> np.ndarray:
        keep_alive()
        image = None if vector is None else vector.reshape(layout.shape)
        return symmetrised(engine.total(Contraction(layout, iteration, image), layout.tiles())[0])

    summed = contracted(None)
    if not summed.any():  # noise so strong that the empty tensor fits the data
        return np.full(layout.shape, 1 / layout.pixels)
    vector = summed.sum(axis=1) if how == "sum" else np.abs(_leading_eigenvector(summed))
    del summed  # N×N
    # The symmetric higher-order power method of Kofidis and Regalia: x ← X(·, x, x), normalised.
    for _ in range(_MOST_POWER_STEPS if how == "power" else 0):
        previous, vector = vector, contracted(vector) @ vector
        vector /= np.linalg.norm(vector)
        if np.linalg.norm(vector - previous) < _POWER_TOLERANCE:
            break
    return vector.reshape(layout.shape) / vector.sum()


def _leading_eigenvector(matrix: np.ndarray) -> np.ndarray:
    last = len(matrix) - 1
    return scipy.linalg.eigh(matrix.T, subset_by_index=(last, last), overwrite_a=True, check_finite=False)[1][:, 0]
