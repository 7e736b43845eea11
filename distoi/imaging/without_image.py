"""What stands in for a method where the sky is a star and its companions alone."""

from typing import cast

import numpy as np

from distoi.inference.fit import Fit
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.measurements.interface import Measurements
from distoi.methods.interface import Outcome, Result
from distoi.regularisation.validation import Folds

_FOLDS = 5


def refitted_to(fit: Fit, data: Measurements) -> Fit:
    return fit.with_noise(cast(SkyLikelihood, data).noise).with_fitted_components()


def bare_result(fit: Fit, seed: int) -> Result:
    """With the details that `auto` gives, so that it compares with an image. The image itself is left to the caller."""
    folds = Folds(fit.data, _FOLDS, seed)
    refits = (fit.with_model(refitted_to(fit, part).model) for part in folds.training)
    validation = folds.score_of([one.data.squared_residuals(one.coefficients) for one in refits])
    details: dict[str, float | str] = {"chosen_prior": "none", "chosen_weight": 0.0, "prior_value": 0.0}
    details["validation"] = validation
    return Result(np.zeros(fit.data.shape), fit.chi2, fit.iterations, Outcome.of(fit.converged), details)
