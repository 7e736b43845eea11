"""Finding the right basin: rough, strongly regularised fits from several starts, of which the best is kept."""

import functools
import math
from collections.abc import Iterator
from typing import TypeVar, cast

import numpy as np
import scipy.ndimage

from distoi.measurements.interface import Measurements, Regriddable
from distoi.measurements.products import product_misfit
from distoi.rasters.alignment import centred, regridded, turned
from distoi.regularisation.context import Context, Progress
from distoi.regularisation.lbfgs import Minimum
from distoi.regularisation.pixel_fit import Effort, Misfit, fit
from distoi.regularisation.starts import blob, random_blob
from distoi.regularisation.tuning import Search, tuning_for
from distoi.support.randomness import Stream, generator

Data = TypeVar("Data", bound=Regriddable)


def rough_image(data: Measurements, restarts: int, context: Context) -> Minimum:
    if not tuning_for(data).grows_field:
        return _best_start(data, restarts, context)
    observed, found = cast(Regriddable, data), []
    # Triple products lead the search to a smoother image than a given start does. Beside a star there are none.
    if context.start is None or data.kind.is_trilinear:
        found.append(_from_coarse_to_fine(observed, restarts, context))
    if context.start is not None and not (found and _is_found(data, found[0])):
        found.append(_from_given_start(observed, context.start, context))
    return min(found, key=lambda one: one.value)._replace(iterations=sum(one.iterations for one in found))


def _from_given_start(data: Regriddable, start: np.ndarray, context: Context) -> Minimum:
    """Through the search's strong priors, so that it forgets its knots and the noise that is to be held out."""
    floored, effort, iterations = data.with_error_floor(), Effort(*Search.EASING_STOP, context.progress), 0
    image = scipy.ndimage.gaussian_filter(start, Search.FORGETTING * data.finest_fringe / data.pixel)
    for prior, weight in tuning_for(data).search_stages[1:]:
        found = fit(floored, prior, weight, image, effort)
        image, iterations = found.point, iterations + found.iterations
    return _continued(data, image, iterations, context)


def _is_found(data: Measurements, found: Minimum) -> bool:
    return data.misfit(data.transform.forward(found.point))[0] <= Search.FOUND_CHI2 * data.count


def _from_coarse_to_fine(data: Regriddable, restarts: int, context: Context) -> Minimum:
    shape, pixel = coarsened(data.shape, data.pixel, data.finest_fringe)
    *_, (_, coarse) = growing_fields(data.on_grid(shape, pixel), restarts, context)
    found = _continued(data, regridded(coarse.point, data.shape, data.pixel / pixel), coarse.iterations, context)
    found = better_way_round(data, found, context)
    if (easier := _product_misfit(data)) is None:
        return found
    # Near a null of the visibility a phase is so stiff that the fit stalls, with the outline of a smaller
    # field still in the image. The misfit of the triple products has no such places, and smooths that out.
    effort = Effort(*Search.EASING_STOP, context.progress)
    eased = fit(data, *tuning_for(data).search_stages[-1], found.point, effort, easier)
    again = _continued(data, eased.point, found.iterations + eased.iterations, context)
    return again if Search.CLEAR_GAIN * again.value < found.value else found


def coarsened(shape: tuple[int, int], pixel: float, finest_fringe: float) -> tuple[tuple[int, int], float]:
    """The shape and the pixel of about the same field, as the search sees it."""
    coarse = max(pixel, finest_fringe / Search.PIXELS_PER_FRINGE)
    return (max(round(shape[0] * pixel / coarse), 2), max(round(shape[1] * pixel / coarse), 2)), coarse


def growing_fields(whole: Data, restarts: int, context: Context) -> Iterator[tuple[Data, Minimum]]:
    """The best image in each of a series of ever larger fields, up to the whole."""
    best = None
    for shape in field_shapes(whole.shape):
        data = whole.on_grid(shape, whole.pixel)
        yield data, (best := in_next_field(data, best, restarts, context))


def field_shapes(whole: tuple[int, int]) -> list[tuple[int, int]]:
    """A source is found most surely in a field that it nearly fills, and its size is not known beforehand."""
    steps = max(math.ceil(math.log(max(whole) / Search.SMALLEST_SIDE, Search.GROWTH) - Search.SPARED_STEP), 0)
    sides = (round(max(whole) / Search.GROWTH**step) for step in range(steps, -1, -1))
    return [(min(side, whole[0]), min(side, whole[1])) for side in sides]


