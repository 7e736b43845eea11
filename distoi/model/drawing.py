"""Stars and companions as pixels."""

import math

import numpy as np

from distoi.model.components import Disc, Grid

# Across a disc, and across a pixel.
_FEWEST_SAMPLES, _MOST_SAMPLES, _SAMPLES_PER_PIXEL = 16, 1500, 6


def drawn(disc: Disc, grid: Grid) -> np.ndarray:
    """Its flux in each pixel. What lies outside the field is lost."""
    offsets, shares = np.zeros(1), np.ones((1, 1))
    if disc.diameter:
        count = int(np.clip(math.ceil(_SAMPLES_PER_PIXEL * disc.diameter / grid.pixel), _FEWEST_SAMPLES, _MOST_SAMPLES))
        offsets = disc.diameter * ((np.arange(count) + 0.5) / count - 0.5)
        shares = disc.brightness(np.hypot(offsets[:, None], offsets))

    def overlaps(pixels: np.ndarray, centre: float) -> np.ndarray:
        """A sample is shared among its neighbours: widely for a point between pixels, to keep its centre of light."""
        is_between = np.abs(pixels - centre).min() > 1e-6 * grid.pixel
        width = np.clip(is_between * (2 * grid.pixel - disc.diameter), grid.pixel / _SAMPLES_PER_PIXEL, grid.pixel)
        distances = np.abs(pixels[:, None] - centre - offsets)
        return np.clip(((grid.pixel + width) / 2 - distances) / width, 0, 1)

    north, east = grid.offsets
    return disc.flux / shares.sum() * (overlaps(north, disc.north) @ shares @ overlaps(east, disc.east).T)
