"""The search among skies that have an image."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.ndimage

from distoi.inference.fit import Fit
from distoi.inference.search.allowed import is_allowed, is_coloured
from distoi.inference.search.field_search import search_fields
from distoi.inference.search.moves import free, has_colours, hold, smear, turn
from distoi.inference.search.named_sky import beside_an_image
from distoi.inference.search.peaks import centre_on_light, moved_by, plateau, sharpest_peak
from distoi.inference.search.placing import add_companion, with_forced_companions
from distoi.inference.search.search import search, without_unwarranted
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Companions, Stars
from distoi.model.component import Component
from distoi.model.components import Companion, Disc, Star
from distoi.model.source import Source
from distoi.regularisation.context import Context


def with_image(start: Fit, bare: Fit | None, face: Fit | None, sky: SkySettings, context: Context) -> list[Fit]:
    """The best first. `start` has the widest field.

    `bare` is the best sky without an image, and `face` the best that has only a star at its centre.
    """
    parts = _given_parts(start, sky)
    if bare:
        parts = _with_stars_of(bare, face or bare, parts, sky)
        if any(isinstance(one, Companion) for one in parts):
            start = start.with_model(replace(start.model, smearing=bare.model.smearing))
    if not has_colours(start):
        parts = [one.held(index=one.started_at(index=0).index) if "index" in one.fitted else one for one in parts]
    fit = search_fields(start.with_others(*parts), sky, context)
    first = with_forced_companions(without_unwarranted(centre_on_light(fit).settled(), sky), sky, context)
    return search(first, [hold, turn, free, smear, peak_or_star, add_companion], sky, context)


def _given_parts(start: Fit, sky: SkySettings) -> list[Component]:
    """An image takes all the light that they do not have at the start, and keeps it."""
    parts = sky.given_parts(plateau(start))
    is_open = [bool(sky.named) or (isinstance(one, Companion) and bool(one.fitted)) for one in parts]
    fitted = beside_an_image(start, parts) if any(is_open) else parts
    return [new if opens else old for old, new, opens in zip(parts, fitted, is_open, strict=True)]


def _with_stars_of(bare: Fit, face: Fit, parts: list[Component], sky: SkySettings) -> list[Component]:
    """Those that a grey image could not hold: one of another colour, one that outshines all else, and far ones."""
    star, fringe = bare.model.star[1], bare.data.finest_fringe
    diffuse = [one for one in bare.model.all_of(Source) if not isinstance(one, Disc)]
    index, is_near = diffuse[0].index if diffuse else 0, bare.is_within_calibration
    reach = 0.0
    # Of a poor fit only a hot star is believed: that is the usual case, and a misfit can give any colour.
    is_believed = star and star.diameter < fringe and (is_near or is_coloured(star.changed(index=max(index, 0))))
    if star and is_believed and sky.star_flux in ("auto", "fit"):
        first = sky.star(star.flux * (1 if diffuse else Stars.NEARLY_ALL), star.diameter).started_at(index=-index)
        parts = [first, *(one for one in parts if not isinstance(one, Star))]
    else:
        reach = max(one.extent / 2 for one in bare.model.all_of(Source) if one.is_anchored) + Companions.RING * fringe
    found, others = (
        [one for one in fit.model.all_of(Companion) if not one.is_anchored and one.separation > reach]
        for fit in (bare, face)
    )
    return parts + [one.started_at(index=one.index - index) for one in found or others if one.diameter < fringe]


def peak_or_star(fit: Fit, sky: SkySettings) -> Iterator[Fit]:
    """The image's sharpest peak becomes a star at the centre, or the star goes back into the image."""
    at, star = fit.model.star
    if sky.star_flux != "auto":
        return
    if star and not (is_coloured(star) and is_allowed(fit, sky)):
        image = fit.image * fit.model.image.flux + star.render(fit.model.grid)
        yield replace(fit.changed(at, None), image=image / image.sum())
    if star or (peak := sharpest_peak(fit)).sum() < Stars.LEAST_PEAK:
        return
    shift = np.array(peak.shape) // 2 - scipy.ndimage.center_of_mass(peak)
    rest = scipy.ndimage.gaussian_filter(fit.image - peak, fit.data.finest_fringe / fit.data.pixel / 6)
    rest = scipy.ndimage.shift(rest, shift, order=1) + 1e-9
    star = sky.star(peak.sum() * fit.model.image.flux)
    others = moved_by(fit, -fit.model.grid.centre_of_light(peak))
    starred = fit.with_others(star if has_colours(fit) or "index" not in star.fitted else star.held(index=0), *others)
    yield replace(starred, image=rest / rest.sum()).with_tails().refitted(Stars.FIRST_WEIGHT).with_tails()
