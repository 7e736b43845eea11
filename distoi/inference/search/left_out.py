"""What the settings leave out of a sky, where the data need it. The noise would otherwise take the blame."""

from dataclasses import replace
from typing import NamedTuple

from distoi.inference.companions import Sensitivity
from distoi.inference.fit import Fit
from distoi.inference.settings import SkySettings
from distoi.model.components import Background
from distoi.regularisation.tuning import Verdict


class LeftOut(NamedTuple):
    #: "total flux", "background" or "companion", and the flux that it would have.
    kind: str
    flux: float


def most_needed(fit: Fit, sensitivity: Sensitivity, sky: SkySettings) -> LeftOut | None:
    """Of what is forbidden, the one that scores best, if it takes away most of the misfit."""
    if fit.stated_chi2 <= Verdict.POOR_CHI2:
        return None
    starts, others = {}, fit.model.others
    if sky.free_flux is False:
        starts["total flux"] = fit.with_model(replace(fit.model, fits_total=True))
    if sky.background == 0 and not fit.model.all_of(Background):
        starts["background"] = fit.with_others(*others, Background(index=0).changed(flux=0))
    if sky.companions != "auto" and sensitivity.rivals:
        starts["companion"] = fit.with_others(*others, sensitivity.rivals[0].companion)
    if not starts:
        return None
    kind, richer = min(((kind, one.settled()) for kind, one in starts.items()), key=lambda entry: entry[1].score)
    if richer.stated_chi2 - 1 > (fit.stated_chi2 - 1) / 2 or not richer.gains_clearly_on(fit):
        return None
    return LeftOut(kind, richer.model.total if kind == "total flux" else richer.model.others[-1].flux)
