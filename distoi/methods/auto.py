"""`auto`: the prior and the weight that best predict held-out data.

For each prior, every fold goes from a strong weight to weaker ones until the validation score turns.
The folds start from a strongly regularised image: one that fitted all the data closely would remember
the held-out points, and favour the weakest weight. Priors that score nearly alike are then averaged.
"""

import functools
from collections.abc import Collection
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from distoi.measurements.interface import Measurements
from distoi.methods.interface import Cost, Method, Outcome, Result
from distoi.rasters.alignment import aligned
from distoi.regularisation import point_sources
from distoi.regularisation.basin_search import recentred, rough_image
from distoi.regularisation.context import Context, Progress
from distoi.regularisation.lbfgs import Minimum
from distoi.regularisation.pixel_fit import Effort, fit, step_seconds
from distoi.regularisation.priors import PRIORS
from distoi.regularisation.tuning import Averaging, PointSources, Weights, tuning_for
from distoi.regularisation.validation import Folds, for_validation
from distoi.support.options import Options


class AutoOptions(Options):
    #: The number of folds in the cross-validation.
    folds: Annotated[int, Field(ge=2, le=100)] = 5
    #: The number of starts in the search for the right basin.
    restarts: Annotated[int, Field(ge=1, le=10_000)] = 6
    #: Whether the priors that validate nearly as well as the best are averaged with it.
    average: bool = True


@dataclass(frozen=True, eq=False)
class Candidate:
    prior: str
    weight: float
    score: float
    fold_images: list[np.ndarray]
    image: np.ndarray
    iterations: int


def solve(data: Measurements, options: AutoOptions, context: Context) -> Result:
    return solve_from(rough_image(data, options.restarts, context), data, options, context)


def solve_from(
    rough: Minimum, data: Measurements, options: AutoOptions, context: Context, priors: Collection[str] = ()
) -> Result:
    """`priors` narrows the choice."""
    coarse, coarse_start = for_validation(data, rough.point)
    folds = Folds(coarse, options.folds, context.seed)
    tuning = tuning_for(data)
    is_small = rough.point.size <= tuning.most_point_source_pixels
    odds = {**tuning.prior_odds, **({} if is_small else tuning.large_image_odds)}
    odds = {prior: own for prior, own in odds.items() if prior in priors or not priors}
    candidates = context.each(functools.partial(_tune, data, rough.point, folds, coarse_start), list(odds))
    if is_small and candidates[0].weight < PointSources.MOST_WEIGHT:
        candidates.append(sources := _point_sources(data, folds, candidates[0], context.progress))
        area = 1 / np.sum(point_sources.envelope(candidates[0].image) ** 2)
        is_sparse = sources.weight < PointSources.SPARSE_FILLING * area
        odds[sources.prior] = PointSources.SPARSE_ODDS if is_sparse else PointSources.CROWDED_ODDS

    scores = np.array([candidate.score for candidate in candidates]) + 1e-12
    excess_chi2 = (data.groups.max() + 1) * (scores / scores.min() - 1)
    log_shares = np.log(list(odds.values())) - excess_chi2 / tuning.temperature
    order = np.argsort(-log_shares)
    best, shares = candidates[order[0]], np.exp(log_shares[order] - log_shares.max())
    image = _average(data, [candidates[at].image for at in order], shares) if options.average else best.image
    prior_value = PRIORS[best.prior](image)[0] if best.prior in PRIORS else np.nan
    objective = data.misfit(data.transform.forward(image))[0] + best.weight * np.nan_to_num(prior_value)
    details: dict[str, float | str] = {"chosen_prior": best.prior, "chosen_weight": best.weight}
    details |= {"validation": best.score, "prior_value": prior_value}
    iterations = rough.iterations + sum(candidate.iterations for candidate in candidates)
    return Result(image, objective, iterations, Outcome.CONVERGED, details)


