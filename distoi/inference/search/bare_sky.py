"""The sky as a star and its companions, with no image."""

import itertools
from dataclasses import replace

import numpy as np

from distoi.inference.companions import Candidate, Sensitivity, candidates, threshold
from distoi.inference.fit import Fit
from distoi.inference.linearised import Linearised
from distoi.inference.search.central_star import plateau
from distoi.inference.search.pruning import with_free_total, with_loose_flux
from distoi.inference.search.starts import without_phases
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Bare, Companions, Stars, Trials
from distoi.model.components import Background, Companion, Disc, Star
from distoi.model.source import Source


def bare_sky(start: Fit, sky: SkySettings) -> Fit:
    fits = [lone_star(start, sky)]
    wanted = None if sky.companions == "auto" else sky.companions - len(sky.known_companions)
    while len(fits) <= (Companions.MOST if wanted is None else wanted):
        if (richer := _with_companion(fits[-1], sky, is_forced=wanted is not None)) is None:
            break
        fits.append(richer)
    # One companion can hide behind another's signal, so each is doubted only after all have been tried.
    while wanted is None and len(fits) > 1:
        # The further fit may have brought the others nearer to their best, which is no merit of the last.
        fits[-2] = min(
            fits[-2], fits[-1].changed(len(fits[-1].model.others) - 1, None).refitted(), key=lambda fit: fit.score
        )
        if _is_sure(fits[-1], fits[-2]):
            break
        fits.pop()
    return fits[-1]


def could_be_all(fit: Fit) -> bool:
    """Discs that overlap are a poor man's image."""
    pairs = itertools.combinations(fit.model.all_of(Disc), 2)
    are_apart = all(one.distance_to(other) > (one.diameter + other.diameter) / 2 for one, other in pairs)
    return are_apart and fit.is_within_calibration


def lone_star(start: Fit, sky: SkySettings) -> Fit:
    """The diameter comes from a scan, since each lobe of the visibility makes a false minimum."""
    others = [part for part in sky.given_parts(0) if not isinstance(part, Star)]
    fringe, coarsest = start.data.observations.scales
    diameters = np.geomspace(fringe / 10, 2 * coarsest, Bare.DIAMETERS) if isinstance(sky.star_diameter, str) else [0]
    # The star's colour is the one that the others' are measured against.
    stars = (sky.model_copy(update={"star_index": 0.0, "star_flux": "fit"}).star(1, one) for one in diameters)
    bare = replace(start.model, total=1.0, fits_total=False).with_image(None)
    fits = [start.with_model(with_loose_flux(bare.with_others(star, *others), sky)) for star in stars]
    best = min(fits, key=lambda fit: float(np.sum(np.log1p((fit.differences / fit.data.terms.stated_errors) ** 2))))
    best = best.with_tails().refitted().settled()
    brighter = with_free_total(best, sky)
    return min(best, brighter.settled(), key=lambda fit: fit.score) if brighter else best


def _with_companion(fit: Fit, sky: SkySettings, is_forced: bool) -> Fit | None:
    """None if no candidate promises enough."""
    smearings = [fit.model.is_smeared] if fit.model.all_of(Companion) else sky.smearings
    found, is_near = candidates(Linearised(fit), 0, smearings), fit.is_within_calibration
    rival = max((one.gain for one in found), default=0)
    promising = [
        one
        for one in found
        if one.gain > Companions.PROMISE * max(threshold(fit.data, one.companion.separation), rival)
    ]
    star, *others = fit.model.others
    starts = [
        replace(fit.model, is_smeared=one.is_smeared).with_others(
            star, *others, one.companion.changed(flux=min(one.companion.flux, star.flux / 2))
        )
        for one in promising or found[:is_forced]
    ]
    tried = [fit.with_model(model).with_fitted_components(Companions.FIRST_STEPS) for model in starts]
    tried.sort(key=lambda one: one.chi2 + threshold(fit.data, one.model.all_of(Companion)[-1].separation))
    if not (tried := tried[:1] + ([] if is_near else _as_twins(fit, found))):
        return None
    best = min(tried, key=lambda one: one.score).with_fitted_noise()
    # Where the sky is far from bare, a point anywhere gains a little.
    least = 0 if is_near else Bare.GREAT_GAIN * (fit.score - fit.data.count)
    if not is_forced and (fit.score - best.score < least / 2 or _is_a_spot(best)):
        return None
    if sky.automatic:
        best = best.changed(len(best.model.others) - 1, best.model.others[-1].freed("diameter"))
    best = best.refitted().with_fitted_noise().refitted()
    best = brightest_as_star(best, len(best.model.others) - 1)
    return best if is_forced or fit.score - best.score > max(Companions.THRESHOLD, least) else None


def ready_for_a_twin(fit: Fit) -> Fit:
    """Without the background and the size that a lone star takes on to imitate a pair."""
    largest = Stars.POINT_LIKE * fit.data.finest_fringe
    others = (one.started_at(flux=0) if isinstance(one, Background) else one for one in fit.model.others)
    return fit.with_others(
        *(one.started_at(diameter=min(one.diameter, largest)) if isinstance(one, Star) else one for one in others)
    )


def _as_twins(fit: Fit, found: list[Candidate]) -> list[Fit]:
    """A pair of like stars is far from any small change to one. The V² still give its place, but for the side."""
    if fit.model.all_of(Companion) or plateau(fit) < Bare.TWIN_PLATEAU:
        return []
    blind = without_phases(ready_for_a_twin(fit))
    starts = (blind.with_others(*blind.model.others, one.companion.changed(flux=Bare.TWIN_FLUX)) for one in found)
    best = min(
        (one.with_fitted_components(Companions.FIRST_STEPS) for one in starts), key=lambda one: one.chi2, default=None
    )
    if best is None:
        return []
    twin = best.model.all_of(Companion)[-1]
    turned = best.changed(len(best.model.others) - 1, twin.changed(east=-twin.east, north=-twin.north))
    return [one.with_tails().with_fitted_components(Companions.FIRST_STEPS) for one in (best, turned)]


def brightest_as_star(fit: Fit, at: int) -> Fit:
    """This companion and the star may swap, if it is about as bright. Only the smearing then tells the two apart."""
    others = list(fit.model.others)
    star, twin = others[0], others[at]
    if not (isinstance(star, Star) and isinstance(twin, Companion) and twin.flux >= Bare.TWIN_RATIO * star.flux):
        return fit
    others[0], others[at] = star.started_at(**twin.values), twin.started_at(**star.values)
    for number, one in enumerate(others):  # places and colours refer to the new star
        place = {"east": one.east - twin.east, "north": one.north - twin.north} if isinstance(one, Source) else {}
        others[number] = one.started_at(index=one.index - twin.index, **place)
    swapped = fit.with_others(*others).with_tails().refitted().with_fitted_noise().refitted()

    def score(one: Fit) -> float:
        return one.score + Trials.CLEAR_GAIN * (one.model.others[at].flux > one.model.others[0].flux)

    return min(fit, swapped, key=score)


def _is_a_spot(fit: Fit) -> bool:
    (star,), companion = fit.model.all_of(Star), fit.model.all_of(Companion)[-1]
    return companion.separation <= max(star.diameter / 2, Companions.NEAREST * fit.data.finest_fringe)


def _is_sure(fit: Fit, without: Fit) -> bool:
    """Of the last companion."""
    companion = fit.model.all_of(Companion)[-1]
    return not _is_a_spot(fit) and Sensitivity(Linearised(fit)).accepts(companion, without.score - fit.score)
