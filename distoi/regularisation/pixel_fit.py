"""One regularised fit, which `map` and `auto` are both made of.

    minimise χ²(x) + weight·R(x)  over  x ≥ 0 with Σx = 1.

Writing x = z²/‖z‖² meets both constraints, and gives faint pixels small steps, which suits sky images.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distoi.measurements.interface import Measurements
from distoi.regularisation.lbfgs import Minimum, minimise
from distoi.regularisation.priors import PRIORS, LocalPrior
from distoi.regularisation.roots import image_of_roots, through_roots
from distoi.regularisation.thin_fit import minimise_on_thin_grid
from distoi.regularisation.tuning import Start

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
    plan, stop = data.transform.plan, (effort.tolerance, effort.max_iterations, effort.progress)
    if plan is not None and misfit is None and isinstance(penalty, LocalPrior):
        found = minimise_on_thin_grid(plan, data.products, penalty.terms(height * width), weight, roots, *stop)
    else:
        found = minimise(objective, roots, *stop)
    return found._replace(point=image_of_roots(found.point, height, width))


def step_seconds(shape: tuple[int, int], measurements: int) -> float:
    """A rough forecast of one L-BFGS step, by which a sweep orders its trials."""
    return 1.5e-5 + 3e-8 * shape[0] * shape[1] + 8e-8 * measurements
