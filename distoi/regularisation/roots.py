"""An image as x = z²/‖z‖², which is non-negative and of unit flux whatever its roots z are."""

import numpy as np

from distoi.support.compiled import compiled


@compiled
def image_of_roots(roots: np.ndarray, height: int, width: int) -> np.ndarray:
    image, norm = np.empty((height, width)), 0.0
    for at in range(len(roots)):
        norm += roots[at] ** 2
    for row in range(height):
        for column in range(width):
            image[row, column] = roots[np.uintp(row * width + column)] ** 2 / norm
    return image


@compiled
def through_roots(roots: np.ndarray, data: np.ndarray, weight: float, prior: np.ndarray) -> np.ndarray:
    """The chain rule, from the gradient in x to the gradient in z."""
    gradient = np.empty(len(roots))
    norm = mean = 0.0
    for at in range(len(roots)):
        gradient[at] = data[at] + weight * prior[at]
        norm += roots[at] ** 2
        mean += roots[at] ** 2 * gradient[at]
    for at in range(len(roots)):
        gradient[at] = (gradient[at] - mean / norm) * roots[at] * (2 / norm)
    return gradient
