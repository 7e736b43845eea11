"""An outline as pixels."""

import math
from collections.abc import Callable

import numpy as np

from distoi.model.grid import Grid

# Across an outline.
_FEWEST_SAMPLES, _MOST_SAMPLES = 16, 1500


def drawn(
    brightness: Callable[[np.ndarray, np.ndarray], np.ndarray],
    extent: float,
    centre: tuple[float, float],
    grid: Grid,
    samples: float,
) -> np.ndarray:
    """The share of the light in each pixel. `brightness` takes East and North of the `centre`, within the `extent`."""
    count = int(np.clip(math.ceil(samples), _FEWEST_SAMPLES, _MOST_SAMPLES)) if extent else 1
    offsets, step = extent * ((np.arange(count) + 0.5) / count - 0.5), extent / count
    light = brightness(*np.meshgrid(offsets, offsets)) if extent else np.ones((1, 1))
    north, east = grid.offsets
    if step > grid.pixel / 2:  # it is far wider than the field, and its samples would miss pixels
        return brightness(*np.meshgrid(east - centre[0], north - centre[1])) * (grid.pixel / step) ** 2 / light.sum()

    def overlaps(pixels: np.ndarray, middle: float) -> np.ndarray:
        """A sample is shared among its neighbours: widely for a point between pixels, to keep its centre of light."""
        is_between = np.abs(pixels - middle).min() > 1e-6 * grid.pixel
        width = np.clip(is_between * (2 * grid.pixel - extent), step or 1e-3 * grid.pixel, grid.pixel)
        return np.clip(((grid.pixel + width) / 2 - np.abs(pixels[:, None] - middle - offsets)) / width, 0, 1)

    return overlaps(north, centre[1]) @ light @ overlaps(east, centre[0]).T / (light.sum() or 1)
