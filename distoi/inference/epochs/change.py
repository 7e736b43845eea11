"""Whether a sky that changes from epoch to epoch scores better than any that holds still."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from distoi.inference.epochs.following import (
    Followed,
    followed,
    skies_of_single_epochs,
    sought_in,
    with_passing_companion,
)
from distoi.inference.epochs.kinds import refined
from distoi.inference.epochs.of_components import PLACE, keys_of, series_of
from distoi.inference.epochs.pool import Pool
from distoi.inference.epochs.series import Series, with_best_priors
from distoi.inference.epochs.tuning import Changes
from distoi.inference.fit import Fit
from distoi.inference.settings import SkySettings
from distoi.model.sky import Sky
from distoi.oifits.epochs import Epochs
from distoi.regularisation.context import Context
from distoi.regularisation.tuning import Verdict
from distoi.support.errors import InputError


class Change(NamedTuple):
    found: Followed
    #: Over the best sky that holds still.
    gain: float

    @property
    def series(self) -> Series:
        return self.found.series


def rivals_from(pool: Pool, models: Iterable[Sky], sky: SkySettings, halvings: int = 0) -> list[Followed]:
    """The best first. Each is also tried as it stands, since a thin epoch may be followed to an alias.

    Where a companion fits them poorly, the epochs are halved up to so many times.
    """
    met = list[Followed]()
    for hints in ([model] * pool.epochs.size for model in models):
        found = _tuned(start := followed(pool, hints), sky)
        for _ in range(halvings * bool(sought_in(hints[0]))):
            own = start.series.pool
            if not found[0].series.is_within_calibration and (halves := own.halved()) is not own:
                found = _tuned(start := start.through(halves), sky)
        met += found
        met.append(Followed.unsought(series_of(pool, hints).with_tails().settled()))
    return sorted(met, key=lambda one: one.series.score)


def _tuned(start: Followed, sky: SkySettings) -> list[Followed]:
    """With the features freed and shared, the best first. Where that leaves a poor fit, it means nothing."""
    found = with_best_priors(start.series)
    if not found[0].is_within_calibration:
        richer = refined(found[0], sky)
        is_cured = richer.is_within_calibration and len(richer.models[0].others) >= len(start.starts[0].others)
        found = [series_of(start.series.pool, richer.models, keys_of(richer)).settled() if is_cured else start.series]
    return [start._replace(series=one) for one in found]


def find_change(
    fit: Fit, epochs: Epochs, sky: SkySettings, context: Context, known: Sequence[Followed] | None = None
) -> Change | None:
    """`fit` is the best sky for all the data at once. `known` are the rivals from single epochs, if any were sought."""
    pool = Pool(fit, epochs)
    if known is None and not fit.is_within_calibration:
        known = rivals_from(pool, skies_of_single_epochs(pool, sky, context, halvings=0), sky)
    met = [*(known or ()), *rivals_from(pool, with_passing_companion(pool, fit, sky), sky)]
    met += [Followed.unsought(one) for start in _steady(pool, fit, sky) for one in with_best_priors(start)]
    steady = min(one.series.score for one in met if not one.series.changing)
    best = min((one for one in met if not _is_colour(one.series)), key=lambda one: one.series.score)
    return Change(best, steady - best.series.score) if best.series.changing else None


def _steady(pool: Pool, fit: Fit, sky: SkySettings) -> Iterator[Series]:
    """The pooled sky, and the same with a texture. Each gets both starts for its noise that a rival gets."""
    models = [fit.model.with_pixels(fit.image)] * pool.epochs.size
    starts = [series_of(pool, models, textured=fit if sky.extended else None)]
    starts += [series_of(pool, models)] * (not fit.model.has_image and len(starts[0].patterns) > 0)
    for start in starts:
        yield min(start.with_fitted_noise().settled(), start.with_tails().settled(), key=lambda one: one.score)


def change_in(fit: Fit, sky: SkySettings, context: Context) -> Change | None:
    """Between the nights, or within a single one where a companion fits it poorly."""
    observations = fit.data.observations
    try:
        epochs = Epochs.of(observations)
    except InputError:  # the dates tell nothing
        return None
    is_long = np.ptp(observations.column("mjd")) > Changes.LONG_NIGHT
    if epochs.size == 1 and is_long and sought_in(fit.model) and fit.stated_chi2 > Verdict.POOR_CHI2:
        epochs, sky = epochs.halved(observations), sky.model_copy(update={"extended": False})
    return find_change(fit, epochs, sky, context) if epochs.size > 1 and fit.layout else None


def _is_colour(series: Series) -> bool:
    """Its epochs are in several bands, and one sky for each band would do. No companion moves with the colour."""
    names, bands = {one.name for one in series.changing}, series.pool.bands
    if not names or PLACE in names or np.ptp(bands) == 0:
        return False
    return series.forecast(series.prior, series.pool.span * bands) < series.pool.whole.margin
