"""Taking a star out of an image, where the data say that its sharpest peak is one."""

from dataclasses import replace

import numpy as np
import scipy.ndimage

from distoi.modelling.linearised import Linearised
from distoi.modelling.pruning import freed, has_colours
from distoi.modelling.sky_fit import SkyFit
from distoi.modelling.tuning import Stars, Trials
from distoi.sky.components import Companion, Star
from distoi.sky.settings import SkySettings


def plateau(fit: SkyFit) -> float:
    """A star's share of the flux, if it alone is left on the longest baselines."""
    lengths = np.hypot(*fit.data.observations.vis2_frequencies.T)
    return float(np.sqrt(np.clip(np.median(fit.data.terms.vis2[lengths >= np.quantile(lengths, 0.7)]), 0.01, 0.9)))


def with_coloured_star(fit: SkyFit, sky: SkySettings) -> SkyFit | None:
    """None unless a star that differs in colour from the image fits clearly better."""
    if sky.star_index == 0 or not has_colours(fit) or not (starred := _with_peak_as_star(fit, sky)):
        return None
    (star,) = starred.model.all_of(Star)
    return starred if abs(star.index) > Stars.LEAST_INDEX and starred.gains_clearly_on(fit) else None


def with_star_if_demanded(fit: SkyFit, sky: SkySettings) -> SkyFit:
    """A point need only spare the prior its cost. Any bright patch can pass for a disc, which must gain more."""
    if fit.model.all_of(Star) or not (starred := _with_peak_as_star(fit, sky)):
        return fit
    starred = starred.with_noise(fit.data.noise).refitted()
    (star,) = starred.model.all_of(Star)
    is_point = star.diameter < Stars.POINT_LIKE * fit.data.finest_fringe
    gains = fit.score - starred.score > Trials.CLEAR_GAIN if is_point else starred.gains_clearly_on(fit)
    return starred.settled() if gains and star.flux > Stars.LEAST_PEAK else fit


def with_light_beneath_shared(fit: SkyFit) -> SkyFit:
    """The data cannot tell a star from the light just beneath it, and the prior makes that light flat.

    It thus fills a ring's hole at the star's cost, and gives it an envelope's peak. This undoes the usual part of each.
    """
    at, star = next(((at, one) for at, one in enumerate(fit.model.others) if isinstance(one, Star)), (0, None))
    if fit.model.is_bare or star is None or "flux" not in star.fitted:
        return fit
    beam = fit.central_beam
    beneath = fit.model.image_flux * float(np.sum(beam * fit.image))
    ring = beam ** (1 / 6) - beam ** (1 / 3)  # about a beam's width out
    outwards = np.average(fit.image, weights=ring + 1e-12) / np.average(fit.image, weights=beam)
    most = Stars.MOST_DEVIATIONS * Linearised(fit).error({(at, "flux"): 1})
    share = float(np.clip(beneath * np.interp(outwards, Stars.OUTWARDS, Stars.BENEATH), -min(most, star.flux), most))
    image = fit.image * (1 - beam * share / (beneath or 1))
    held = replace(
        fit.changed(at, replace(star, flux=star.flux + share, fitted=star.fitted - {"flux"})), image=image / image.sum()
    )
    held = held.refitted()
    return held.changed(at, freed(held.model.others[at], "flux"))


def _with_peak_as_star(fit: SkyFit, sky: SkySettings) -> SkyFit | None:
    """With the image's sharpest peak taken out of it, and made the centre."""
    fringe = fit.data.finest_fringe / fit.data.pixel
    core = scipy.ndimage.gaussian_filter(fit.image, fringe / 6)
    around = scipy.ndimage.median_filter(core, 2 * round(0.6 * fringe) + 1)
    row, column = np.unravel_index(np.argmax(core - around), core.shape)
    rows, columns = np.indices(core.shape)
    peak = np.maximum(fit.image - around, 0) * (np.hypot(rows - row, columns - column) <= fringe / 2)
    if sky.star_flux != "auto" or peak.sum() < Stars.LEAST_PEAK:
        return None
    shift = np.array(core.shape) // 2 - scipy.ndimage.center_of_mass(peak)
    rest = scipy.ndimage.shift(scipy.ndimage.gaussian_filter(fit.image - peak, fringe / 6), shift, order=1) + 1e-9
    east, north = fit.model.image.centre_of_light(peak)
    others = [
        replace(one, east=one.east - east, north=one.north - north)
        if isinstance(one, Companion) and "east" in one.fitted
        else one
        for one in fit.model.others
    ]
    starred = replace(fit.with_others(sky.star(peak.sum() * fit.model.image_flux), *others), image=rest / rest.sum())
    return starred.with_tails().refitted(Stars.FIRST_WEIGHT).with_tails().refitted().with_tails()
