"""Companions beside an image, which must be told from its knots."""

import numpy as np
import scipy.ndimage

from distoi.inference.companions import Sensitivity, point_at, threshold
from distoi.inference.fit import Fit
from distoi.inference.linearised import Linearised
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Companions, Trials
from distoi.model.components import Companion, Disc, Star
from distoi.model.source import Source


def without_doubtful_companions(fit: Fit, sky: SkySettings, is_nearly_bare: bool) -> Fit:
    """Of those that were found before there was an image. Beside a faint image one need not stand apart from it."""
    for at in reversed(range(len(fit.model.others))):
        part = fit.model.others[at]
        if sky.companions == "auto" and isinstance(part, Companion) and "east" in part.fitted:
            if is_nearly_bare and _outshines_the_image(fit, part):
                continue
            without = fit.changed(at, None).refitted(allowed=_away_from(fit, part))
            fit = fit if _is_sure(fit, part, without) else without.refitted()
    return fit


def _outshines_the_image(fit: Fit, companion: Companion) -> bool:
    beneath = fit.model.image.flux * fit.image[~_away_from(fit, companion)].sum()
    return companion.diameter < fit.data.finest_fringe / 2 and companion.flux > Companions.OUTSHINING * beneath


def with_companions(fit: Fit, sky: SkySettings) -> Fit:
    is_forced = sky.companions != "auto"
    while len(fit.model.all_of(Companion)) < (Companions.MOST if sky.companions == "auto" else sky.companions):
        rivals = [
            one.companion
            for one in Sensitivity(Linearised(fit), dark_radius(fit) * is_forced).rivals
            if is_forced or one.gain > Companions.PROMISE * threshold(fit.data, one.companion.separation)
        ]
        for candidate in [*_islands(fit), *rivals[:2]]:
            allowed = _away_from(fit, candidate)
            richer = fit.with_others(*fit.model.others, candidate.freed(*["diameter"] * bool(sky.automatic)))
            richer = richer.refitted(allowed=allowed)
            if is_forced or (
                richer.score < fit.score + Trials.CLEAR_GAIN
                and _is_sure(
                    richer, richer.model.all_of(Companion)[-1], fit if allowed.all() else fit.refitted(allowed=allowed)
                )
            ):
                fit = richer.settled()
                break
        else:
            break
    return fit


def dark_radius(fit: Fit) -> float:
    """In mas. Nearer the centre than this, a point cannot be told from the sky's own light."""
    if not fit.model.has_image:
        return max((one.extent / 2 for one in fit.model.all_of(Source) if not isinstance(one, Companion)), default=0)
    light = scipy.ndimage.gaussian_filter(fit.image, 1)
    north, east = fit.model.grid.offsets
    reach = np.hypot(north[:, None], east)[light > Companions.LIT_SHARE * light.max()].max()
    return float(reach + Companions.RING * fit.data.finest_fringe)


def _distances(fit: Fit, companion: Companion) -> np.ndarray:
    """Of each pixel, in fringes."""
    north, east = fit.model.grid.offsets
    return np.hypot(north[:, None] - companion.north, east - companion.east) / fit.data.finest_fringe


def _away_from(fit: Fit, companion: Companion) -> np.ndarray:
    return _distances(fit, companion) > Companions.CORE


def _is_sure(fit: Fit, companion: Companion, without: Fit) -> bool:
    """A bright knot in a disc is part of the image. A companion is compact, and has dark sky around it."""
    nearby = fit.model.image.flux * fit.image[_distances(fit, companion) < Companions.RING].sum()
    is_apart = nearby < Companions.ISOLATION * companion.flux and companion.diameter < fit.data.finest_fringe
    return is_apart and Sensitivity(Linearised(fit)).accepts(companion, without.score - fit.score)


def _islands(fit: Fit) -> list[Companion]:
    """Compact spots of the image that stand alone, the brightest first."""
    fringe = fit.data.finest_fringe / fit.data.pixel
    steps = np.arange(-round(Companions.RING * fringe), round(Companions.RING * fringe) + 1)
    core, wide = (
        scipy.ndimage.convolve(fit.image, 1.0 * (np.hypot(steps[:, None], steps) <= radius * fringe), mode="constant")
        for radius in (Companions.CORE, Companions.RING)
    )
    light, found = scipy.ndimage.gaussian_filter(fit.image, 1), []
    is_island = (light == scipy.ndimage.maximum_filter(light, 5)) & (wide - core < Companions.ISOLATION * core)
    north, east = fit.model.grid.offsets
    for row, column in np.argwhere(is_island & (core * fit.model.image.flux > Companions.LEAST_FLUX)):
        island = point_at(east[column], north[row], core[row, column] * fit.model.image.flux)
        is_main = not fit.model.all_of(Star) and core[row, column] > 0.5
        if not is_main and all(island.distance_to(one) > fit.data.finest_fringe for one in fit.model.all_of(Disc)):
            found.append(island)
    return sorted(found, key=lambda one: -one.flux)[:2]
