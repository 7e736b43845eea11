"""Draws for a cube's errors."""

import functools
from dataclasses import replace

import numpy as np

from distoi.inference.cubes.fit import Fitted
from distoi.inference.cubes.operator import Light
from distoi.inference.cubes.tuning import Changes, Errors
from distoi.regularisation.context import Context, Progress
from distoi.regularisation.lbfgs import minimise
from distoi.support.randomness import Stream, generator


def drawn(fit: Fitted, count: int, context: Context) -> list[Light]:
    """Cubes that the data allow, each fitted to made-up data about a made-up prior."""
    loose = replace(fit, model=replace(fit.model, texture=Errors.TEXTURE * fit.penalty.tie**0.5))
    return context.each(functools.partial(_one_draw, loose, context.seed), range(count))


def _one_draw(fit: Fitted, seed: int, number: int, progress: Progress) -> Light:
    rng, centre, data = generator(seed, Stream.SAMPLES, number), fit.point.copy(), fit.model.data
    scale = max(data.chi2(fit.visibilities), 1) ** 0.5
    model = replace(fit.model, data=data.made_up(fit.visibilities, scale, rng))
    patterns = model.unknowns(centre).patterns
    patterns += rng.standard_normal(patterns.shape) / (Changes.SCALE * fit.penalty.tie**0.5)
    objective = functools.partial(model.objective, penalty=fit.penalty, centre=centre)
    work = len(model.operator.knots) * np.prod(data.sky.shape) + Errors.POINT_WORK * data.used
    steps = int(np.clip(Errors.MOST_WORK / work, *Errors.STEPS))
    with np.errstate(all="ignore"):
        found = minimise(objective, centre, Errors.TOLERANCE, steps, progress)
    return model.light(found.point)
