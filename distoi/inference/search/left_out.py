"""What the settings leave out of a sky, where the data need it. The noise would otherwise take the blame."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from distoi.inference.fit import Fit
from distoi.inference.search.diffuse import AddDiffuse
from distoi.inference.search.placing import add_companion
from distoi.inference.search.search import finalists
from distoi.inference.settings import SkySettings
from distoi.inference.texture import textured
from distoi.model.components import Background
from distoi.regularisation.context import Context
from distoi.regularisation.tuning import Verdict


class LeftOut(NamedTuple):
    #: "total flux", "image" or a kind of component, and the flux that it would have.
    kind: str
    flux: float
    score: float
    #: The share of the misfit that it would leave.
    misfit_left: float


def most_needed(fit: Fit, sky: SkySettings, context: Context) -> LeftOut | None:
    """Of what is forbidden, the one that would most improve the score."""
    if not fit.layout or fit.stated_chi2 <= Verdict.POOR_CHI2:
        return None

    def left_by(richer: Fit) -> float:
        return (richer.stated_chi2 - 1) / (fit.stated_chi2 - 1)

    found, seeking = list[LeftOut](), sky.model_copy(update={"companions": "auto"})
    for starts in _forbidden_moves(fit, sky, seeking):
        for one in finalists([start.with_tails() for start in starts], fit.score, seeking, context):
            if one.model.fits_total > fit.model.fits_total:
                found.append(LeftOut("total flux", one.model.total, one.score, left_by(one)))
            else:
                found.append(LeftOut(one.model.others[-1].kind, one.model.others[-1].flux, one.score, left_by(one)))
    if sky.extended is False:
        score, around = textured(fit)
        with_texture = fit.with_values(fit.data.terms.values - around.change_of_points)
        found.append(LeftOut("image", 0, score, left_by(with_texture)))
    best = min(found, key=lambda one: one.score, default=None)
    return best if best and best.score < fit.score else None


def _forbidden_moves(fit: Fit, sky: SkySettings, seeking: SkySettings) -> Iterator[list[Fit]]:
    model = fit.model
    if sky.free_flux is False:
        yield [fit.with_model(replace(model, fits_total=True))]
    if not model.has_image and model.remainder is None:  # nothing could give up flux for it
        return
    if sky.background == 0 and not model.all_of(Background):
        yield [fit.with_others(*model.others, Background(index=0).changed(flux=0))]
    if sky.companions != "auto":
        yield list(add_companion(fit, seeking))
    if sky.extended is False and not model.has_extended_light:
        yield list(AddDiffuse()(fit, sky))
