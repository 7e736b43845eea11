"""AM's compiled steps. On a small grid a whole pass is one call, since a call from Python costs as much as a step."""

import numpy as np

from distoi.measurements.products import normal_equations
from distoi.measurements.thin_products import Plan, thin_adjoint, thin_forward
from distoi.support.compiled import compiled, merged


@compiled
def projected_step(
    current: np.ndarray,
    ahead: np.ndarray,
    previous: np.ndarray,
    gradient: np.ndarray,
    gamma: float,
    length: float,
    momentum: float,
) -> None:
    """An accelerated step, in place. `gamma` draws it towards `previous`."""
    for row in range(current.shape[0]):
        for column in range(current.shape[1]):
            slope = gradient[row, column] + gamma * (ahead[row, column] - previous[row, column])
            moved = max(ahead[row, column] - length * slope, 0.0)
            ahead[row, column] = moved + momentum * (moved - current[row, column])
            current[row, column] = moved


@compiled
def relative_change(new: np.ndarray, old: np.ndarray) -> float:
    change, size = 0.0, 1e-300
    for row in range(old.shape[0]):
        for column in range(old.shape[1]):
            change += (new[row, column] - old[row, column]) ** 2
            size += old[row, column] ** 2
    return np.sqrt(change / size)


_forward, _adjoint, _normal_equations = merged(thin_forward), merged(thin_adjoint), merged(normal_equations)
_projected_step, _relative_change = merged(projected_step), merged(relative_change)


@compiled
def thin_pass(
    vectors: tuple[np.ndarray, ...],
    spectra: tuple[np.ndarray, ...],
    plan: Plan,
    products: tuple[np.ndarray, ...],
    gamma: float,
    steps: int,
) -> float:
    """Updates each of the three vectors and its spectrum in place, and returns the largest relative change."""
    gains, change = plan[5], 0.0
    for mode in range(3):
        weights, target = _normal_equations(spectra[(mode + 2) % 3], spectra[(mode + 1) % 3], *products)
        curvature = 0.0
        for at in range(len(weights)):
            curvature = max(curvature, gains[at] * weights[at] + gamma)
        current, spectrum = vectors[mode], spectra[mode]
        previous, ahead, values = current.copy(), current.copy(), spectrum
        for step in range(steps if curvature else 0):
            for at in range(len(values)):
                values[at] = weights[at] * values[at] - target[at]
            _projected_step(current, ahead, previous, _adjoint(values, plan), gamma, 1 / curvature, step / (step + 3))
            values = _forward(ahead if step + 1 < steps else current, plan)
        for at in range(len(values)):
            spectrum[at] = values[at]
        change = max(change, _relative_change(current, previous))
    return change