def _average(data: Measurements, images: list[np.ndarray], shares: np.ndarray) -> np.ndarray:
    """Best first. Two images can each fit the data while their mean does not, and such a one is left out."""

    def chi2(image: np.ndarray) -> float:
        return data.misfit(data.transform.forward(image))[0]

    mean, total = images[0], 1.0
    for image, share in zip(images[1:], shares[1:], strict=True):
        if share < Averaging.LEAST_SHARE:
            break
        moved = image if data.kind.fixes_position else aligned(image, mean, keep_sharp=tuning_for(data).aligns_sharply)
        blend = (total * mean + share * moved) / (total + share)
        if chi2(blend) <= Averaging.WORSE_FIT * max(chi2(mean), chi2(image)):
            mean, total = blend, total + share
    return mean


def _tune(
    data: Measurements,
    start: np.ndarray,
    folds: Folds[Measurements],
    fold_start: np.ndarray,
    prior: str,
    progress: Progress,
) -> Candidate:
    """One prior's best weight, and the fit to all the data there."""
    effort, iterations = Effort(*Weights.STOP, progress), 0

    def refit(part: Measurements, weight: float, image: np.ndarray) -> np.ndarray:
        nonlocal iterations
        found = fit(part, prior, weight, recentred(data, image), effort)
        iterations += found.iterations
        return found.point

    def scored(weight: float, starts: list[np.ndarray]) -> tuple[float, float, list[np.ndarray]]:
        images = [refit(part, weight, image) for part, image in zip(folds.training, starts, strict=True)]
        return folds.score(images), weight, images

    best = first = scored(Weights.STRONGEST, [fold_start] * len(folds.training))
    for factor, patience in ((1 / Weights.STEP, 2), (Weights.STEP, 1)):
        latest, misses = first, 0
        for _ in range(Weights.MOST_STEPS):
            latest = scored(latest[1] * factor, latest[2])
            misses = 0 if latest[0] < Weights.BETTER * best[0] else misses + 1
            best = best if misses else latest
            if misses == patience:
                break
        if best is not first:
            break  # stronger weights are tried only if weaker ones were no better

    score, weight, images = best
    image = start
    stronger = np.arange(np.log(Weights.STRONGEST), np.log(Weights.NEARLY * weight), -np.log(Weights.STEP))
    for stage in [*stronger, np.log(weight)]:
        image = refit(data, np.exp(stage), image)
    return Candidate(prior, weight, score, images, image, iterations)


def _point_sources(data: Measurements, folds: Folds[Measurements], fitted: Candidate, progress: Progress) -> Candidate:
    """The posterior mean for point sources, averaged over their number by its evidence. That number is its weight."""

    def posterior(model: point_sources.LinearModel, count: float) -> point_sources.Posterior:
        progress(0, 0)
        return point_sources.posterior(model, count)

    model = point_sources.linearise(data, fitted.image)
    counts = fitted.image.size / 3 / PointSources.COUNT_STEP ** np.arange(PointSources.COUNTS)
    found: list[point_sources.Posterior] = []
    for count in counts:
        found.append(posterior(model, count))
        if found[-1].log_evidence < max(one.log_evidence for one in found) - PointSources.PAST_PEAK:
            break
    images, evidence = map(np.array, zip(*found, strict=True))
    shares = np.exp((evidence - evidence.max()) / 2)
    count = counts[evidence.argmax()]
    fold_images = [
        posterior(point_sources.linearise(part, image), count).image
        for part, image in zip(folds.training, fitted.fold_images, strict=True)
    ]
    image = np.tensordot(shares / shares.sum(), images, 1)
    return Candidate("point_sources", count, folds.score(fold_images), fold_images, image, 0)


def cost(shape: tuple[int, int], measurements: int, options: AutoOptions) -> Cost:
    steps = 150 * options.restarts + 1500 * (options.folds + 1)
    memory = (400 + 100 * options.folds) * shape[0] * shape[1] + 2000 * measurements
    return Cost(memory, steps * step_seconds(shape, measurements))


METHOD = Method(AutoOptions, solve, cost)
