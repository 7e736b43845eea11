"""Skies that fit, and are not what their names say. Their prior is zero."""

import itertools

import numpy as np

from distoi.inference.companions import Sensitivity, threshold
from distoi.inference.fit import Fit
from distoi.inference.search.peaks import dark_radius, fringes_from, sharpest_peak
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Companions, Fields, Stars
from distoi.model.components import Background, Companion, Disc, Ring, Star
from distoi.model.grid import Grid
from distoi.model.source import Source

_CORE_PIXELS = 3


def is_allowed(fit: Fit, sky: SkySettings) -> bool:
    model = fit.model
    # A total flux below 1 looks just like a grey background.
    least = 1 if sky.background == "auto" else 0
    if sky.free_flux == "auto" and model.fits_total and not least <= model.total < Fields.MOST_TOTAL:
        return False
    if not model.has_image and (has_swapped_roles(fit) or (sky.companions == "auto" and not _are_apart(fit))):
        return False
    return all(is_warranted(fit, at, sky) for at in range(len(model.others)))


def is_warranted(fit: Fit, at: int, sky: SkySettings) -> bool:
    """Of a component that the search has added."""
    part = fit.model.others[at]
    if sky.requires(part):
        return True
    if isinstance(part, Companion):
        if (star := fit.model.star[1]) and part.flux > 2 * star.flux:  # it has taken the star's place
            return False
        is_apart = _stands_alone(fit, part) if fit.model.has_image else not _is_a_knot(fit, part)
        return is_apart and _is_detected(fit, at, part)
    if isinstance(part, Ring):  # one without a hole is a Gaussian
        return part.diameter > part.width
    if isinstance(part, Background):
        return part.flux > Fields.LEAST_FLUX
    if isinstance(part, Star):
        return _stands_out(fit, part) if fit.model.has_image else part.axis_ratio < Stars.FLATTEST
    return True


def is_coloured(star: Disc) -> bool:
    return star.flux > Stars.LEAST_PEAK and abs(star.index) > Stars.LEAST_INDEX


def _is_detected(fit: Fit, at: int, companion: Companion) -> bool:
    """Against probes at like separations, which show the errors that the noise model lacks, as of telluric lines."""
    least = float(threshold(fit.data, companion.separation)) * fit.linearised.flux_error_in_place(at) ** 2
    if not least < companion.flux**2 < Companions.MOST_EXCESS * least:
        return companion.flux**2 > least
    return companion.flux**2 > least * Sensitivity(fit.linearised).excess(companion.separation)


def _are_apart(fit: Fit) -> bool:
    """A companion on a star's face is a spot, and discs that overlap are a poor man's image."""
    least = Companions.NEAREST * fit.data.finest_fringe
    pairs = itertools.combinations(fit.model.all_of(Disc), 2)
    sought = ((one, other) for one, other in pairs if not (one.is_anchored and other.is_anchored))
    return all(one.distance_to(other) > max((one.diameter + other.diameter) / 2, least) for one, other in sought)


def has_swapped_roles(fit: Fit) -> bool:
    """A disc can imitate an envelope, and leave the star's light to a Gaussian of no size."""
    star, around = fit.model.star[1], (one for one in fit.model.all_of(Source) if not isinstance(one, Disc))
    is_open = star is not None and "diameter" in star.open
    return is_open and any(star and one.distance_to(star) + one.extent / 2 < star.extent / 2 for one in around)


def _stands_out(fit: Fit, star: Star) -> bool:
    """Any bright patch of the image's colour can pass for a disc, and one point among several is no central star."""
    next_peak = fit.model.image.flux * sharpest_peak(fit).sum()
    is_sharp = star.diameter < fit.data.finest_fringe
    return is_coloured(star) or (is_sharp and star.flux > max(Stars.LEAST_PEAK, Stars.DOMINANCE * next_peak))


def _is_a_knot(fit: Fit, companion: Companion) -> bool:
    """A ring or a Gaussian far outshines it at its own place. A spotted face can pass for a ring with such a knot."""
    core = Grid((_CORE_PIXELS, _CORE_PIXELS), 2 * Companions.CORE * fit.data.finest_fringe / _CORE_PIXELS)
    diffuse = (one for one in fit.model.all_of(Source) if not isinstance(one, Disc))
    nearby = sum(one.moved(-companion.east, -companion.north).render(core).sum() for one in diffuse)
    return bool(companion.flux < Companions.ISOLATION * nearby)


def _stands_alone(fit: Fit, companion: Companion) -> bool:
    """A bright knot in a disc is part of the image. A companion is compact, and has dark sky round it."""
    model, fringe = fit.model, fit.data.finest_fringe
    nearby = model.image.flux * float(np.sum(fit.image[fringes_from(fit, companion) < Companions.RING]))
    is_apart = nearby < Companions.ISOLATION * companion.flux or model.image.flux < Companions.FAINT_IMAGE
    # Without a star, a point amid the image's light would be the star, or one of a cluster.
    is_amid = not model.has_centre and companion.separation < dark_radius(fit) - fringe
    return is_apart and companion.diameter < fringe and not is_amid
