"""Maps of how an image changes when the data are resampled."""

import functools

import numpy as np

from distoi.imaging.canvas import Canvas
from distoi.imaging.shaped import on_grid_of
from distoi.imaging.solving import Solved
from distoi.imaging.without_image import refitted_to
from distoi.inference.fit import Fit
from distoi.inference.gaussian_process.laplace import Laplace
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.methods.registry import Parsed, parse_options, solve
from distoi.rasters.alignment import aligned, turned
from distoi.regularisation.context import Context, Progress
from distoi.regularisation.validation import MOST_RESAMPLINGS, resampled


def bootstrap_maps(
    solution: Solved, start: np.ndarray | None, method: str, options: Parsed, count: int, context: Context
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation. The draws of `auto` use the prior and weight that it chose."""
    data, result, ensemble = solution
    numbers = _numbers(count, context)
    if method == "auto" and ensemble and not ensemble.method:
        around = Laplace(ensemble.best, None, context.progress)
        refits = (around.refitted_to(resampled(ensemble.data, number)) for number in numbers)
        images = [on_grid_of(data, refit.sky).image for refit in refits]
    else:
        if method == "auto":
            chosen = {"prior": result.details["chosen_prior"], "weight": result.details["chosen_weight"]}
            method, options = "map", parse_options("map", chosen | {"restarts": dict(options)["restarts"]}, data.kind)
        images = context.each(functools.partial(_one_draw, data, method, options, start), numbers)
    return spread_of(images, result.image, not data.kind.fixes_position, not len(data.observations.t3))


def bootstrap_of_components(fit: Fit, canvas: Canvas, count: int, context: Context) -> tuple[np.ndarray, np.ndarray]:
    """The same for a sky without an image."""
    models = (refitted_to(fit, resampled(fit.data, number)).model for number in _numbers(count, context))
    images = [model.total * canvas.drawn(model.others) for model in models]
    return spread_of(images, images[0], False, False)


def _numbers(count: int, context: Context) -> range:
    return range(first := context.seed * MOST_RESAMPLINGS + 1, first + count)


def _one_draw(
    data: SkyLikelihood, method: str, options: Parsed, start: np.ndarray | None, number: int, progress: Progress
) -> np.ndarray:
    return solve(method, resampled(data, number), options, Context(number, progress, start=start)).image


def spread_of(
    images: list[np.ndarray], reference: np.ndarray, may_shift: bool, may_turn: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation, once each image is as near the reference as the data leave it free to be."""

    def nearest(image: np.ndarray) -> np.ndarray:
        choices = [aligned(one, reference) if may_shift else one for one in [image, turned(image)][: 1 + may_turn]]
        return min(choices, key=lambda choice: float(np.linalg.norm(choice - reference)))

    stack = list(map(nearest, images))
    return np.mean(stack, axis=0), np.std(stack, axis=0, ddof=1)
