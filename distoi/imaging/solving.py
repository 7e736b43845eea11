"""Running a method on a sky that has an image, with the Gaussian processes beside it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

from distoi.imaging.initial_model import InitialModel
from distoi.imaging.shaped import finished, fitted_shapes, on_working_grid, shaped_result
from distoi.inference.gaussian_process.ensemble import Ensemble
from distoi.inference.gaussian_process.tuning import Shares
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.methods.auto import AutoOptions, solve_from
from distoi.methods.interface import Result
from distoi.methods.registry import Parsed, solve
from distoi.regularisation.basin_search import rough_image
from distoi.regularisation.context import Context
from distoi.regularisation.validation import resampled


class Solved(NamedTuple):
    #: With the components that suit the image.
    data: SkyLikelihood
    result: Result
    ensemble: Ensemble | None


def solved(
    initial: InitialModel,
    resampling: int,
    method: str,
    options: Parsed,
    wants_samples: bool,
    context: Context,
    announce: Callable[[str], None],
) -> Solved:
    data, context = resampled(initial.data, resampling), replace(context, start=initial.start)
    announce(f"Imaging with {method}: {data.shape[0]}×{data.shape[1]} pixels of {data.pixel:.3g} mas")
    if method == "auto" and initial.sky.shape != "none":
        return _by_shapes(initial, data, cast(AutoOptions, options), context)
    result = solve(method, data, options, context)
    if ensemble := fitted_shapes(initial, data, result.image, context) if wants_samples else None:
        ensemble = ensemble.with_method(on_working_grid(ensemble, data, result.image))
    return Solved(data, result, ensemble)


def _by_shapes(initial: InitialModel, data: SkyLikelihood, options: AutoOptions, context: Context) -> Solved:
    """Where no shape stands out, the priors of `map` are tried too, and the image is a mean of both sorts."""
    rough = rough_image(data, options.restarts, context)
    if not (ensemble := fitted_shapes(initial, data, rough.point, context)):
        return Solved(data, solve_from(rough, data, options, context), None)
    if initial.sky.shape == "auto" and not ensemble.is_decided:
        result = solve_from(rough, data, options, context, Shares.PRIORS if ensemble.has_converged else ())
        ensemble = ensemble.with_method(on_working_grid(ensemble, data, result.image))
        if options.average and ensemble.shares[-1] < 1:
            model, image = finished(initial.with_shared_errors(data), ensemble.mean_sky(), result.image, context)
            data, result = data.with_model(model), replace(result, image=image)
        return Solved(data, result, ensemble)
    sky = ensemble.mean_sky() if options.average else ensemble.best.sky
    model, image = finished(initial.with_shared_errors(data), sky, rough.point, context)
    data = data.with_model(model)
    return Solved(data, shaped_result(ensemble, image, data, options.folds, context), ensemble)
