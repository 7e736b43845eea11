"""`map`: the non-negative image of unit flux that minimises χ² + weight·R(x), for one prior R."""

from typing import Annotated

import numpy as np
from pydantic import Field

from distoi.measurements.interface import Measurements
from distoi.methods.interface import Cost, Method, Outcome, Result
from distoi.regularisation.basin_search import recentred, rough_image
from distoi.regularisation.context import Context
from distoi.regularisation.pixel_fit import Effort, fit, step_seconds
from distoi.regularisation.priors import PRIORS, PriorName
from distoi.regularisation.tuning import Weights
from distoi.regularisation.validation import FoldCount, Folds
from distoi.support.options import Options


class MapOptions(Options):
    #: The regulariser.
    prior: PriorName = "root_tv"
    #: Its weight. Values of 0.3 to 30 are usual, at any image size.
    weight: Annotated[float, Field(ge=0)] = 3.0
    #: The number of starts: Gaussians of three widths, and then random ones. With a seed other than 0, three or fewer
    #: are all random.
    restarts: Annotated[int, Field(ge=1, le=10_000)] = 3
    #: A fit stops when ten steps lower the objective by less than this fraction.
    tolerance: Annotated[float, Field(ge=0)] = 3e-4
    #: The most steps in a fit.
    max_iterations: Annotated[int, Field(ge=1)] = 1000
    #: From 2 up, the held-out score `validation` is computed with so many folds. A sweep over observations has 5 by
    #: default.
    folds: FoldCount = 0


def solve(data: Measurements, options: MapOptions, context: Context) -> Result:
    rough = rough_image(data, options.restarts, context)
    effort = Effort(options.tolerance, options.max_iterations, context.progress)
    # From strong to weak, so that each fit starts from a smoother image than it ends at.
    weights = [w for w in options.weight * np.logspace(4, 1, 4) if 0 < w <= Weights.STRONGEST] + [options.weight]
    found, iterations = rough, rough.iterations
    for weight in weights:
        found = fit(data, options.prior, weight, recentred(data, found.point), effort)
        iterations += found.iterations
    details = {"prior_value": PRIORS[options.prior](found.point)[0]}
    if options.folds > 1:
        folds = Folds(data, options.folds, context.seed)
        images = [rough.point] * len(folds.training)
        for weight in weights:
            images = [
                fit(part, options.prior, weight, image, effort).point
                for part, image in zip(folds.training, images, strict=True)
            ]
        details["validation"] = folds.score(images)
    return Result(found.point, found.value, iterations, Outcome.of(found.converged), details)


def cost(shape: tuple[int, int], measurements: int, options: MapOptions) -> Cost:
    steps = 150 * (options.restarts + 1 + options.folds)
    return Cost(400 * shape[0] * shape[1] + 2000 * measurements, steps * step_seconds(shape, measurements))


METHOD = Method(MapOptions, solve, cost)
