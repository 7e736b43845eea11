"""AM, the paper's Algorithm 1.

    minimise ‖T(u₁ ∘ u₂ ∘ u₃) − y‖²  over  u₁, u₂, u₃ ≥ 0,

one vector at a time, with y replicated over the orders of each triplet. With two vectors fixed the
misfit is diagonal in the Fourier plane, so an inner step costs two transforms whatever M is.
"""

import functools
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from distoi.measurements.interface import Kind, Measurements
from distoi.measurements.products import Products, normal_equations, trilinear_misfit
from distoi.measurements.transform import Transform
from distoi.methods.am_steps import projected_step, relative_change, thin_pass
from distoi.methods.interface import Cost, Method, Outcome, Result
from distoi.regularisation.basin_search import recentred
from distoi.regularisation.context import Context, Progress
from distoi.regularisation.priors import PRIORS, Prior, PriorOrNone
from distoi.regularisation.starts import random_blob
from distoi.regularisation.tuning import GRID, MOST_INNER_STEPS, Tuning, tuning_for
from distoi.regularisation.validation import FoldCount, Folds
from distoi.support.options import Options
from distoi.support.randomness import Stream, generator


class AmOptions(Options):
    #: The number of starts. The one that ends with the lowest objective is kept.
    restarts: Annotated[int, Field(ge=1, le=10_000)] = 5
    #: The most passes over the three vectors. Without a prior, stopping early is the only regularisation, so more
    #: passes can worsen the image.
    max_iterations: Annotated[int, Field(ge=1)] = 40
    #: The gradient steps in each subproblem. `"auto"` is 8 at 16×16, rising to 64 at 64×64, and 64 for observations.
    inner_steps: Annotated[int, Field(ge=1, le=10_000)] | Literal["auto"] = "auto"
    #: It stops when no vector changes by more than this fraction in a pass.
    tolerance: Annotated[float, Field(ge=0)] = 3e-3
    #: The weight of the proximal term in the paper's footnote.
    gamma: Annotated[float, Field(ge=0)] = 0.0
    #: `"blob"` is a Gaussian of random widths and place. `"noise"` is uniform random pixels, as in the paper.
    start: Literal["blob", "noise"] = "blob"
    #: Any prior of `map`, or none.
    prior: PriorOrNone = "none"
    #: The prior's weight, on the same scale as for `map`.
    weight: Annotated[float, Field(ge=0)] = 3.0
    #: From 2 up, the held-out score `validation` is computed with so many folds. A sweep over observations has 5 by
    #: default.
    folds: FoldCount = 0


def solve(data: Measurements, options: AmOptions, context: Context) -> Result:
    result = _best_of_restarts(data, options, context)
    if options.folds < 2:
        return result
    folds = Folds(data, options.folds, context.seed)
    score = folds.score([_best_of_restarts(part, options, context).image for part in folds.training])
    return replace(result, details={**result.details, "validation": score})


def _best_of_restarts(data: Measurements, options: AmOptions, context: Context) -> Result:
    replicated, unit = data.ordered_products
    if options.inner_steps == "auto":
        steps = _usual_inner_steps(data.shape, tuning_for(data))
        options = options.model_copy(update={"inner_steps": steps})
    # Each vector bears a third of the prior, in the misfit's units.
    penalty = None if options.prior == "none" else _at_unit_flux(PRIORS[options.prior], 2 * unit * options.weight)

    rng = generator(context.seed, Stream.START)
    starts = [
        random_blob(data.shape, rng) if options.start == "blob" else rng.random(data.shape)
        for _ in range(options.restarts)
    ]
    attempts = context.each(functools.partial(_alternate, data, replicated, penalty, options), starts)
    best = min(attempts, key=lambda attempt: attempt.objective)
    image = recentred(data, best.image)
    return replace(best, image=image, details={"prior_value": PRIORS[options.prior](image)[0]} if penalty else {})


def _usual_inner_steps(shape: tuple[int, int], tuning: Tuning) -> int:
    """The subproblems grow worse conditioned with the image. On the paper's grid: 8 at 16×16, and 64 from 64×64."""
    return int(np.clip(round((shape[0] * shape[1]) ** 0.75 / 8), tuning.least_inner_steps, MOST_INNER_STEPS))


def _at_unit_flux(prior: Prior, weight: float) -> Prior:
    """Otherwise a vector could lower its prior by shrinking, and let the other two grow."""

    def penalty(vector: np.ndarray) -> tuple[float, np.ndarray]:
        flux = vector.sum() or 1.0
        value, gradient = prior(vector / flux)
        return weight * value, weight / flux * (gradient - np.vdot(gradient, vector) / flux)

    return penalty


