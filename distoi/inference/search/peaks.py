"""Where an image's light lies, and what it holds that could be a star."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from distoi.inference.companions import Candidate
from distoi.inference.fit import Fit
from distoi.inference.tuning import Companions, Errors, Fields
from distoi.model.component import Component
from distoi.model.components import Companion
from distoi.model.source import Source
from distoi.rasters.alignment import centred


def plateau(fit: Fit) -> float:
    """A star's share of the flux, if it alone is left on the longest baselines."""
    lengths = np.hypot(*fit.data.observations.vis2_frequencies.T)
    return float(np.sqrt(np.clip(np.median(fit.data.terms.vis2[lengths >= np.quantile(lengths, 0.7)]), 0.01, 0.9)))


def fringes_from(fit: Fit, place: Source | Candidate) -> np.ndarray:
    """Of each pixel."""
    north, east = fit.model.grid.offsets
    return np.hypot(north[:, None] - place.north, east - place.east) / fit.data.finest_fringe


def sharpest_peak(fit: Fit) -> np.ndarray:
    """The part of the image that stands furthest above its surroundings."""
    fringe = fit.data.finest_fringe / fit.data.pixel
    core = scipy.ndimage.gaussian_filter(fit.image, fringe / 6)
    around = scipy.ndimage.median_filter(core, 2 * round(0.6 * fringe) + 1)
    row, column = np.unravel_index(np.argmax(core - around), core.shape)
    rows, columns = np.indices(core.shape)
    return np.maximum(fit.image - around, 0) * (np.hypot(rows - row, columns - column) <= fringe / 2)


class Spot(NamedTuple):
    """A peak of the image, with the light that is nearer to it than to any other."""

    place: Candidate
    #: In mas, of an even disc with the same second moment.
    diameter: float


def spots_in(fit: Fit) -> list[Spot]:
    """The brightest first."""
    light = scipy.ndimage.gaussian_filter(fit.image, fit.data.finest_fringe / fit.data.pixel / 4)
    is_peak = (light == scipy.ndimage.maximum_filter(light, 3)) & (light > Errors.DARK * light.max())
    distances, nearest = scipy.ndimage.distance_transform_edt(~is_peak, return_indices=True)
    owners = np.ravel_multi_index(nearest, light.shape).ravel()
    own = (fit.image * (distances * fit.data.pixel < Companions.RING * fit.data.finest_fringe)).ravel()
    east, north = (one.ravel() for one in np.meshgrid(*fit.model.grid.offsets[::-1]))
    fluxes, *moments = (np.bincount(owners, own * one) for one in (1, east, north, east**2 + north**2))
    spots = []
    for at in np.argsort(-fluxes)[: min(np.count_nonzero(fluxes), Companions.TRIED)]:
        x, y, square = (one[at] / fluxes[at] for one in moments)
        place = Candidate(x, y, fluxes[at] * fit.model.image.flux, fit.model.smearing, np.inf)
        spots.append(Spot(place, math.sqrt(8 * max(square - x**2 - y**2, 0))))
    return spots


def island(fit: Fit) -> list[Candidate]:
    """The brightest compact spot that stands alone, and is not the main source, if there is one."""

    def is_island(spot: Candidate) -> bool:
        core, wide = (fit.image[fringes_from(fit, spot) <= one].sum() for one in (Companions.CORE, Companions.RING))
        gaps = (math.hypot(spot.east - one.east, spot.north - one.north) for one in fit.model.all_of(Source))
        is_new = min(gaps, default=np.inf) > fit.data.finest_fringe and (core < 1 / 2 or fit.model.has_centre)
        return bool(is_new and wide - core < Companions.ISOLATION * core)

    return [spot.place for spot in spots_in(fit) if is_island(spot.place)][:1]


def dark_radius(fit: Fit) -> float:
    """In mas. Nearer the centre than this, a point cannot be told from the sky's own light."""
    if not fit.model.has_image:
        return max((one.extent / 2 for one in fit.model.all_of(Source) if not isinstance(one, Companion)), default=0)
    light = scipy.ndimage.gaussian_filter(fit.image, 1)
    north, east = fit.model.grid.offsets
    reach = np.hypot(north[:, None], east)[light > Fields.LIT_SHARE * light.max()].max()
    return float(reach + Companions.RING * fit.data.finest_fringe)


def centre_on_light(fit: Fit) -> Fit:
    """Unless a star or a given companion says where the centre is."""
    if fit.model.has_centre:
        return fit
    image = centred(fit.image)
    shift = fit.model.grid.centre_of_light(image) - fit.model.grid.centre_of_light(fit.image)
    return replace(fit.with_others(*moved_by(fit, shift)), image=image)


def moved_by(fit: Fit, shift: np.ndarray) -> list[Component]:
    return [one.moved(*shift) if isinstance(one, Source) and not one.is_anchored else one for one in fit.model.others]
