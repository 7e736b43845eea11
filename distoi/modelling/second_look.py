"""Where a sky leaves more noise than a poor night would explain, the sky may be what is wrong."""

from dataclasses import replace

import numpy as np

from distoi.fitting.basin_search import recentred, rough_image
from distoi.fitting.context import Context
from distoi.fitting.regularised import Effort, fit
from distoi.modelling.sky_fit import SkyFit
from distoi.modelling.tuning import SecondLook, Trials
from distoi.sky.likelihood import SkyLikelihood


def second_look(found: SkyFit, stated: SkyLikelihood, context: Context) -> SkyFit | None:
    """A plain image in its place, if one fits the `stated` errors. These data have only the given components.

    A precise phase at a null cannot be fitted from afar, and noisy V² do not show where the nulls are. So here the
    errors are softened by the image's own visibilities, less at each step.
    """
    if found.model.is_bare or not found.noise_fit or found.noise_fit.is_plausible:
        return None
    model = replace(stated.model, image=found.model.image, free_flux=False, is_smeared=found.model.is_smeared)
    data, effort = stated.with_model(model), Effort(*Trials.STOP, context.progress)

    def eased(image: np.ndarray) -> SkyFit:
        for roughness in SecondLook.ROUGHNESSES:
            softened = data.softened(roughness, data.visibilities(data.coefficients(image))[0])
            image = fit(softened, *SecondLook.PRIOR, recentred(data, image), effort).point
        return replace(found, data=softened, image=image)

    starts = found.image, rough_image(data, SecondLook.RESTARTS, context).point
    best = min(map(eased, starts), key=lambda one: one.chi2 + SecondLook.PRIOR[1] * one.penalty)
    return best.refitted() if best.chi2 < SecondLook.FAIR_CHI2 * data.count else None
