"""Fitting the scale of correlated fluxes that come with no total flux to divide them by."""

from dataclasses import replace

import numpy as np

from distoi.inference.fit import Fit, margin_for
from distoi.inference.settings import SkySettings
from distoi.oifits.binning import Binned
from distoi.oifits.observations import Observations

# The sky and the scales are fitted in turn at most so often, and until a turn gains less χ² than this.
_MOST_TURNS, _LEAST_GAIN = 30, 0.1
# A total flux this near to 1 is well inside the prior that an image has on it.
_SETTLED = 0.01


def with_open_total(sky: SkySettings, observations: Observations) -> SkySettings:
    """Where no scale is known, a background cannot be told from one."""
    if not (observations.has_no_scale and sky.free_flux == "auto"):
        return sky
    return sky.model_copy(update={"free_flux": True, "background": 0.0 if sky.background == "auto" else sky.background})


def rescaled(observations: Observations, binned: Binned, fit: Fit) -> Observations | None:
    """With the scales that suit this sky, which then has unit flux. None if they do so already."""
    numbers = fit.data.observations.vis2["gain"]
    if not numbers.any():
        return None
    groups, count = np.unique(numbers, return_inverse=True)[1], len(numbers)
    scales, before = np.ones(count), fit.chi2
    for _ in range(_MOST_TURNS):
        values, last = fit.data.terms.values.copy(), fit.chi2
        model, weights = (values + fit.differences)[:count], fit.data.noise.weights[:count]
        sums = [np.bincount(groups, weights * model * one)[groups] for one in (values[:count], model)]
        steps = np.where((numbers > 0) & (sums[0] > 0), sums[0] / np.where(sums[0] > 0, sums[1], 1), 1)
        values[:count], scales = values[:count] / steps, scales * steps
        if last - (fit := fit.with_values(values).refitted()).chi2 < _LEAST_GAIN:
            break
    total = fit.model.total if observations.has_no_scale else 1
    if before - fit.chi2 < groups.max() + margin_for(fit.data) and abs(total - 1) < _SETTLED:
        return None
    # A point that was wild in its bin takes the scale of the rest.
    factors, vis2 = np.append(scales, np.median(scales))[binned.vis2_bins] * total**2, observations.vis2.copy()
    for column in ("value", "error"):
        vis2[column] /= np.where(vis2["gain"] > 0, factors, 1)
    return replace(observations, vis2=vis2)
