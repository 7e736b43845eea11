"""AM, the paper's Algorithm 1.

    minimise ‖T(u₁ ∘ u₂ ∘ u₃) − y‖²  over  u₁, u₂, u₃ ≥ 0,

one vector at a time, with y replicated over the orders of each triplet. With two vectors fixed the
misfit is diagonal in the Fourier plane, so an inner step costs two transforms whatever M is.
"""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from distoi.compiled import compiled
from distoi.measurements.fourier import Transform
from distoi.measurements.products import Products, fold_conjugates, with_conjugates
from distoi.measurements.triples import TripleProducts, orderings
from distoi.methods.base import Context, Cost, Method, Outcome, Result
from distoi.methods.starts import random_blob
from distoi.options import Options
from distoi.randomness import Stream, generator


class AmOptions(Options):
    restarts: Annotated[int, Field(ge=1, le=10_000)] = 5
    max_iterations: Annotated[int, Field(ge=1)] = 40
    inner_steps: Annotated[int, Field(ge=1, le=10_000)] = 8
    tolerance: Annotated[float, Field(ge=0)] = 3e-3
    gamma: Annotated[float, Field(ge=0)] = 0.0
    start: Literal["blob", "noise"] = "blob"


def solve(data: TripleProducts, options: AmOptions, context: Context) -> Result:
    rng = generator(context.seed, Stream.START)
    replicated = Products(data.products.factors, data.values, orderings(data.triplets) / 6)
    starts = (
        random_blob(data.shape, rng) if options.start == "blob" else rng.random(data.shape)
        for _ in range(options.restarts)
    )
    attempts = (alternate(data.transform, replicated, start, options, context) for start in starts)
    return min(attempts, key=lambda attempt: attempt.objective)


def alternate(
    transform: Transform, products: Products, start: np.ndarray, options: AmOptions, context: Context
) -> Result:
    """One run from one start. `products` weighs each of a triplet's six orders."""
    vectors = [start / start.sum()] * 3
    spectra = [transform.forward(vectors[0])] * 3
    outcome = Outcome.ITERATION_LIMIT
    for iteration in range(1, options.max_iterations + 1):
        change = 0.0
        for mode in range(3):
            weights, target = normal_equations(spectra[mode - 1], spectra[mode - 2], *products)
            updated = _subproblem(transform, weights, target, vectors[mode], options)
            change = max(change, _relative_change(updated, vectors[mode]))
            vectors[mode], spectra[mode] = updated, transform.forward(updated)
        context.progress(iteration, change)
        if change < options.tolerance:
            outcome = Outcome.CONVERGED
            break
    # Only the product of the three scales is measured, so each vector is brought to unit flux first.
    image = np.mean([vector / vector.sum() if vector.any() else start / start.sum() for vector in vectors], 0)
    return Result(image, misfit(spectra[0], spectra[1], spectra[2], *products), iteration, outcome)


def _subproblem(
    transform: Transform, weights: np.ndarray, target: np.ndarray, previous: np.ndarray, options: AmOptions
) -> np.ndarray:
    """A few accelerated projected-gradient steps, at the exact Lipschitz constant."""
    curvature = transform.curvature(weights) + options.gamma
    if curvature == 0:
        return previous
    current, ahead = previous.copy(), previous.copy()
    for step in range(options.inner_steps):
        gradient = transform.gradient(ahead, weights, target)
        if options.gamma:
            gradient += options.gamma * (ahead - previous)
        _projected_step(current, ahead, gradient, 1 / curvature, step / (step + 3))
    return current


@compiled
def _projected_step(
    current: np.ndarray, ahead: np.ndarray, gradient: np.ndarray, length: float, momentum: float
) -> None:
    for row in range(current.shape[0]):
        for column in range(current.shape[1]):
            moved = max(ahead[row, column] - length * gradient[row, column], 0.0)
            ahead[row, column] = moved + momentum * (moved - current[row, column])
            current[row, column] = moved


@compiled
def _relative_change(new: np.ndarray, old: np.ndarray) -> float:
    return np.sqrt(np.sum((new - old) ** 2) / max(np.sum(old**2), 1e-300))


@compiled
def normal_equations(
    first: np.ndarray, second: np.ndarray, factors: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The diagonal of T†T and T†y, per frequency, for the vector that is not fixed."""
    first, second = with_conjugates(first), with_conjugates(second)
    diagonal, target = np.zeros(len(first)), np.zeros_like(first)
    for row in range(len(values)):
        for turn in range(3):
            free, a, b = factors[row, turn], factors[row, turn - 1], factors[row, turn - 2]
            one, other = first[a] * second[b], first[b] * second[a]
            diagonal[free] += weights[row] * (one.real**2 + one.imag**2 + other.real**2 + other.imag**2)
            target[free] += weights[row] * np.conj(one + other) * values[row]
    return diagonal[: len(first) // 2] + diagonal[len(first) // 2 :], fold_conjugates(target)


@compiled
def misfit(
    first: np.ndarray,
    second: np.ndarray,
    third: np.ndarray,
    factors: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
) -> float:
    first, second, third = with_conjugates(first), with_conjugates(second), with_conjugates(third)
    total = 0.0
    for row in range(len(values)):
        for turn in range(3):
            a, b, c = factors[row, turn], factors[row, turn - 1], factors[row, turn - 2]
            for pair in (second[b] * third[c], second[c] * third[b]):
                total += weights[row] * abs(first[a] * pair - values[row]) ** 2
    return total


def cost(shape: tuple[int, int], measurements: int, options: AmOptions) -> Cost:
    pixels = shape[0] * shape[1]
    sweep = 3 * (options.inner_steps * (3e-6 + 1e-8 * pixels) + 2e-8 * measurements)
    return Cost(200 * (pixels + measurements), options.restarts * options.max_iterations * sweep)


METHOD = Method(AmOptions, solve, cost)
