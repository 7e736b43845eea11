"""Finding the right basin: rough, strongly regularised fits from several starts, of which the best is kept."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from distoi.fitting.context import Context, Progress
from distoi.fitting.lbfgs import Minimum
from distoi.fitting.regularised import Effort, Misfit, fit
from distoi.fitting.starts import blob, random_blob
from distoi.images.alignment import centred, regridded
from distoi.measurements.interface import Kind, Measurements
from distoi.measurements.products import product_misfit
from distoi.sky.likelihood import SkyData
from distoi.support.randomness import Stream, generator

# Of the first starts, as fractions of the field. Further ones are random.
_WIDTHS = (0.12, 0.25, 0.05)
_GRID_STAGES = (("compact_smoothness", 1000), ("compact_smoothness", 100), ("compact_smoothness", 30))
_SKY_STAGES = (("smoothness", 1000), ("smoothness", 100), ("root_tv", 30))
_TOLERANCE, _STEPS = 1e-2, 100

COARSE_PIXELS_PER_FRINGE = 3
_SMALLEST_SIDE, _GROWTH = 12, 1.5
# With a χ² per point below this the basin is found, and a larger field needs no new starts.
_FOUND = 1.6
# Sparse coverage lets ghost copies in a larger field fit a little better. A new start must do much better.
_CLEAR_GAIN = 0.75


def rough_image(data: Measurements, restarts: int, context: Context) -> Minimum:
    if not isinstance(data, SkyData):
        return _best_start(data, restarts, context)
    pixel = max(data.pixel, data.observations.scales[0] / COARSE_PIXELS_PER_FRINGE)
    rows, columns = (max(round(side * data.pixel / pixel), 2) for side in data.shape)
    *_, (_, coarse) = growing_fields(data.on_grid((rows, columns), pixel), restarts, context)
    found = _continued(data, regridded(coarse.point, data.shape, data.pixel / pixel), coarse.iterations, context)
    if data.kind != Kind.OBSERVED:
        return found
    # Near a null of the visibility a phase is so stiff that the fit stalls, with the outline of a smaller
    # field still in the image. The misfit of the triple products has no such places, and smooths that out.
    eased = fit(data, *_SKY_STAGES[-1], found.point, Effort(1e-3, 5 * _STEPS, context.progress), _product_misfit(data))
    again = _continued(data, eased.point, found.iterations + eased.iterations, context)
    return again if _CLEAR_GAIN * again.value < found.value else found


def growing_fields(whole: SkyData, restarts: int, context: Context) -> Iterator[tuple[SkyData, Minimum]]:
    """The best image in each of a series of ever larger fields, up to the whole.

    A source is found most surely in a field that it nearly fills, and its size is not known beforehand.
    """
    best = None
    for step in range(max(math.ceil(math.log(max(whole.shape) / _SMALLEST_SIDE, _GROWTH) - 0.2), 0), -1, -1):
        side = round(max(whole.shape) / _GROWTH**step)
        data = whole.on_grid((min(side, whole.shape[0]), min(side, whole.shape[1])), whole.pixel)
        if best is None:
            best = _best_start(data, restarts, context)
        else:
            best = _continued(data, regridded(best.point, data.shape, 1), best.iterations, context)
            if data.misfit(data.transform.forward(best.point))[0] > _FOUND * data.count:
                fresh = _best_start(data, restarts, context)
                winner = fresh if fresh.value < _CLEAR_GAIN * best.value else best
                best = winner._replace(iterations=best.iterations + fresh.iterations)
        best = best._replace(point=recentred(data, best.point))
        yield data, best


def recentred(data: Measurements, image: np.ndarray) -> np.ndarray:
    return image if data.kind.fixes_position else centred(image)


def _continued(data: SkyData, image: np.ndarray, iterations: int, context: Context) -> Minimum:
    found = fit(data, *_SKY_STAGES[-1], recentred(data, image), Effort(_TOLERANCE, _STEPS, context.progress))
    return found._replace(iterations=iterations + found.iterations)


def _best_start(data: Measurements, restarts: int, context: Context) -> Minimum:
    rng, starts = generator(context.seed, Stream.START), []
    if context.seed == 0 or restarts > len(_WIDTHS):  # otherwise a sweep over seeds would repeat its starts
        starts = [blob(data.shape, np.full(2, width), np.zeros(2)) for width in _WIDTHS[:restarts]]
    starts += [random_blob(data.shape, rng) for _ in range(restarts - len(starts))]
    attempts = context.each(functools.partial(_descend, data), list(enumerate(starts)))
    best = min(attempts, key=lambda attempt: attempt.value)
    return best._replace(point=recentred(data, best.point), iterations=sum(one.iterations for one in attempts))


def _product_misfit(data: Measurements) -> Misfit:
    return functools.partial(product_misfit, **data.products._asdict())


def _descend(data: Measurements, numbered: tuple[int, np.ndarray], progress: Progress) -> Minimum:
    """Phases wrap, and so make false minima. The starts take turns at two ways round that, and at neither."""
    (number, image), effort, iterations = numbered, Effort(_TOLERANCE, _STEPS, progress), 0
    for stage, (prior, weight) in enumerate(_GRID_STAGES if data.kind.is_on_grid else _SKY_STAGES):
        eased, misfit = data, None
        if stage == 0 and not data.kind.fixes_position and number % 3 == 0:
            eased = data.emphasised(np.where(data.has_phase, 0.01, 1))
        elif stage < 2 and data.kind == Kind.OBSERVED and number % 3 == 1:
            misfit = _product_misfit(data)
        found = fit(eased, prior, weight, recentred(data, image), effort, misfit)
        image, iterations = found.point, iterations + found.iterations
    return found._replace(iterations=iterations)
