"""A regularised fit on a small grid, wholly in compiled code. There the calls from Python cost more than the sums.

It takes the steps that `lbfgs.minimise` takes on the objective of `regularised.fit`, by the same compiled parts.
"""

from collections.abc import Callable

import numpy as np

from distoi.measurements.products import Products, product_misfit
from distoi.measurements.thin_products import Plan, thin_adjoint, thin_forward
from distoi.regularisation import lbfgs, priors
from distoi.regularisation.lbfgs import MEMORY, MOST_HALVINGS, SUFFICIENT_GAIN, WINDOW, Minimum
from distoi.regularisation.priors import Terms
from distoi.regularisation.roots import image_of_roots, through_roots
from distoi.support.compiled import compiled, inner, merged

# Steps between reports of progress: half a millisecond at 16×16, and ten at 64×64.
_STRETCH = 5 * WINDOW

_image_of_roots, _through_roots = merged(image_of_roots), merged(through_roots)
_forward, _adjoint, _product_misfit = merged(thin_forward), merged(thin_adjoint), merged(product_misfit)
_slopes, _log_curvature = merged(priors.slopes), merged(priors.log_laplacian)
_add_compactness, _propose = merged(priors.add_compactness), merged(lbfgs.propose)


def minimise_on_thin_grid(
    plan: Plan,
    products: Products,
    terms: Terms,
    weight: float,
    roots: np.ndarray,
    tolerance: float,
    max_iterations: int,
    progress: Callable[[int, float], None],
) -> Minimum:
    problem = (plan, tuple(products), tuple(terms), float(weight))
    history = (np.zeros((MEMORY, len(roots))), np.zeros((MEMORY, len(roots))), np.zeros(MEMORY))
    previous, iteration, converged = (roots, roots), 0, False
    while iteration < max_iterations and not converged:
        last = min(iteration + _STRETCH, max_iterations)
        roots, previous, value, gain, iteration, converged = _descend(
            problem, roots, previous, history, iteration, last, float(tolerance)
        )
        progress(iteration, gain)
    return Minimum(roots, value, iteration, converged)


@inner
def _objective(problem: tuple, roots: np.ndarray) -> tuple[float, np.ndarray]:
    plan, products, (scaling, rounding, slopes, curvature, compactness), weight = problem
    image = _image_of_roots(roots, len(plan[2]), len(plan[1]))
    chi2, pull = _product_misfit(_forward(image, plan), *products)
    value, gradient = _log_curvature(image, curvature) if curvature else _slopes(image, scaling, rounding, slopes)
    if compactness:
        value += _add_compactness(image, compactness, gradient)
    return chi2 + weight * value, _through_roots(roots, _adjoint(pull, plan).ravel(), weight, gradient.ravel())


@compiled
def _descend(
    problem: tuple,
    point: np.ndarray,
    previous: tuple[np.ndarray, np.ndarray],
    history: tuple[np.ndarray, np.ndarray, np.ndarray],
    done: int,
    last: int,
    tolerance: float,
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray], float, float, int, bool]:
    """The steps after `done`, up to `last`. `previous` is the point before, with its gradient."""
    value, gradient = _objective(problem, point)
    previous, earlier, gain = previous if done else (point, gradient), value, 0.0
    for iteration in range(done + 1, last + 1):
        trial, slope = _propose(point, gradient, *previous, *history, iteration)
        for _ in range(MOST_HALVINGS):
            trial_value, trial_gradient = _objective(problem, trial)
            if trial_value <= value + SUFFICIENT_GAIN * slope:
                break
            shrink = max(0.1, min(0.5, -slope / (2 * (trial_value - value - slope))))
            slope *= shrink
            for at in range(len(point)):
                trial[at] = point[at] + shrink * (trial[at] - point[at])
        else:
            return point, previous, value, gain, iteration, True
        previous, point, value, gradient = (point, gradient), trial, trial_value, trial_gradient
        if iteration % WINDOW == 0:
            gain, earlier = (earlier - value) / max(value, 1.0), value
            if gain < tolerance:
                return point, previous, value, gain, iteration, True
    return point, previous, value, gain, last, False
