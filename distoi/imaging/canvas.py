"""The grid that the whole sky is shown and written on."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from distoi.imaging.field import given_grid, grid_for, largest_shape
from distoi.inference.settings import SkySettings
from distoi.model.component import Component
from distoi.model.components import Companion, Disc, Star
from distoi.model.grid import Grid
from distoi.model.sky import Sky
from distoi.model.source import Source
from distoi.oifits.observations import Observations
from distoi.regularisation.tuning import FieldChoice


@dataclass(frozen=True)
class Canvas:
    grid: Grid
    #: Where the model's centre lies on it: East and North of the central pixel, in mas.
    origin: tuple[float, float] = (0.0, 0.0)
    #: Whether the star is left out of the pixels.
    hides_star: bool = False

    def padded(self, image: np.ndarray) -> np.ndarray:
        """A method's image, with dark sky round it where the canvas is wider."""
        before = np.array(self.grid.shape) // 2 - np.array(image.shape) // 2
        return np.pad(image, np.column_stack([before, np.array(self.grid.shape) - image.shape - before]))

    def placed(self, source: Source) -> Source:
        return source.moved(*self.origin)

    def drawn(self, parts: Iterable[Component]) -> np.ndarray:
        """Those that it shows."""
        shown = (one for one in parts if isinstance(one, Source) and not (self.hides_star and isinstance(one, Star)))
        return sum((self.placed(one).render(self.grid) for one in shown), np.zeros(self.grid.shape))

    def compact(self, model: Sky) -> np.ndarray:
        """The stars."""
        return self.drawn(model.all_of(Disc))

    def diffuse(self, model: Sky) -> np.ndarray:
        """The sources that are not stars."""
        return self.drawn(one for one in model.others if not isinstance(one, Disc))


def canvas_for(model: Sky, observations: Observations, sky: SkySettings) -> Canvas:
    dark = FieldChoice.DARK_FRINGES * observations.scales[0]
    if not model.has_image:
        return _round_sources(model.all_of(Source), dark, observations, sky)
    grid = model.grid
    if not sky.chooses_field or sky.size != "auto":
        return Canvas(grid, hides_star=sky.hides_star)
    most = min(FieldChoice.MOST_WIDENING * grid.shape[0], largest_shape(observations, sky)[0])
    beside = (one for one in model.all_of(Source) if not isinstance(one, Star))
    reaches = (max(abs(one.east), abs(one.north)) + (one.extent + dark) / 2 for one in beside)
    sides = [2 * math.ceil(reach / grid.pixel) for reach in reaches]
    side = max([grid.shape[0], *(side for side in sides if side <= most)])
    return Canvas(Grid((side, side), grid.pixel), hides_star=sky.hides_star)


def _round_sources(sources: list[Source], dark: float, observations: Observations, sky: SkySettings) -> Canvas:
    """Centred on their light, as nearly as the field allows. A companion too far away for it is left out."""
    given = given_grid(observations, sky)
    widest = FieldChoice.WIDEST_FRINGES * observations.scales[0] - dark
    room = given.pixel * (np.array(given.shape[::-1]) - 2) if given else np.full(2, widest)
    held = [one for one in sources if not isinstance(one, Companion)] or sources[:1]
    for source in sorted((one for one in sources if one not in held), key=lambda one: -one.flux):
        held += [source] * bool((np.ptp(_corners([*held, source]), axis=0) <= room).all())
    low, high = _corners(held)
    light = np.average([(one.east, one.north) for one in held], axis=0, weights=[max(one.flux, 1e-9) for one in held])
    grid = given or grid_for(
        2 * (np.abs([low - light, high - light]).max() + dark), observations, sky, FieldChoice.USUAL_LARGEST_SIDE
    )
    half = grid.pixel * ((np.array(grid.shape[::-1]) - 1) // 2 - 0.5)
    half = np.maximum(half - dark / 2, np.minimum((high - low) / 2, half))
    centre = np.where(high - low > 2 * half, (low + high) / 2, np.clip(light, high - half, low + half))
    east, north = -grid.pixel * np.rint(centre / grid.pixel)  # so that the star lies on a pixel
    return Canvas(grid, (float(east), float(north)))


def _corners(sources: list[Source]) -> np.ndarray:
    """The least and the greatest East and North that they cover."""
    edges = np.array([np.add((one.east, one.north), side * one.extent / 2) for one in sources for side in (-1, 1)])
    return np.array([edges.min(axis=0), edges.max(axis=0)])
