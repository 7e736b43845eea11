"""What the settings leave out of a sky, where the data need it. The noise would otherwise take the blame."""

from dataclasses import replace
from typing import NamedTuple

from distoi.inference.fit import Fit
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Bare
from distoi.model.components import Background
from distoi.regularisation.tuning import Verdict


class LeftOut(NamedTuple):
    #: The setting that would let it in, and the value that it would have.
    setting: str
    value: float


def most_needed(fit: Fit, sky: SkySettings) -> LeftOut | None:
    """Of the single numbers that are forbidden, the one that gains most, if it gains clearly."""
    if fit.stated_chi2 <= Verdict.POOR_CHI2:
        return None
    starts = {}
    if sky.free_flux is False:
        starts["free_flux"] = fit.with_model(replace(fit.model, fits_total=True))
    if sky.background == 0 and not fit.model.all_of(Background):
        starts["background"] = fit.with_others(*fit.model.others, Background(index=0).changed(flux=0))
    fits = {name: one.settled() for name, one in starts.items()}
    if not fits or not fits[name := min(fits, key=lambda one: fits[one].score)].gains_clearly_on(
        min(fit, fit.settled(), key=lambda one: one.score), Bare.GAIN_WITHOUT_PATTERN
    ):
        return None
    model = fits[name].model
    return LeftOut(name, model.total if name == "free_flux" else model.others[-1].flux)
