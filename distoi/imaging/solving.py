"""Running a method on a sky that has an image, with the Gaussian processes beside it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

from distoi.fitting.basin_search import rough_image
from distoi.fitting.context import Context
from distoi.fitting.validation import resampled
from distoi.images.alignment import carried
from distoi.imaging.groundwork import Groundwork
from distoi.imaging.shaped import finished, fitted_shapes, is_too_sharp, on_working_grid, shaped_result
from distoi.methods.auto import AutoOptions, solve_from
from distoi.methods.interface import Result
from distoi.methods.registry import Parsed, solve
from distoi.posterior.ensemble import Ensemble
from distoi.posterior.tuning import Shares
from distoi.sky.likelihood import SkyLikelihood


class Solved(NamedTuple):
    #: With finer pixels than before, if the image needed them.
    ground: Groundwork
    #: With the components that suit the image.
    data: SkyLikelihood
    result: Result
    ensemble: Ensemble | None


def solved(
    ground: Groundwork,
    resampling: int,
    method: str,
    options: Parsed,
    wants_samples: bool,
    context: Context,
    announce: Callable[[str], None],
) -> Solved:
    data, context = resampled(ground.data, resampling), replace(context, start=ground.start)
    announce(f"Imaging with {method}: {_pixels(data)}")
    if method == "auto" and ground.sky.shape != "none":
        return _by_shapes(ground, resampling, cast(AutoOptions, options), context, announce)
    result = solve(method, data, options, context)
    if ensemble := fitted_shapes(ground, data, result.image, context) if wants_samples else None:
        ensemble = ensemble.with_method(on_working_grid(ensemble, data, result.image))
    return Solved(ground, data, result, ensemble)


def _by_shapes(
    ground: Groundwork, resampling: int, options: AutoOptions, context: Context, announce: Callable[[str], None]
) -> Solved:
    """Where no shape stands out, the priors of `map` are tried too, and the image is a mean of both sorts."""
    data = resampled(ground.data, resampling)
    rough = rough_image(data, options.restarts, context)
    if not (ensemble := fitted_shapes(ground, data, rough.point, context)):
        return Solved(ground, data, solve_from(rough, data, options, context), None)
    if ground.sky.shape == "auto" and not ensemble.is_decided:
        result = solve_from(rough, data, options, context, Shares.PRIORS if ensemble.has_converged else ())
        ensemble = ensemble.with_method(on_working_grid(ensemble, data, result.image))
        if options.average and ensemble.shares[-1] < 1:
            data, image = finished(data, ensemble.mean_sky(), result.image, context)
            result = replace(result, image=image)
        return Solved(ground, data, result, ensemble)
    start = rough.point
    if is_too_sharp(ensemble.best.sky.image) and (finer := ground.finer()):
        ground, data = finer, resampled(finer.data, resampling)
        announce(f"The image is sharper than its pixels. Again with {_pixels(data)}")
        start = carried(ensemble.best.sky.image, data.shape, data.pixel / ensemble.data.pixel)
        ensemble = fitted_shapes(ground, data, start, context) or ensemble
    sky = ensemble.mean_sky() if options.average else ensemble.best.sky
    data, image = finished(data, sky, start, context)
    return Solved(ground, data, shaped_result(ensemble, image, data, options.folds, context), ensemble)


def _pixels(data: SkyLikelihood) -> str:
    return f"{data.shape[0]}×{data.shape[1]} pixels of {data.pixel:.3g} mas"
