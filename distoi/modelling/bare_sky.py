"""The sky as a star and its companions, with no image."""

import itertools
from dataclasses import replace

import numpy as np

from distoi.modelling.companions import Sensitivity, candidates, threshold
from distoi.modelling.linearised import Linearised
from distoi.modelling.pruning import freed, with_free_total, with_loose_flux
from distoi.modelling.sky_fit import SkyFit
from distoi.modelling.tuning import Bare, Companions
from distoi.sky.components import Companion, Disc, Star
from distoi.sky.settings import SkySettings


def bare_sky(start: SkyFit, sky: SkySettings) -> SkyFit:
    fits = [lone_star(start, sky)]
    wanted = None if sky.companions == "auto" else sky.companions - len(sky.known_companions)
    while len(fits) <= (Companions.MOST if wanted is None else wanted):
        if (richer := _with_companion(fits[-1], sky, is_forced=wanted is not None)) is None:
            break
        fits.append(richer)
    # One companion can hide behind another's signal, so each is doubted only after all have been tried.
    while wanted is None and len(fits) > 1 and not _is_sure(fits[-1], fits[-2]):
        fits.pop()
    return fits[-1]


def could_be_all(fit: SkyFit) -> bool:
    """Discs that overlap are a poor man's image."""
    pairs = itertools.combinations(fit.model.all_of(Disc), 2)
    are_apart = all(one.distance_to(other) > (one.diameter + other.diameter) / 2 for one, other in pairs)
    return are_apart and fit.is_within_calibration


def lone_star(start: SkyFit, sky: SkySettings) -> SkyFit:
    """The diameter comes from a scan, since each lobe of the visibility makes a false minimum."""
    others = [part for part in sky.given_parts(0) if not isinstance(part, Star)]
    fringe, coarsest = start.data.observations.scales
    diameters = np.geomspace(fringe / 10, 2 * coarsest, Bare.DIAMETERS) if isinstance(sky.star_diameter, str) else [0]
    # The star's colour is the one that the others' are measured against.
    stars = (sky.model_copy(update={"star_index": 0.0, "star_flux": "fit"}).star(1, one) for one in diameters)
    bare = replace(start.model, is_bare=True, total=1.0, fits_total=False)
    fits = [start.with_model(with_loose_flux(bare.with_others(star, *others), sky)) for star in stars]
    best = min(fits, key=lambda fit: float(np.sum(np.log1p((fit.differences / fit.data.terms.stated_errors) ** 2))))
    best = best.with_tails().refitted().settled()
    brighter = with_free_total(best, sky)
    return min(best, brighter.settled(), key=lambda fit: fit.score) if brighter else best


def _with_companion(fit: SkyFit, sky: SkySettings, is_forced: bool) -> SkyFit | None:
    """None if no candidate promises enough."""
    smearings = [True, False] if sky.smearing == "auto" and not fit.model.all_of(Companion) else [fit.model.is_smeared]
    found = candidates(Linearised(fit), 0, smearings)
    # Where the sky is far from bare, a point anywhere gains a little.
    least = 0 if fit.is_within_calibration else Bare.GREAT_GAIN * (fit.score - fit.data.count)
    rival = Companions.PROMISE * max((one.gain for one in found), default=0)
    promising = [
        one
        for one in found
        if one.gain > max(Companions.PROMISE * threshold(fit.data, one.companion.separation), rival)
    ]
    tried = []
    for one in promising or found[:is_forced]:
        star, *others = fit.model.others
        companion = replace(one.companion, flux=min(one.companion.flux, star.flux / 2))
        model = replace(fit.model, is_smeared=one.is_smeared).with_others(star, *others, companion)
        tried.append(fit.with_model(model).with_fitted_components(Companions.FIRST_STEPS))
    if not tried:
        return None
    best = min(tried, key=lambda one: one.chi2 + threshold(fit.data, one.model.all_of(Companion)[-1].separation))
    best = _brightest_as_star(best, sky).with_fitted_noise()
    if not is_forced and (fit.score - best.score < least / 2 or _is_a_spot(best)):
        return None
    if sky.automatic:
        best = best.changed(len(best.model.others) - 1, freed(best.model.others[-1], "diameter"))
    best = best.refitted().with_fitted_noise().refitted()
    return best if is_forced or fit.score - best.score > max(Companions.THRESHOLD, least) else None


def _brightest_as_star(fit: SkyFit, sky: SkySettings) -> SkyFit:
    star, *others, last = fit.model.others
    if last.flux <= star.flux or sky.known_companions or not isinstance(last, Companion):
        return fit
    moved = [
        replace(one, east=one.east - last.east, north=one.north - last.north) if isinstance(one, Companion) else one
        for one in others
    ]
    return fit.with_others(star, *moved, replace(last, flux=star.flux, east=-last.east, north=-last.north))


def _is_a_spot(fit: SkyFit) -> bool:
    (star,), companion = fit.model.all_of(Star), fit.model.all_of(Companion)[-1]
    return companion.separation <= star.diameter / 2 or star.flux <= 0


def _is_sure(fit: SkyFit, without: SkyFit) -> bool:
    """Of the last companion."""
    companion = fit.model.all_of(Companion)[-1]
    return not _is_a_spot(fit) and Sensitivity(Linearised(fit)).accepts(companion, without.score - fit.score)
