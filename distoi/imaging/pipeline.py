"""From observations to a judged image. The command, the Python API and sweeps all come through here."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distoi.fitting.context import Context
from distoi.fitting.validation import resampled
from distoi.imaging.bootstrap import bootstrap_maps
from distoi.imaging.field import choose_grid
from distoi.imaging.verdict import warnings_about
from distoi.methods.interface import Result
from distoi.methods.registry import Parsed, solve
from distoi.sky.components import PixelImage
from distoi.sky.likelihood import SkyLikelihood
from distoi.sky.observations import Observations
from distoi.sky.settings import SkySettings


@dataclass(frozen=True)
class Recipe:
    """How observations are to be imaged."""

    sky: SkySettings
    method: str
    options: Parsed
    #: The image's grid, where it has been chosen already.
    grid: PixelImage | None = None
    #: Which resampling of the data to image. 0 is the data as they are.
    resampling: int = 0
    #: How many resamplings make the bootstrap's maps.
    bootstrap: int = 0


@dataclass(frozen=True, eq=False)
class JudgedImage:
    recipe: Recipe
    seed: int
    data: SkyLikelihood
    result: Result
    #: The bootstrap's mean and standard deviation, like the image at unit flux.
    spread: tuple[np.ndarray, np.ndarray] | None

    @functools.cached_property
    def scores(self) -> dict[str, float]:
        """Against all the data, whichever of them a resampling left out."""
        return self.data.scores(self.result.image)

    @property
    def details(self) -> dict[str, float | str]:
        return {**self.result.details, **self.scores}

    @property
    def warnings(self) -> list[str]:
        return warnings_about(self.data, self.result.image, self.scores)

    @property
    def flux(self) -> float:
        """The image's share of the total, which turns its unit flux into what is shown and written."""
        return self.scores["flux"] * self.data.model.image_flux


def image_sky(
    observations: Observations, recipe: Recipe, context: Context, announce: Callable[[str], None] = lambda text: None
) -> JudgedImage:
    """`announce` hears of each step as it begins."""
    sky, grid = recipe.sky, recipe.grid
    if grid is None:
        if "auto" in (sky.size, sky.pixel) and sky.fov == "auto":
            announce("Choosing the field")
        grid = choose_grid(observations, sky, context)
    data = resampled(sky.likelihood(observations, grid), recipe.resampling)
    announce(f"Imaging with {recipe.method}: {grid.shape[0]}×{grid.shape[1]} pixels of {grid.pixel:.3g} mas")
    result, spread = solve(recipe.method, data, recipe.options, context), None
    if recipe.bootstrap:
        announce(f"Bootstrap: {recipe.bootstrap} resamplings")
        spread = bootstrap_maps(data, recipe.method, recipe.options, result, recipe.bootstrap, context)
    return JudgedImage(recipe, context.seed, data, result, spread)
