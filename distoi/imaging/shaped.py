"""Gaussian processes on shapes, for one data set: which are tried, on what grid, and with what result."""

from dataclasses import replace

import numpy as np

from distoi.imaging.initial_model import InitialModel
from distoi.inference.gaussian_process.ensemble import Ensemble
from distoi.inference.gaussian_process.laplace import Laplace, Posterior, Sample
from distoi.inference.gaussian_process.log_image import LogImage
from distoi.inference.gaussian_process.multi_start import entered, multi_start, rivals
from distoi.inference.gaussian_process.shapes import SHAPES, Arcs, Cloud, Limb, Shape
from distoi.inference.gaussian_process.tuning import Fits
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.methods.interface import Outcome, Result
from distoi.model.grid import Grid
from distoi.rasters.alignment import carried
from distoi.regularisation.context import Context
from distoi.regularisation.pixel_fit import Effort, fit
from distoi.regularisation.tuning import Averaging, FieldChoice, Search, Weights
from distoi.regularisation.validation import Folds


def working_grid(grid: Grid, fringe: float) -> Grid | None:
    """With larger pixels if there are many. None for a field of too many fringes."""
    coarsest = fringe / Search.PIXELS_PER_FRINGE / grid.pixel
    scale = max(min(max(grid.shape) / FieldChoice.USUAL_LARGEST_SIDE, coarsest), 1)
    shape = max(round(grid.shape[0] / scale), 2), max(round(grid.shape[1] / scale), 2)
    return Grid(shape, scale * grid.pixel) if 4 <= min(shape) <= max(shape) <= Fits.LARGEST_SIDE else None


def on_grid_of(data: SkyLikelihood, sky: Sample) -> Sample:
    """From one grid to that of these data, and with their way of holding the total flux."""
    model = sky.model.on_grid(data.model.grid)
    if data.model.free_flux:
        model = replace(model, free_flux=True, total=data.model.total, fits_total=data.model.fits_total)
    return Sample(model, carried(sky.image, data.shape, data.pixel / sky.model.grid.pixel))


def on_working_grid(ensemble: Ensemble, data: SkyLikelihood, image: np.ndarray) -> np.ndarray:
    return carried(image, ensemble.data.shape, ensemble.data.pixel / data.pixel)


def fitted_shapes(initial: InitialModel, data: SkyLikelihood, image: np.ndarray, context: Context) -> Ensemble | None:
    """From this image of the data. None where there is no working grid."""
    if (grid := working_grid(data.model.grid, data.finest_fringe)) is None:
        return None
    loose, image = (
        _loosened(initial, data, image).on_grid(grid.shape, grid.pixel),
        carried(image, grid.shape, grid.pixel / data.pixel),
    )
    face = initial.found and initial.found.face  # arcs would take its errors for rings on it
    kinds: list[type[Shape]] = [Cloud, *[Arcs] * (not face), *[Limb] * (not data.model.star[1])]
    kinds = {"auto": kinds, "none": kinds[:1]}.get(initial.sky.shape) or [SHAPES[initial.sky.shape]]
    starts = entered(loose, kinds, image)
    if face and Limb in kinds:  # from the image's blunt limb, Polaris ends in a false minimum with a bright rim
        east, north = grid.centre_of_light(image)
        disc = face.changed(east=east, north=north).render(grid)
        starts.append(Posterior.starting(loose, LogImage(loose, Limb, disc / disc.sum()), image, starts[0].anchor))
    starts += [] if initial.sky.shape in SHAPES else rivals(loose, image, context)
    return Ensemble(multi_start(starts, context))


def _loosened(initial: InitialModel, data: SkyLikelihood, image: np.ndarray) -> SkyLikelihood:
    """With all that is uncertain as a parameter or as noise."""
    model, (_, star) = data.model, data.model.star
    visibilities, flux = data.visibilities(data.coefficients(image))
    if model.free_flux:
        model = replace(model, free_flux=False, fits_total=True, total=flux)
    if star and initial.sky.star_diameter == "auto":
        model = model.with_others(*(one.freed("diameter") if one is star else one for one in model.others))
    return initial.with_shared_errors(data.with_model(model)).with_error_floor(Fits.ERROR_FLOOR, visibilities)


def finished(data: SkyLikelihood, sky: Sample, rival: np.ndarray, context: Context) -> Sample:
    """On the data's grid, and nudged until it fits their own errors about as well as the `rival` image does.

    The steepest descent goes first to the few points near a null, and these need only tiny changes of the image.
    """
    model, image = on_grid_of(data, sky)
    enough = max(data.misfit(data.coefficients(rival))[0], Averaging.WORSE_FIT * data.used)
    data = data.with_model(model)

    def excess(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        chi2, gradient = data.misfit(coefficients)
        return max(chi2, enough), gradient * (chi2 > enough)

    if excess(data.coefficients(image))[0] > enough:
        effort = Effort(Weights.STOP.tolerance, Fits.FINISHING_STEPS, context.progress)
        image = fit(data, "smoothness", 0, image, effort, excess, revival=0).point
    return Sample(model, image)


def shaped_result(ensemble: Ensemble, image: np.ndarray, data: SkyLikelihood, folds: int, context: Context) -> Result:
    """With the details that `auto` gives of its other priors. The folds judge by the noise that those have."""
    best = ensemble.best
    parts, around = Folds(best.data, folds, context.seed), Laplace(best, None, context.progress)
    refits, noise = [around.refitted_to(part) for part in parts.training], replace(data.noise, emphasis=1.0)
    residuals = [noise.whitened(data.terms.differences(one.visibilities)) ** 2 for one in refits]
    prior_value = float(np.sum(((best.point - best.mean) / best.deviations) ** 2))
    details: dict[str, float | str] = {"chosen_prior": best.name, "chosen_weight": 1.0, "prior_value": prior_value}
    details["validation"] = parts.score_of(residuals)
    objective = data.misfit(data.coefficients(image))[0] + prior_value
    return Result(
        image, objective, sum(one.steps for one in ensemble.fits + refits), Outcome.of(best.converged), details
    )
