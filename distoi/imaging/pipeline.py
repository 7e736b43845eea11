"""From observations to a judged image. The command, the Python API and sweeps all come through here."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from distoi.fitting.context import Context
from distoi.fitting.validation import resampled
from distoi.imaging.bootstrap import bootstrap_maps, bootstrap_of_components
from distoi.imaging.findings import Finding, findings_about, verdict_of
from distoi.imaging.groundwork import Groundwork, lay_groundwork
from distoi.imaging.point_fit import PointFit
from distoi.imaging.without_image import bare_result, refitted_to
from distoi.methods.interface import Result
from distoi.methods.registry import Parsed, solve
from distoi.modelling.estimates import Estimate, Limits, given_estimates
from distoi.sky.components import Disc, Star
from distoi.sky.likelihood import SkyLikelihood
from distoi.sky.observations import Observations
from distoi.sky.settings import SkySettings


@dataclass(frozen=True)
class Recipe:
    """How observations are to be imaged."""

    sky: SkySettings
    method: str
    options: Parsed
    #: Which resampling of the data to image. 0 is the data as they are.
    resampling: int = 0
    #: How many resamplings make the bootstrap's maps.
    bootstrap: int = 0

    @property
    def sky_in_force(self) -> SkySettings:
        """`auto` decides all that it can. Any other method does what it is told."""
        return self.sky.in_force(self.method == "auto")


@dataclass(frozen=True, eq=False)
class JudgedImage:
    """Its planes are on the canvas, in fractions of the total flux."""

    recipe: Recipe
    seed: int
    ground: Groundwork
    data: SkyLikelihood
    #: The method's own, whose image has unit flux and no components.
    result: Result
    #: The bootstrap's mean and standard deviation.
    spread: tuple[np.ndarray, np.ndarray] | None = None

    @functools.cached_property
    def points(self) -> PointFit:
        """All the data, whichever of them a resampling left out."""
        return PointFit.of(self.ground, self.data, self.result.image)

    @property
    def image_flux(self) -> float:
        return self.points.total_flux * self.data.model.image_flux

    @functools.cached_property
    def extended(self) -> np.ndarray:
        canvas = self.ground.canvas
        return (
            np.zeros(canvas.grid.shape)
            if self.data.model.is_bare
            else self.image_flux * canvas.padded(self.result.image)
        )

    @functools.cached_property
    def compact(self) -> np.ndarray:
        """The stars in the field. One whose share was given stays out."""
        discs = [one for one in self.data.model.all_of(Disc) if not isinstance(one, Star) or "flux" in one.fitted]
        return self.points.total_flux * self.ground.canvas.drawn(discs)

    @property
    def whole(self) -> np.ndarray:
        return self.extended + self.compact

    @property
    def whole_result(self) -> Result:
        """With the whole sky as its image, at unit flux."""
        image = (
            self.whole / (self.whole.sum() or 1) if self.compact.any() else self.ground.canvas.padded(self.result.image)
        )
        return replace(self.result, image=image, details=self.details)

    @property
    def scores(self) -> dict[str, float]:
        more = {"flux": self.points.total_flux, "pixel_size": self.ground.canvas.grid.pixel}
        return self.points.chi2 | more | {"share_used": self.points.share_used}

    @property
    def details(self) -> dict[str, float | str]:
        return {**self.result.details, **self.scores, "verdict": self.verdict}

    @property
    def components(self) -> list[Estimate]:
        return self.ground.found.estimates if self.ground.found else given_estimates(self.data.model.others)

    @property
    def origin(self) -> tuple[float, float]:
        """What the components' places are measured from: East and North of the canvas's central pixel, in mas."""
        if self.data.model.has_centre:
            return self.ground.canvas.origin
        east, north = self.data.model.image.centre_of_light(self.result.image)
        return float(east), float(north)

    @property
    def limits(self) -> Limits | None:
        return self.ground.found.limits if self.ground.found else None

    @functools.cached_property
    def findings(self) -> list[Finding]:
        return findings_about(self.ground, self.data, self.result.image, self.points)

    @property
    def verdict(self) -> str:
        return verdict_of(self.findings)


def image_sky(
    observations: Observations, recipe: Recipe, context: Context, announce: Callable[[str], None] = lambda text: None
) -> JudgedImage:
    """`announce` hears of each step as it begins."""
    sky = recipe.sky_in_force
    if sky.has_unknowns or sky.chooses_field:
        announce("Looking for components and faults" if sky.has_unknowns else "Choosing the field")
    return image_on(lay_groundwork(observations, sky, context), recipe, context, announce)


def image_on(
    ground: Groundwork, recipe: Recipe, context: Context, announce: Callable[[str], None] = lambda text: None
) -> JudgedImage:
    data, context = resampled(ground.data, recipe.resampling), replace(context, start=ground.start)
    bare = replace(ground.found.fit, progress=context.progress) if ground.found and data.model.is_bare else None
    if bare:
        bare = refitted_to(bare, data) if recipe.resampling else bare
        found = JudgedImage(recipe, context.seed, ground, bare.data, bare_result(bare, context.seed))
    else:
        announce(f"Imaging with {recipe.method}: {data.shape[0]}×{data.shape[1]} pixels of {data.pixel:.3g} mas")
        found = JudgedImage(recipe, context.seed, ground, data, solve(recipe.method, data, recipe.options, context))
    if not recipe.bootstrap:
        return found
    announce(f"Bootstrap: {recipe.bootstrap} resamplings")
    if bare:
        return replace(found, spread=bootstrap_of_components(bare, ground.canvas, recipe.bootstrap, context))
    planes = bootstrap_maps(data, recipe.method, recipe.options, found.result, recipe.bootstrap, context)
    mean, deviation = (found.image_flux * ground.canvas.padded(plane) for plane in planes)
    return replace(found, spread=(mean + found.compact, deviation))
