"""Choosing among all the rivals: skies of components, the same with a texture, and skies with an image."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distoi.inference.fit import Fit
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.linearised import Linearised
from distoi.inference.noise.layout import Layout
from distoi.inference.search.alternatives import Alternative, Rival, alternatives_to
from distoi.inference.search.bare_sky import from_components, stars_of, without_image
from distoi.inference.search.image_sky import with_image
from distoi.inference.search.peaks import centre_on_light
from distoi.inference.search.search import best_first, finalists
from distoi.inference.settings import SkySettings
from distoi.inference.texture import textured
from distoi.model.components import Star
from distoi.model.source import Source
from distoi.regularisation.context import Context


class Choice(NamedTuple):
    #: Its errors have a floor, and its image is a rough one.
    fit: Fit
    alternatives: list[Alternative]
    #: Where it has an image: the best rival that has a lone star in place of that, with its texture.
    face: Linearised | None = None


def first_start(widest: SkyLikelihood, sky: SkySettings, context: Context) -> Fit:
    """An even image in the widest field, with a floor on the errors."""
    data = widest.with_error_floor().with_model(replace(widest.model, free_flux=False, smearing=sky.smearings[0]))
    flat = np.full(widest.shape, 1 / np.prod(widest.shape))
    return Fit(data, flat, Layout(data) if sky.robust else None, context.progress)


def choose(widest: SkyLikelihood, sky: SkySettings, context: Context, needs_pixels: bool) -> Choice:
    """An image is dear. It is sought only if the components need a texture, or may be standing in for it."""
    start = first_start(widest, sky, context)
    bare_start = start.with_model(replace(start.model, fits_total=sky.free_flux is True))
    bare = without_image(bare_start, sky, context) if sky.may_be_bare or sky.seeks_companions else []
    stars_only = not sky.named and (needs_pixels or sky.describes_image)

    def may_win(fit: Fit) -> bool:
        return sky.may_be_bare and not (stars_only and fit.model.has_extended_light)

    scores = _textured_scores(bare) if sky.may_be_bare and sky.extended else {}
    # What an image is known to reach, though a rough one is charged for more freedom than it needs.
    reached = min([*scores.values(), *(one.score for one in bare if scores and not may_win(one))], default=np.inf)
    by_best_score = sorted(bare, key=lambda one: min(one.score, scores.get(one, np.inf)))
    best, face = next(filter(may_win, bare), None), next(filter(_is_lone_star, by_best_score), None)
    images = list[Fit]()
    if not best or (sky.extended and (reached < best.score or _may_hide_an_image(best))):
        images = with_image(start, next(iter(by_best_score), None), face, sky, context)
        if best and sky.companions == "auto":
            stars = finalists(stars_of(images[0], bare_start, sky), best.score, sky, context)
            if stars and (first := best_first(stars)[0]).score < best.score:
                bare = best_first(bare + from_components(first, sky, context))

    fits = {Rival(one.model, one.score): one for one in filter(may_win, bare)}
    for one in images:
        shift = min(images[0].waived, reached - images[0].score)
        fits[Rival(one.model.with_pixels(one.image), one.score + shift)] = one
    winner = min(fits, key=lambda one: one.score)
    rivals = [*fits, *(Rival(one.model, score, is_textured=True) for one, score in scores.items() if score < np.inf)]
    alternatives = alternatives_to(winner, rivals, widest.finest_fringe)
    if not winner.sky.has_image:
        return Choice(fits[winner], alternatives)
    spotted = textured(face).around if face else None
    return Choice(centre_on_light(fits[winner]), alternatives, spotted)


def _textured_scores(bare: list[Fit]) -> dict[Fit, float]:
    """Of the best, and of the plainest: spots may have passed for further sources, or for a flattening."""
    plainest = min(bare, key=_features)
    return {one: textured(one).score for one in (bare[0], plainest)}


def _features(fit: Fit) -> int:
    sources = fit.model.all_of(Source)
    return len(sources) + sum(one.axis_ratio > 1 for one in sources)


def _may_hide_an_image(fit: Fit) -> bool:
    """It leaves more than a poor calibration would, or has something within a fringe of a resolved source."""
    fringe, sources = fit.data.finest_fringe, fit.model.all_of(Source)
    pairs = ((one, other) for one, other in itertools.permutations(sources, 2) if not isinstance(other, Star))
    gaps = (one.distance_to(other) - (one.extent + other.extent) / 2 for one, other in pairs if one.extent > fringe)
    return not fit.is_within_calibration or min(gaps, default=np.inf) < fringe


def _is_lone_star(fit: Fit) -> bool:
    return [type(one) for one in fit.model.all_of(Source) if one.is_anchored] == [Star]
