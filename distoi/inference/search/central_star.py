"""Taking a star out of an image, where the data say that its sharpest peak is one."""

from dataclasses import replace

import numpy as np
import scipy.ndimage

from distoi.inference.fit import Fit
from distoi.inference.linearised import Linearised
from distoi.inference.search.pruning import has_colours
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Stars, Trials
from distoi.model.components import Companion, Star


def plateau(fit: Fit) -> float:
    """A star's share of the flux, if it alone is left on the longest baselines."""
    lengths = np.hypot(*fit.data.observations.vis2_frequencies.T)
    return float(np.sqrt(np.clip(np.median(fit.data.terms.vis2[lengths >= np.quantile(lengths, 0.7)]), 0.01, 0.9)))


def with_coloured_star(fit: Fit, sky: SkySettings) -> Fit | None:
    """None unless a star that differs in colour from the image fits clearly better."""
    if sky.star_index == 0 or not has_colours(fit) or not (starred := _with_peak_as_star(fit, sky)):
        return None
    return starred if _is_coloured(*starred.model.all_of(Star)) and starred.gains_clearly_on(fit) else None


def _is_coloured(star: Star) -> bool:
    return star.flux > Stars.LEAST_PEAK and abs(star.index) > Stars.LEAST_INDEX


def without_doubtful_star(fit: Fit) -> Fit:
    """A star may seem to have a colour in a field that is too small. In the right one it goes back into the image."""
    at, star = fit.model.star
    if star is None or _is_coloured(star):
        return fit
    image = fit.image * fit.model.image.flux
    image[len(image) // 2, image.shape[1] // 2] += star.flux
    return replace(fit.changed(at, None), image=image / image.sum()).settled()


def has_lost_its_star(fit: Fit) -> bool:
    """A fit that takes a companion's light into the image can take the star's too, and leave the star beside it."""
    star = fit.model.star[1]
    return star is not None and star.flux < fit.model.image.flux * _sharpest_peak(fit).sum()


def with_star_if_demanded(fit: Fit, sky: SkySettings) -> Fit:
    """A point need only spare the prior its cost. Any bright patch can pass for a disc, which must gain more."""
    if fit.model.all_of(Star) or not (starred := _with_peak_as_star(fit, sky)):
        return fit
    starred = starred.with_noise(fit.data.noise).refitted()
    (star,) = starred.model.all_of(Star)
    is_point = star.diameter < Stars.POINT_LIKE * fit.data.finest_fringe
    gains = fit.score - starred.score > Trials.CLEAR_GAIN if is_point else starred.gains_clearly_on(fit)
    # One point among several like it is no central star.
    next_peak = starred.model.image.flux * _sharpest_peak(starred).sum()
    return starred.settled() if gains and star.flux > max(Stars.LEAST_PEAK, Stars.DOMINANCE * next_peak) else fit


def with_light_beneath_shared(fit: Fit) -> Fit:
    """The data cannot tell a star from the light just beneath it, and the prior makes that light flat.

    It thus fills a ring's hole at the star's cost, and gives it an envelope's peak. This undoes the usual part of each.
    """
    at, star = fit.model.star
    if not fit.model.has_image or star is None or "flux" not in star.fitted:
        return fit
    beam = fit.central_beam
    beneath = fit.model.image.flux * float(np.sum(beam * fit.image))
    ring = beam ** (1 / 6) - beam ** (1 / 3)  # about a beam's width out
    outwards = np.average(fit.image, weights=ring + 1e-12) / np.average(fit.image, weights=beam)
    most = Stars.MOST_DEVIATIONS * Linearised(fit).error({(at, "flux"): 1})
    share = float(np.clip(beneath * np.interp(outwards, Stars.OUTWARDS, Stars.BENEATH), -min(most, star.flux), most))
    same = fit.refitted()
    for moved in (share, share / 2):
        image = fit.image * (1 - beam * moved / (beneath or 1))
        held = fit.changed(at, star.held(flux=star.started_at(flux=star.flux + moved).flux))
        held = replace(held, image=image / image.sum()).refitted()
        if held.chi2 < same.chi2 + Trials.CLEAR_GAIN:  # the image cannot go below zero to make room
            return held.changed(at, held.model.others[at].freed("flux"))
    return same


def unresolved_size(fit: Fit) -> float:
    """For a star that the data do not resolve: the diameter whose square is one error from zero."""
    at, star = fit.model.star
    assert star
    return Linearised(fit.changed(at, star.freed("diameter"))).error({(at, "diameter"): 1}) ** 0.5


def with_size_that_it_may_have(fit: Fit, with_stated_errors: Fit) -> Fit:
    """Only its sharpness parts a grey star from the image, and a point would claim more of that than the data show."""
    at, star = fit.model.star
    if star is None or _is_coloured(star) or star.flux > fit.model.image.flux:
        return fit
    wider = star.held(
        limb_darkening=0, diameter=min(unresolved_size(with_stated_errors), Stars.POINT_LIKE * fit.data.finest_fringe)
    )
    # The linear error does not know that the image cannot go below zero to make room.
    as_point, as_disc = (with_stated_errors.changed(at, one).refitted().refitted() for one in (star, wider))
    if as_disc.chi2 > as_point.chi2 + Trials.CLEAR_GAIN:
        return fit
    return fit.changed(at, wider).refitted().with_fitted_noise()


def _sharpest_peak(fit: Fit) -> np.ndarray:
    """The part of the image that stands furthest above its surroundings."""
    fringe = fit.data.finest_fringe / fit.data.pixel
    core = scipy.ndimage.gaussian_filter(fit.image, fringe / 6)
    around = scipy.ndimage.median_filter(core, 2 * round(0.6 * fringe) + 1)
    row, column = np.unravel_index(np.argmax(core - around), core.shape)
    rows, columns = np.indices(core.shape)
    return np.maximum(fit.image - around, 0) * (np.hypot(rows - row, columns - column) <= fringe / 2)


def _with_peak_as_star(fit: Fit, sky: SkySettings) -> Fit | None:
    """With the image's sharpest peak taken out of it, and made the centre."""
    if sky.star_flux != "auto" or (peak := _sharpest_peak(fit)).sum() < Stars.LEAST_PEAK:
        return None
    shift = np.array(peak.shape) // 2 - scipy.ndimage.center_of_mass(peak)
    rest = scipy.ndimage.gaussian_filter(fit.image - peak, fit.data.finest_fringe / fit.data.pixel / 6)
    rest = scipy.ndimage.shift(rest, shift, order=1) + 1e-9
    east, north = fit.model.grid.centre_of_light(peak)
    others = [
        one.moved(-east, -north) if isinstance(one, Companion) and "east" in one.fitted else one
        for one in fit.model.others
    ]
    starred = replace(fit.with_others(sky.star(peak.sum() * fit.model.image.flux), *others), image=rest / rest.sum())
    return starred.with_tails().refitted(Stars.FIRST_WEIGHT).with_tails().refitted().with_tails()
