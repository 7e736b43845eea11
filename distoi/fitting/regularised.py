"""One regularised fit, which `map` and `auto` are both made of.

    minimise χ²(x) + weight·R(x)  over  x ≥ 0 with Σx = 1.

Writing x = z²/‖z‖² meets both constraints, and gives faint pixels small steps, which suits sky images.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distoi.fitting.lbfgs import Minimum, minimise
from distoi.fitting.priors import PRIORS
from distoi.fitting.tuning import Start
from distoi.measurements.interface import Measurements
from distoi.support.compiled import compiled

Misfit = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class Effort:
    tolerance: float
    max_iterations: int
    progress: Callable[[int, float], None]


def fit(
    data: Measurements,
    prior: str,
    weight: float,
    start: np.ndarray,
    effort: Effort,
    misfit: Misfit | None = None,
    revival: float = Start.REVIVAL,
) -> Minimum:
    """The minimum's point is the image. `misfit` replaces the data's own."""
    forward, adjoint = data.transform.forward, data.transform.adjoint
    penalty, measure, (height, width) = PRIORS[prior], misfit or data.misfit, data.shape

    def objective(roots: np.ndarray) -> tuple[float, np.ndarray]:
        image = image_of_roots(roots, height, width)
        chi2, pull = measure(forward(image))
        value, gradient = penalty(image)
        return chi2 + weight * value, through_roots(roots, adjoint(pull).ravel(), float(weight), gradient.ravel())

    roots = np.sqrt(start.ravel() + revival / start.size)
    found = minimise(objective, roots, effort.tolerance, effort.max_iterations, effort.progress)
    return found._replace(point=image_of_roots(found.point, height, width))


def step_seconds(shape: tuple[int, int], measurements: int) -> float:
    """A rough forecast of one L-BFGS step, by which a sweep orders its trials."""
    return 1.5e-5 + 3e-8 * shape[0] * shape[1] + 8e-8 * measurements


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
