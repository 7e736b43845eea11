"""The moves that put a source at a place: add a companion, move one to a rival place, or swap it with the star."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from distoi.inference.companions import Candidate, aliases, candidates, shortlist
from distoi.inference.fit import Fit
from distoi.inference.linearised import Linearised
from distoi.inference.search.moves import if_demanded
from distoi.inference.search.peaks import centre_on_light, dark_radius, fringes_from, island
from distoi.inference.search.search import best_first, finalists
from distoi.inference.search.starts import descended, redrawn, thinned
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Companions, Stars, Starts, Trials
from distoi.model.component import Component
from distoi.model.components import Background, Companion, Disc, Star
from distoi.model.source import Source
from distoi.regularisation.context import Context


def add_companion(fit: Fit, sky: SkySettings) -> Iterator[Fit]:
    if sky.companions == "auto" and len(fit.model.all_of(Companion)) < Companions.MOST:
        yield from _with_companion(fit, sky, is_forced=False)


def with_forced_companions(fit: Fit, sky: SkySettings, context: Context) -> Fit:
    while sky.companions != "auto" and len(fit.model.all_of(Companion)) < sky.companions:
        starts = list(_with_companion(fit.with_fitted_noise(), sky, is_forced=True))
        # A doubtful star is for the search to judge, and must not keep the companions out.
        if not (found := finalists(starts, np.inf, sky.model_copy(update={"star_flux": "fit"}), context)):
            break
        fit = best_first(found)[0]
    return fit


def _with_companion(fit: Fit, sky: SkySettings, is_forced: bool) -> Iterator[Fit]:
    companion, at = Companion(**if_demanded(fit, sky, "index", "diameter")), len(fit.model.others)
    smearings = [fit.model.smearing] if fit.model.all_of(Companion) else sky.smearings
    least = 0 if is_forced else fit.margin
    if not fit.model.has_image:
        yield from placed(fit.with_others(*fit.model.others, companion.changed(flux=0)), at, fit, smearings, least)
        return
    places = candidates(fit.linearised, dark_radius(fit), smearings)
    for place in [*island(fit), *(one for one in places[:1] if one.gain > least)]:
        richer = fit.with_others(*fit.model.others, _at(companion, place, place.flux))
        yield centre_on_light(richer.refitted(allowed=fringes_from(fit, place) > Companions.CORE))


def placed(fit: Fit, at: int, guide: Fit, smearings: Sequence[float], least_gain: float = 0) -> Iterator[Fit]:
    """Starts with this source at the places that the residuals of the `guide` point to, and as a twin of the star."""
    source, places = fit.model.others[at], shortlist(fit.data, candidates(guide.linearised, 0, smearings))
    for place in places:
        if place.gain > max(least_gain, places[0].gain / 2):
            yield _moved_to(fit, at, place, place.flux)
    if not fit.is_within_calibration and len(fit.model.all_of(Source)) <= 2:
        for twin in _twins(fit, at, places, smearings)[:1]:
            yield from (fit.with_model(one.model).with_tails() for one in (twin, _mirrored(twin, at)))
    if source.is_bounded("east") or source.is_bounded("north") or len(source.fitted & {"east", "north"}) == 1:
        yield from redrawn(fit, [(at, name) for name in source.fitted], Starts.PLACES, Companions.TRIED)


def _twins(fit: Fit, at: int, places: list[Candidate], smearings: Sequence[float]) -> list[Fit]:
    """A bright source is far from any small change to the sky, but it ripples the V² of a plain star all the same.

    That gives its place, but for the side. The best comes first.
    """
    largest = Stars.POINT_LIKE * fit.data.finest_fringe
    others = (one.started_at(flux=0) if isinstance(one, Background) else one for one in fit.model.others)
    plain = (one.started_at(diameter=min(one.diameter, largest)) if isinstance(one, Star) else one for one in others)
    blind = thinned(fit.with_others(*plain), with_phases=False)
    smooth = blind.changed(at, Background(index=0)).with_fitted_components(Trials.FIRST_STEPS)
    rippling = shortlist(blind.data, [one for one in candidates(smooth.linearised, 0, smearings) if one.east >= 0])
    return descended([_moved_to(blind, at, one, Companions.TWIN_FLUX) for one in places + rippling], Companions.TRIED)


def _at(source: Component, place: Candidate, flux: float) -> Component:
    return source.started_at(east=place.east, north=place.north, flux=flux)


def _moved_to(fit: Fit, at: int, place: Candidate, flux: float) -> Fit:
    seen = fit.with_model(replace(fit.model, smearing=place.smearing))
    return seen.changed(at, _at(fit.model.others[at], place, flux))


def _mirrored(fit: Fit, at: int) -> Fit:
    source = fit.model.others[at]
    return fit.changed(at, source.started_at(east=-source.values["east"], north=-source.values["north"]))


def relocate(fit: Fit, sky: SkySettings) -> Iterator[Fit]:
    """Each companion that was sought, to its mirror, its aliases, and the other places that would fit without it."""
    for at, source in enumerate(fit.model.others):
        if isinstance(source, Companion) and not source.is_anchored:
            yield _mirrored(fit, at)
            without = Linearised(fit.changed(at, None).data, fit.image)
            found = candidates(without, 0, [fit.model.smearing])
            # The shortlist keeps one of each family of aliases, and the best of all may be any of them.
            likely = dict.fromkeys(found[: Companions.TRIED] + shortlist(fit.data, found))
            places = [*aliases(fit.data, source.east, source.north)]
            places += [one[:2] for one in likely if one.gain > found[0].gain / 2]
            moved = (source.started_at(east=east, north=north) for east, north in places)
            yield from (fit.changed(at, one) for one in moved if one.distance_to(source) > fit.data.finest_fringe / 2)


def swap(fit: Fit, sky: SkySettings) -> Iterator[Fit]:
    """The star with a companion that is about as bright. Only the smearing may tell the two apart."""
    first, star = fit.model.star
    for at, twin in enumerate(fit.model.others):
        if star and isinstance(twin, Companion) and not twin.is_anchored and twin.flux > 2 / 3 * star.flux:
            others = list(fit.model.others)
            others[first], others[at] = _like(star, twin), _like(twin, star)
            plain = replace(fit.model, smearing=sky.smearings[0], fits_smearing=False)
            yield fit.with_model(plain.with_others(*(one.relative_to(twin) for one in others)))


def _like(disc: Disc, other: Disc) -> Disc:
    return disc.freed(*other.fitted.intersection(disc.open)).started_at(**other.values)
