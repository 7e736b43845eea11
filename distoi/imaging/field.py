"""Choosing the field and the pixel size for observations."""

import math

import numpy as np

from distoi.inference.settings import SkySettings
from distoi.model.grid import Grid
from distoi.oifits.observations import Observations
from distoi.rasters.pixels import LARGEST_SIDE, parse_size
from distoi.regularisation.tuning import FieldChoice, Search
from distoi.support.errors import InputError


def given_grid(observations: Observations, sky: SkySettings) -> Grid | None:
    """None if the field is to be chosen."""
    observations.only_target()
    if sky.pixel != "auto" and sky.size != "auto":
        shape = parse_size(sky.size)
        if sky.fov != "auto" and not math.isclose(sky.fov, sky.pixel * shape[1], rel_tol=1e-3):
            raise InputError(f"{observations.source}: size, fov and pixel disagree. Give two of them.")
        return Grid(shape, sky.pixel)
    return None if sky.fov == "auto" else grid_for(sky.fov, observations, sky)


def largest_shape(observations: Observations, sky: SkySettings) -> tuple[int, int]:
    """Whatever field is chosen."""
    if given := given_grid(observations, sky):
        return given.shape
    widest = FieldChoice.WIDEST_FRINGES * observations.scales[0]
    if sky.pixel != "auto":
        widest = min(widest, LARGEST_SIDE * sky.pixel)
    return grid_for(widest, observations, sky).shape


def grid_for(fov: float, observations: Observations, sky: SkySettings, least: int = FieldChoice.SMALLEST_SIDE) -> Grid:
    """With the size or the pixel that the settings give, if any."""
    shape = None if sky.size == "auto" else parse_size(sky.size)
    if sky.fov == "auto":
        fov = float(f"{min(fov, FieldChoice.WIDEST_FRINGES * observations.scales[0]):.3g}")
    if shape:
        return Grid(shape, fov / (min(shape) if sky.fov == "auto" else shape[1]))
    fringes = fov / observations.scales[0]
    largest = max(FieldChoice.USUAL_LARGEST_SIDE, Search.PIXELS_PER_FRINGE * fringes)
    side = min(max(FieldChoice.PIXELS_PER_FRINGE * fringes, least), largest)
    side = 8 * math.ceil(side / 8) if sky.pixel == "auto" else max(round(fov / sky.pixel), 2)
    if side > LARGEST_SIDE:
        raise InputError(
            f"{observations.source}: a field of {fov:.4g} mas needs {side:,} pixels a side, "
            f"and the limit is {LARGEST_SIDE}. Lower fov, or raise pixel."
        )
    return Grid((side, side), fov / side if sky.pixel == "auto" else sky.pixel)


def widest_field(observations: Observations) -> Grid:
    """That a search tries, in its coarse pixels."""
    finest, coarsest = observations.scales
    pixel = finest / Search.PIXELS_PER_FRINGE
    side = int(np.clip(FieldChoice.REACH * coarsest / pixel, *FieldChoice.TRIAL_SIDES))
    return Grid((side, side), pixel)
