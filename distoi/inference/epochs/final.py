"""From the rival that won to the series that is delivered, and what is quoted of each epoch."""

import numpy as np

from distoi.inference.companions import Sensitivity
from distoi.inference.epochs.of_components import keys_of, series_of
from distoi.inference.epochs.pool import Pool
from distoi.inference.epochs.series import Series
from distoi.inference.estimates import Estimate, estimates_from, quoting_order
from distoi.inference.linearised import Linearised
from distoi.model.components import Companion


def with_own_errors(series: Series, pool: Pool) -> Series:
    """The pool has the same points without a floor on their errors. It ends with the faulty ones set aside."""
    own = series_of(pool, series.models, keys_of(series)).with_fitted_noise().refitted()
    return without_faults(own)


def without_faults(series: Series) -> Series:
    if not (found := series.noise_fit):
        return series
    noise = found.without_faults(series.pool.data.terms.stated_errors)
    return series.with_noise(found.counted_once(noise) if series.models[0].has_image else noise).refitted()


def estimates_by_epoch(series: Series) -> list[list[Estimate]]:
    """Their errors allow for correlated residuals as those of one sky do, by the excess of the median epoch."""
    arounds = []
    for at, (model, noise) in enumerate(zip(series.models, series.noises, strict=True)):
        arounds.append(Linearised(series.pool.part(at, model).with_noise(noise), model.image.planes[0]))
    separation = next((one.separation for one in series.models[0].all_of(Companion)), np.inf)
    excess = np.median([Sensitivity(one).excess(separation) for one in arounds])
    roots = (excess**0.5 * root[: len(arounds[0].parameters.keys)] for root in series.smoother.spreads)
    order = quoting_order(series.models[0].others)
    return [estimates_from(around, root, order) for around, root in zip(arounds, roots, strict=True)]
