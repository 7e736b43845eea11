"""What the settings leave out of a sky, where the data need it. The noise would otherwise take the blame."""

from typing import NamedTuple

from distoi.inference.fit import Fit
from distoi.inference.search.moves import free
from distoi.inference.search.placing import add_companion
from distoi.inference.search.search import finalists
from distoi.inference.settings import SkySettings
from distoi.regularisation.context import Context
from distoi.regularisation.tuning import Verdict


class LeftOut(NamedTuple):
    #: "total flux", "background" or "companion", and the flux that it would have.
    kind: str
    flux: float


def most_needed(fit: Fit, sky: SkySettings, context: Context) -> LeftOut | None:
    """Of what is forbidden, the one that would most improve the score, if it takes away most of the misfit."""
    if not fit.layout or fit.stated_chi2 <= Verdict.POOR_CHI2:
        return None
    richer = list[Fit]()
    for name, forbidden, move in (
        ("free_flux", False, free),
        ("background", 0, free),
        ("companions", 0, add_companion),
    ):
        if getattr(sky, name) == forbidden or (name == "companions" and sky.companions != "auto"):
            allowing = sky.model_copy(update={name: "auto"})
            starts = [one for one in move(fit, allowing) if _what_is_new(one, fit)]
            richer += finalists([one.with_tails() for one in starts], fit.score, sky, context)
    best = min([fit, *richer], key=lambda one: one.score)
    return _what_is_new(best, fit) if best.stated_chi2 - 1 < (fit.stated_chi2 - 1) / 2 else None


def _what_is_new(richer: Fit, fit: Fit) -> LeftOut | None:
    if len(richer.model.others) > len(fit.model.others):
        return LeftOut(richer.model.others[-1].kind, richer.model.others[-1].flux)
    return LeftOut("total flux", richer.model.total) if richer.model.fits_total > fit.model.fits_total else None
