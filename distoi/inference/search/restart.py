"""Where a sky leaves more noise than a poor night would explain, the sky may be what is wrong."""

from dataclasses import replace

import numpy as np

from distoi.inference.fit import Fit
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Restart, Trials
from distoi.model.component import Component
from distoi.model.components import Companion
from distoi.regularisation.basin_search import recentred, rough_image
from distoi.regularisation.context import Context
from distoi.regularisation.pixel_fit import Effort, fit


def restarted(found: Fit, stated: SkyLikelihood, sky: SkySettings, context: Context) -> Fit | None:
    """A plain image in its place, if one fits the `stated` errors. It keeps what the user asked for.

    A precise phase at a null cannot be fitted from afar, and noisy V² do not show where the nulls are. So here the
    errors get a floor from the image's own visibilities, a lower one at each step.
    """
    if not found.model.has_image or not found.noise_fit or found.noise_fit.is_plausible:
        return None
    given = (one for one in found.model.others if sky.requires(one) and (sky.named or not _was_sought(one)))
    model = replace(found.model, total=1.0, fits_total=sky.free_flux is True).with_others(*given)
    data, effort = stated.with_model(model), Effort(*Trials.STOP, context.progress)

    def eased(image: np.ndarray) -> Fit:
        for floor in Restart.ERROR_FLOORS:
            floored = data.with_error_floor(floor, data.visibilities(data.coefficients(image))[0])
            image = fit(floored, *Restart.PRIOR, recentred(data, image), effort).point
        return replace(found, data=floored, image=image)

    starts = found.image, rough_image(data, Restart.RESTARTS, context).point
    best = min(map(eased, starts), key=lambda one: one.chi2 + Restart.PRIOR[1] * one.penalty)
    return best.refitted() if best.chi2 < Restart.FAIR_CHI2 * data.count else None


def _was_sought(part: Component) -> bool:
    """Its place was found beside the image that is given up, and means nothing beside another."""
    return isinstance(part, Companion) and not part.is_anchored