def _alternate(
    data: Measurements,
    products: Products,
    penalty: Prior | None,
    options: AmOptions,
    start: np.ndarray,
    progress: Progress,
) -> Result:
    """One run from one start. `products` weighs each of a triplet's six orders."""
    transform, vectors = data.transform, tuple(start / start.sum() for _ in range(3))
    spectra = tuple(map(transform.forward, vectors))
    outcome = Outcome.ITERATION_LIMIT
    for iteration in range(1, options.max_iterations + 1):
        if penalty is None and transform.plan is not None:
            change = thin_pass(
                vectors, spectra, transform.plan, tuple(products), options.gamma, int(options.inner_steps)
            )
        else:
            change = _pass(vectors, spectra, transform, products, penalty, options)
        progress(iteration, change)
        if change < options.tolerance:
            outcome = Outcome.CONVERGED
            break
    # Only the product of the three scales is measured, so each vector is brought to unit flux first.
    image = np.mean([vector / vector.sum() if vector.any() else start / start.sum() for vector in vectors], 0)
    objective = trilinear_misfit(spectra[0], spectra[1], spectra[2], *products)
    return Result(
        image, objective + (sum(penalty(vector)[0] for vector in vectors) if penalty else 0), iteration, outcome
    )


def _pass(
    vectors: tuple[np.ndarray, ...],
    spectra: tuple[np.ndarray, ...],
    transform: Transform,
    products: Products,
    penalty: Prior | None,
    options: AmOptions,
) -> float:
    """Updates each of the three vectors and its spectrum in place, and returns the largest relative change."""
    change = 0.0
    for mode, vector in enumerate(vectors):
        weights, target = normal_equations(spectra[mode - 1], spectra[mode - 2], *products)
        if penalty is None and transform.has_exact_curvature:
            updated = _subproblem(transform, weights, target, vector, options)
        else:
            updated = _backtracking_subproblem(transform, weights, target, vector, options, penalty)
        change = max(change, relative_change(updated, vector))
        vector[:], spectra[mode][:] = updated, transform.forward(updated)
    return change


def _subproblem(
    transform: Transform, weights: np.ndarray, target: np.ndarray, previous: np.ndarray, options: AmOptions
) -> np.ndarray:
    """A few accelerated projected-gradient steps, at the exact Lipschitz constant."""
    curvature = transform.curvature(weights) + options.gamma
    if curvature == 0:
        return previous
    current, ahead = previous.copy(), previous.copy()
    for step in range(int(options.inner_steps)):
        gradient = transform.gradient(ahead, weights, target)
        projected_step(current, ahead, previous, gradient, options.gamma, 1 / curvature, step / (step + 3))
    return current


def _backtracking_subproblem(
    transform: Transform,
    weights: np.ndarray,
    target: np.ndarray,
    previous: np.ndarray,
    options: AmOptions,
    penalty: Prior | None,
) -> np.ndarray:
    """The same where no Lipschitz constant is known: off the grid, or with a prior."""

    def evaluate(vector: np.ndarray, with_gradient: bool) -> tuple[float, np.ndarray]:
        spectrum, moved = transform.forward(vector), vector - previous
        value = np.vdot(spectrum, weights * spectrum - 2 * target).real + options.gamma * np.vdot(moved, moved)
        extra, slope = penalty(np.abs(vector)) if penalty else (0.0, 0.0)
        gradient = (
            2 * (transform.adjoint(weights * spectrum - target) + options.gamma * moved) + slope
            if with_gradient
            else moved
        )
        return value + extra, gradient

    curvature = 2 * (transform.curvature(weights) + options.gamma) or 1.0
    current = ahead = previous
    for step in range(int(options.inner_steps)):
        value, gradient = evaluate(ahead, True)
        for _ in range(20):
            move = np.maximum(ahead - gradient / curvature, 0) - ahead
            bound = value + np.vdot(gradient, move) + curvature / 2 * np.vdot(move, move)
            if evaluate(ahead + move, False)[0] <= bound + 1e-12 * abs(value):
                break
            curvature *= 2
        before, current = current, np.maximum(ahead + move, 0)
        ahead = current + step / (step + 3) * (current - before)
        ahead = np.maximum(ahead, 0) if penalty else ahead  # priors exist for non-negative images only
    return current


def cost(shape: tuple[int, int], measurements: int, options: AmOptions) -> Cost:
    pixels = shape[0] * shape[1]
    steps = _usual_inner_steps(shape, GRID) if options.inner_steps == "auto" else options.inner_steps
    sweep = 3 * (steps * (3e-6 + 1e-8 * pixels) + 2e-8 * measurements)
    return Cost(200 * (pixels + measurements), (1 + options.folds) * options.restarts * options.max_iterations * sweep)


_REFUSALS = {Kind.OBSERVED_WITH_COMPONENTS: "with a separate star the data are no longer products of three vectors"}
METHOD = Method(AmOptions, solve, cost, refusals=_REFUSALS)
