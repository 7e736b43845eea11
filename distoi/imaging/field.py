"""Choosing the field and the pixel size for observations."""

import math

import numpy as np
import scipy.ndimage

from distoi.fitting.basin_search import COARSE_PIXELS_PER_FRINGE, growing_fields
from distoi.fitting.context import Context
from distoi.fitting.regularised import Effort, fit
from distoi.images.pixels import LARGEST_SIDE, parse_size
from distoi.sky.likelihood import Sky, SkyData
from distoi.sky.observations import Observations
from distoi.support.errors import InputError

# The widest field tried spans this many of the coarsest fringes, within these bounds in coarse pixels.
_REACH, _TRIAL_SIDES = 3, (27, 140)
_PIXELS_PER_FRINGE = 8
_SMALLEST_SIDE, _USUAL_LARGEST_SIDE = 48, 128
_MARGIN = 1.3


def sky_data(observations: Observations, sky: Sky, context: Context) -> SkyData:
    """The data on an image grid. Whatever of size, fov and pixel is "auto" follows from the rest and the data."""
    observations.only_target()
    shape = None if sky.size == "auto" else parse_size(sky.size)
    if sky.pixel != "auto" and shape:
        if sky.fov != "auto" and not math.isclose(sky.fov, sky.pixel * shape[1], rel_tol=1e-3):
            raise InputError(f"{observations.source}: size, fov and pixel disagree. Give two of them.")
        return SkyData(observations, sky, shape, sky.pixel)
    fov = _needed_field(observations, sky, context) if sky.fov == "auto" else sky.fov
    if shape:
        return SkyData(observations, sky, shape, fov / (min(shape) if sky.fov == "auto" else shape[1]))
    fringes = fov / observations.scales[0]
    side = min(max(_PIXELS_PER_FRINGE * fringes, _SMALLEST_SIDE), max(_USUAL_LARGEST_SIDE, 3 * fringes))
    side = 8 * math.ceil(side / 8) if sky.pixel == "auto" else max(round(fov / sky.pixel), 2)
    if side > LARGEST_SIDE:
        raise InputError(
            f"{observations.source}: a field of {fov:.4g} mas needs {side:,} pixels a side, "
            f"and the limit is {LARGEST_SIDE}. Lower fov, or raise pixel."
        )
    return SkyData(observations, sky, (side, side), fov / side if sky.pixel == "auto" else sky.pixel)


def _needed_field(observations: Observations, sky: Sky, context: Context) -> float:
    """The smallest field, with a margin, in which a coarse image fits about as well as in any."""
    finest, largest = observations.scales
    pixel = finest / COARSE_PIXELS_PER_FRINGE
    side = int(np.clip(_REACH * largest / pixel, *_TRIAL_SIDES))
    trials = []
    for data, rough in growing_fields(SkyData(observations, sky, (side, side), pixel), 6, context):
        image = fit(data, "root_tv", 1, rough.point, Effort(3e-3, 300, context.progress)).point
        trials.append((data.scores(image)["chi2"], rough.point))
        if trials[-1][0] < 1:
            break
    # A larger field always fits a little better, by fitting the noise.
    good_enough = 1.2 * min(chi2 for chi2, _ in trials) + 0.25
    image = next(image for chi2, image in trials if chi2 <= good_enough)
    # The final image is centred on its light, which in a binary is far from the middle of the pair.
    centre = np.array(image.shape) // 2 if sky.star_flux else scipy.ndimage.center_of_mass(image)
    radius = np.abs(np.argwhere(image > 0.02 * image.max()) - centre).max() + COARSE_PIXELS_PER_FRINGE
    return float(f"{pixel * max(_MARGIN * len(image), 2.2 * radius):.3g}")