def in_next_field(data: Measurements, smaller: Minimum | None, restarts: int, context: Context) -> Minimum:
    """From the image in a smaller field, or from new starts if that fits poorly."""
    if smaller is None:
        best = _best_start(data, restarts, context)
    else:
        best = _continued(data, regridded(smaller.point, data.shape, 1), smaller.iterations, context)
        if not _is_found(data, best):
            fresh = _best_start(data, restarts, context)
            winner = fresh if fresh.value < Search.CLEAR_GAIN * best.value else best
            best = winner._replace(iterations=best.iterations + fresh.iterations)
    return best._replace(point=recentred(data, best.point))


def better_way_round(data: Measurements, found: Minimum, context: Context) -> Minimum:
    """An image turned by 180° has the same V², and no descent leads from the one to the other."""
    if not data.has_phase.any() or _is_found(data, found):
        return found
    other = _continued(data, turned(found.point), found.iterations, context)
    return other if other.value < Search.CLEAR_GAIN * found.value else found._replace(iterations=other.iterations)


def recentred(data: Measurements, image: np.ndarray) -> np.ndarray:
    return image if data.kind.fixes_position else centred(image)


def _continued(data: Measurements, image: np.ndarray, iterations: int, context: Context) -> Minimum:
    effort = Effort(*Search.ROUGH_STOP, context.progress)
    found = fit(data, *tuning_for(data).search_stages[-1], recentred(data, image), effort)
    return found._replace(iterations=iterations + found.iterations)


def rival_images(data: Regriddable, image: np.ndarray, restarts: int, context: Context) -> list[np.ndarray]:
    """Rough fits from new starts, best first, as far as they do about as well as one from this image."""
    shape, pixel = coarsened(data.shape, data.pixel, data.finest_fringe)
    coarse = data.on_grid(shape, pixel).with_error_floor()
    own = _continued(coarse, regridded(image, shape, pixel / data.pixel), 0, context)
    attempts = sorted(_attempts(coarse, restarts, context), key=lambda attempt: attempt.value)
    good = (one.point for one in attempts if one.value < Search.RIVAL * own.value)
    return [regridded(recentred(data, one), data.shape, data.pixel / pixel) for one in good]


def _best_start(data: Measurements, restarts: int, context: Context) -> Minimum:
    attempts = _attempts(data, restarts, context)
    best = min(attempts, key=lambda attempt: attempt.value)
    return best._replace(point=recentred(data, best.point), iterations=sum(one.iterations for one in attempts))


def _attempts(data: Measurements, restarts: int, context: Context) -> list[Minimum]:
    rng, starts = generator(context.seed, Stream.START), []
    if context.seed == 0 or restarts > len(Search.START_WIDTHS):  # otherwise a sweep over seeds would repeat its starts
        starts = [blob(data.shape, np.full(2, width), np.zeros(2)) for width in Search.START_WIDTHS[:restarts]]
    starts += [random_blob(data.shape, rng) for _ in range(restarts - len(starts))]
    return context.each(functools.partial(_descend, data), list(enumerate(starts)))


def _product_misfit(data: Measurements) -> Misfit | None:
    """None where it would not help."""
    if tuning_for(data).eases_by_products and data.kind.is_trilinear:
        return functools.partial(product_misfit, **data.products._asdict())
    return None


def _descend(data: Measurements, numbered: tuple[int, np.ndarray], progress: Progress) -> Minimum:
    """Phases wrap, and so make false minima. Starts take turns: with muted phases, with triple products, and plain."""
    (number, image), effort, iterations = numbered, Effort(*Search.ROUGH_STOP, progress), 0
    for stage, (prior, weight) in enumerate(tuning_for(data).search_stages):
        eased, misfit = data, None
        if stage == 0 and number % 3 == 0 and not data.kind.fixes_position:
            eased = data.emphasised(np.where(data.has_phase, Search.MUTED_PHASES, 1))
        elif stage < 2 and number % 3 == 1:
            misfit = _product_misfit(data)
        found = fit(eased, prior, weight, recentred(data, image), effort, misfit)
        image, iterations = found.point, iterations + found.iterations
    return found._replace(iterations=iterations)
