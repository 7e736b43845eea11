"""Where a sky leaves more noise than a poor night would explain, the sky may be what is wrong."""

from dataclasses import replace

import numpy as np

from distoi.inference.fit import Fit
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.tuning import Restart, Trials
from distoi.regularisation.basin_search import recentred, rough_image
from distoi.regularisation.context import Context
from distoi.regularisation.pixel_fit import Effort, fit


def restarted(found: Fit, stated: SkyLikelihood, context: Context) -> Fit | None:
    """A plain image in its place, if one fits the `stated` errors. These data have only the given components.

    A precise phase at a null cannot be fitted from afar, and noisy V² do not show where the nulls are. So here the
    errors are floored by the image's own visibilities, less at each step.
    """
    if found.model.is_bare or not found.noise_fit or found.noise_fit.is_plausible:
        return None
    model = replace(stated.model, image=found.model.image, free_flux=False, is_smeared=found.model.is_smeared)
    data, effort = stated.with_model(model), Effort(*Trials.STOP, context.progress)

    def eased(image: np.ndarray) -> Fit:
        for floor in Restart.ERROR_FLOORS:
            floored = data.with_error_floor(floor, data.visibilities(data.coefficients(image))[0])
            image = fit(floored, *Restart.PRIOR, recentred(data, image), effort).point
        return replace(found, data=floored, image=image)

    starts = found.image, rough_image(data, Restart.RESTARTS, context).point
    best = min(map(eased, starts), key=lambda one: one.chi2 + Restart.PRIOR[1] * one.penalty)
    return best.refitted() if best.chi2 < Restart.FAIR_CHI2 * data.count else None
