"""L-BFGS with little overhead: `auto` takes thousands of steps. benchmarks/optimisers.py sets it against SciPy's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distoi.support.compiled import compiled, inner

MEMORY = 6
WINDOW = 10
MOST_HALVINGS = 20
#: A step must gain this share of what its slope promises.
SUFFICIENT_GAIN = 1e-4


class Minimum(NamedTuple):
    point: np.ndarray
    value: float
    iterations: int
    converged: bool


def minimise(
    function: Callable[[np.ndarray], tuple[float, np.ndarray]],
    point: np.ndarray,
    tolerance: float,
    max_iterations: int,
    progress: Callable[[int, float], None],
) -> Minimum:
    """Stops when ten steps lower the value by less than `tolerance` times the value, or than `tolerance`."""
    steps, changes = np.zeros((2, MEMORY, len(point)))
    curvatures = np.zeros(MEMORY)
    value, gradient = function(point)
    previous, previous_gradient, earlier = point, gradient, value
    for iteration in range(1, max_iterations + 1):
        trial, slope = propose(point, gradient, previous, previous_gradient, steps, changes, curvatures, iteration)
        for _ in range(MOST_HALVINGS):
            trial_value, trial_gradient = function(trial)
            if trial_value <= value + SUFFICIENT_GAIN * slope:
                break
            shrink = max(0.1, min(0.5, -slope / (2 * (trial_value - value - slope))))
            trial, slope = point + shrink * (trial - point), shrink * slope
        else:
            return Minimum(point, value, iteration, True)
        previous, previous_gradient = point, gradient
        point, value, gradient = trial, trial_value, trial_gradient
        if iteration % WINDOW == 0:
            gain = (earlier - value) / max(value, 1)
            progress(iteration, gain)
            if gain < tolerance:
                return Minimum(point, value, iteration, True)
            earlier = value
    return Minimum(point, value, max_iterations, False)


@compiled
def propose(
    point: np.ndarray,
    gradient: np.ndarray,
    previous: np.ndarray,
    previous_gradient: np.ndarray,
    steps: np.ndarray,
    changes: np.ndarray,
    curvatures: np.ndarray,
    iteration: int,
) -> tuple[np.ndarray, float]:
    """Remember the last step, and return the next point and the slope towards it (the two-loop recursion)."""
    memory = len(curvatures)
    newest = iteration % memory
    direction, shares = np.empty(len(point)), np.empty(memory)
    for at in range(len(point)):
        direction[at] = -gradient[at]
        steps[newest, at] = point[at] - previous[at]
        changes[newest, at] = gradient[at] - previous_gradient[at]
    curvatures[newest] = _dot(steps[newest], changes[newest])
    scale = 0.0
    for age in range(memory):
        slot = (newest - age) % memory
        if curvatures[slot] > 0:  # where the function is not convex, the step teaches nothing
            scale = scale or curvatures[slot] / _dot(changes[slot], changes[slot])
            shares[slot] = _dot(steps[slot], direction) / curvatures[slot]
            _add(direction, -shares[slot], changes[slot])
    scale = scale or 0.02 * np.sqrt(_dot(point, point) / (_dot(gradient, gradient) + 1e-300))
    for at in range(len(point)):
        direction[at] *= scale
    for age in range(memory - 1, -1, -1):
        slot = (newest - age) % memory
        if curvatures[slot] > 0:
            _add(direction, shares[slot] - _dot(changes[slot], direction) / curvatures[slot], steps[slot])
    slope = _dot(gradient, direction)
    _add(direction, 1.0, point)
    return direction, slope


@inner
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for at in range(len(first)):
        total += first[at] * second[at]
    return total


@inner
def _add(target: np.ndarray, scale: float, vector: np.ndarray) -> None:
    for at in range(len(target)):
        target[at] += scale * vector[at]
