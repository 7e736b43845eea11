"""A few rows and columns of a small image's discrete Fourier transform, by two products with thin matrices."""

import numpy as np

from distoi.measurements.small_matrices import multiply
from distoi.support.compiled import compiled

#: The real matrices that multiply the image from the left and from the right, with a wave's real and imaginary parts
#: side by side; their transposes; each frequency's row and column in the product, and 1 if its row is negated; and each
#: frequency's eigenvalue of F†F. It is a plain tuple, which numba takes from Python fastest.
Plan = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@compiled
def thin_forward(image: np.ndarray, plan: Plan) -> np.ndarray:
    """No bounds are checked: the image must have the plan's shape."""
    down, across, _, _, places, _ = plan
    parts, values = multiply(multiply(down, image), across), np.empty(len(places), np.complex128)
    for at in range(len(places)):
        row, column, sign = places[at, 0], places[at, 1], 1.0 - 2.0 * places[at, 2]
        real = parts[row, column] - sign * parts[row + 1, column + 1]
        values[at] = complex(real, parts[row, column + 1] + sign * parts[row + 1, column])
    return values


@compiled
def thin_adjoint(values: np.ndarray, plan: Plan) -> np.ndarray:
    _, _, up, back, places, _ = plan
    parts = np.zeros((up.shape[1], len(back)))
    for at in range(len(places)):
        row, column, sign = places[at, 0], places[at, 1], 1.0 - 2.0 * places[at, 2]
        parts[row, column] += values[at].real
        parts[row, column + 1] += values[at].imag
        parts[row + 1, column] += sign * values[at].imag
        parts[row + 1, column + 1] -= sign * values[at].real
    return multiply(up, multiply(parts, back))
