"""What an image holds that could be a star."""

import numpy as np
import scipy.ndimage

from distoi.inference.companions import Candidate
from distoi.inference.fit import Fit
from distoi.inference.tuning import Companions
from distoi.model.components import Companion
from distoi.model.source import Source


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


def island(fit: Fit) -> list[Candidate]:
    """The brightest compact spot that stands alone, and is not the main source, if there is one."""
    fringe = fit.data.finest_fringe / fit.data.pixel
    steps = np.arange(-round(Companions.RING * fringe), round(Companions.RING * fringe) + 1)
    core, wide = (
        scipy.ndimage.convolve(fit.image, 1.0 * (np.hypot(steps[:, None], steps) <= radius * fringe), mode="constant")
        for radius in (Companions.CORE, Companions.RING)
    )
    light, (north, east) = scipy.ndimage.gaussian_filter(fit.image, 1), fit.model.grid.offsets
    is_island = (light == scipy.ndimage.maximum_filter(light, 5)) & (wide - core < Companions.ISOLATION * core)
    is_island &= (core < 1 / 2) | fit.model.has_centre
    for source in fit.model.all_of(Source):
        is_island &= fringes_from(fit, source) > 1
    row, column = np.unravel_index(np.argmax(core * is_island), core.shape)
    flux = core[row, column] * fit.model.image.flux
    return [Candidate(east[column], north[row], flux, fit.model.smearing, np.inf)] * bool(is_island.any())


def dark_radius(fit: Fit) -> float:
    """In mas. Nearer the centre than this, a point cannot be told from the sky's own light."""
    if not fit.model.has_image:
        return max((one.extent / 2 for one in fit.model.all_of(Source) if not isinstance(one, Companion)), default=0)
    light = scipy.ndimage.gaussian_filter(fit.image, 1)
    north, east = fit.model.grid.offsets
    reach = np.hypot(north[:, None], east)[light > Companions.LIT_SHARE * light.max()].max()
    return float(reach + Companions.RING * fit.data.finest_fringe)
