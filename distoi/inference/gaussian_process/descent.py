"""L-BFGS for an objective whose curvature is nearly known, so that a few steps are enough."""

from collections.abc import Callable

import numpy as np

_MOST_SHRINKINGS = 12
# A step that is scaled below this gains little however far the minimum is.
_SHORT = 0.2


def descend(
    objective: Callable[[np.ndarray], tuple[float, np.ndarray]],
    inverse_curvature: Callable[[np.ndarray], np.ndarray],
    point: np.ndarray,
    steps: int,
    least_gain: float,
) -> tuple[np.ndarray, int]:
    """The last point, and the number of steps that were taken."""
    value, gradient = objective(point)
    memory: list[tuple[np.ndarray, np.ndarray, float]] = []
    for taken in range(1, steps + 1):
        step, shares = -gradient, []
        for earlier, change, curvature in reversed(memory):
            shares.append(earlier @ step / curvature)
            step = step - shares[-1] * change
        if memory:  # the known curvature is too low wherever the objective has bent away from it
            _, change, curvature = memory[-1]
            step, eased = inverse_curvature(np.array([step, change]))
            scale = min(curvature / (change @ eased), 1)
        else:
            step, scale = inverse_curvature(step), 1
        step, is_whole = scale * step, scale > _SHORT
        for (earlier, change, curvature), share in zip(memory, reversed(shares), strict=True):
            step += (share - change @ step / curvature) * earlier
        for shrinkings in range(_MOST_SHRINKINGS):  # noqa: B007
            (new_value, new_gradient), slope = objective(point + step), gradient @ step
            if new_value <= value + 1e-4 * slope:
                break
            step *= np.clip(np.nan_to_num(-slope / (2 * (new_value - value - slope))), 0.1, 0.5)
        else:
            return point, taken
        if (curvature := step @ (new_gradient - gradient)) > 0:
            memory.append((step, new_gradient - gradient, curvature))
        point, gain, value, gradient = point + step, value - new_value, new_value, new_gradient
        if gain < least_gain and is_whole and not shrinkings:
            break
    return point, taken
