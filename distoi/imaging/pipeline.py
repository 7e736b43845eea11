"""From observations to a judged image. The command, the Python API and sweeps all come through here."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distoi.imaging.bootstrap import bootstrap_maps, bootstrap_of_components
from distoi.imaging.epoch_findings import finding_of_change
from distoi.imaging.error_map import ErrorMap
from distoi.imaging.findings import (
    Finding,
    findings_about,
    findings_in_alternatives,
    findings_in_outcome,
    findings_in_samples,
    gravest_first,
    verdict_of,
)
from distoi.imaging.initial_model import InitialModel, initial_model
from distoi.imaging.point_fit import PointFit
from distoi.imaging.samples import NO_ERRORS, ErrorSettings, Samples, samples_of_components, samples_with_image
from distoi.imaging.sky_cube import SkyCube
from distoi.imaging.sky_series import SkySeries
from distoi.imaging.solving import solved
from distoi.imaging.without_image import bare_result, refitted_to
from distoi.inference.cubes.line_settings import ANY_LINE, LineSettings
from distoi.inference.cubes.settings import NO_CUBE, CubeSettings
from distoi.inference.epochs.settings import NO_EPOCHS, EpochSettings
from distoi.inference.estimates import Estimate, Limits, given_estimates, quoting_order, restated
from distoi.inference.gaussian_process.tuning import Curvatures
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.search.alternatives import Alternative
from distoi.inference.settings import SkySettings
from distoi.methods.interface import Result
from distoi.methods.registry import Parsed
from distoi.model.sky import Sky
from distoi.oifits.observations import Observations
from distoi.regularisation.context import Context
from distoi.regularisation.validation import resampled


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
    errors: ErrorSettings = NO_ERRORS
    cube: CubeSettings = NO_CUBE
    line: LineSettings = ANY_LINE
    epochs: EpochSettings = NO_EPOCHS

    @property
    def sky_in_force(self) -> SkySettings:
        """`auto` decides all that it can. Any other method does what it is told."""
        return self.sky.in_force(self.method == "auto")

    def for_sweep(self, errors: ErrorSettings) -> Self:
        """A quick method is often swept for its speed. So unless asked for, a map comes only where all is automatic."""
        return replace(self, errors=errors) if errors.samples != "auto" or self.sky_in_force.automatic else self


@dataclass(frozen=True, eq=False)
class JudgedImage:
    """Its planes are on the canvas, in fractions of the total flux."""

    recipe: Recipe
    seed: int
    initial: InitialModel
    data: SkyLikelihood
    #: The method's own, whose image has unit flux and no components.
    result: Result
    #: The bootstrap's mean and standard deviation.
    spread: tuple[np.ndarray, np.ndarray] | None = None
    samples: Samples | None = None
    #: Where there is one, the rest are of the plane at the middle of the band.
    cube: SkyCube | None = None
    #: Where there is one, the rest are of the epoch that it shows. The points and the findings are of all.
    series: SkySeries | None = None

    @property
    def fitted_cube(self) -> SkyCube | None:
        """None too for a cube whose planes come from one image."""
        return self.cube if self.cube and self.cube.sky else None

    @functools.cached_property
    def sky(self) -> Sky:
        """As it is delivered."""
        if self.series:
            return self.series.sky
        if self.cube and self.cube.sky:
            return self.cube.sky
        data, image = self.data, self.result.image
        total = data.visibilities(data.coefficients(image))[1] * data.model.total
        model = replace(data.model, free_flux=False, total=total, wavelength=data.observations.middle_wavelength)
        return replace(model, smearing=self.initial.smearing).with_pixels(image)

    @functools.cached_property
    def points(self) -> PointFit:
        """All the data, whichever of them a resampling left out."""
        return (self.cube and self.cube.points) or PointFit.of(self.initial, self.data, self.sky)

    @property
    def image_flux(self) -> float:
        return self.points.total_flux * self.data.model.image.flux

    @functools.cached_property
    def pixels(self) -> np.ndarray:
        """The image alone."""
        return self.image_flux * self.initial.canvas.padded(self.result.image)

    @functools.cached_property
    def extended(self) -> np.ndarray:
        return self.pixels + self.points.total_flux * self.initial.canvas.diffuse(self.data.model)

    @functools.cached_property
    def compact(self) -> np.ndarray:
        return self.points.total_flux * self.initial.canvas.compact(self.data.model)

    @property
    def whole(self) -> np.ndarray:
        return self.extended + self.compact

    @property
    def resolution(self) -> float:
        """Of the error map: a FWHM in mas."""
        return self.recipe.errors.fwhm(self.data.finest_fringe)

    @functools.cached_property
    def error_map(self) -> ErrorMap | None:
        """Of the whole sky."""
        fwhm = self.resolution / self.initial.canvas.grid.pixel
        return ErrorMap.of(self.whole, self.samples.whole, fwhm) if self.samples else None

    @property
    def shown(self) -> np.ndarray:
        """The image without the stars, which would outshine it. Where there is none, the stars."""
        return self.extended if self.data.model.has_extended_light else self.whole

    @functools.cached_property
    def shown_error_map(self) -> ErrorMap:
        assert self.samples
        return ErrorMap.of(self.shown, self.samples.shown, self.resolution / self.initial.canvas.grid.pixel)

    @property
    def whole_result(self) -> Result:
        """With the whole sky as its image, at unit flux."""
        is_alone = np.array_equal(self.whole, self.pixels)
        image = self.initial.canvas.padded(self.result.image) if is_alone else self.whole / (self.whole.sum() or 1)
        return replace(self.result, image=image, details=self.details)

    @property
    def scores(self) -> dict[str, float]:
        more = {"flux": self.points.total_flux, "pixel_size": self.initial.canvas.grid.pixel}
        return self.points.chi2 | more | {"share_used": self.points.share_used}

    @property
    def details(self) -> dict[str, float | str]:
        return {**self.result.details, **self.scores, "verdict": self.verdict}

    @property
    def components(self) -> list[Estimate]:
        found, model = self.initial.found, self.data.model
        if self.series:
            return self.series.epochs[self.series.shown].components
        if not found:
            return given_estimates(model.others)
        estimates, cube = found.estimates, self.fitted_cube
        if not (model.has_image or cube or self.recipe.resampling):
            return estimates
        if cube:
            estimates = [one.without("index") for one in estimates]
        is_same_light = not cube or not (cube.stretch or cube.line)
        return restated(estimates, found.fit.model, model, self.result.image, is_same_light)

    @property
    def star_index(self) -> float | None:
        """In a cube, that of the power law which the planes follow most nearly."""
        at, star = self.data.model.star
        if not (star and (cube := self.fitted_cube) and self.data.model.has_image and len(cube.wavelengths) > 1):
            return star.index if star else None
        ratios = cube.shares[:, at] / (1 - cube.shares.sum(axis=1))
        return float(np.polyfit(np.log(cube.wavelengths), np.log(ratios.clip(1e-12)), 1)[0])

    @property
    def component_spectra(self) -> list[np.ndarray]:
        """Each one's share of each plane of the cube, in the order of `components`. NaN where it is the image."""
        assert self.cube
        model = self.data.model
        quoted = self.initial.found.fit.model.others if self.initial.found else model.others
        faces = [np.full(len(self.cube.shares), np.nan)] * (len(self.components) - len(model.others))
        return faces + [self.cube.shares[:, at] for at in quoting_order(quoted)]

    @functools.cached_property
    def line_maps(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The flux and the velocity of the cube's line, if it has one."""
        return self.cube.line_maps(self.resolution / self.initial.canvas.grid.pixel) if self.cube else None

    @property
    def origin(self) -> tuple[float, float]:
        """What the components' places are measured from: East and North of the canvas's central pixel, in mas."""
        if self.data.model.has_centre:
            return self.initial.canvas.origin
        east, north = self.data.model.grid.centre_of_light(self.result.image)
        return float(east), float(north)

    @property
    def limits(self) -> Limits | None:
        return self.initial.found.limits if self.initial.found else None

    @property
    def alternatives(self) -> list[Alternative]:
        """None for a cube, whose rivals were only those of its grey start."""
        return self.initial.found.alternatives if self.initial.found and not self.fitted_cube else []

    @functools.cached_property
    def findings(self) -> list[Finding]:
        findings, data, image = [*self.cube.findings] if self.cube else [], self.data, self.result.image
        if not self.fitted_cube:
            remedy = "Give more --planes." if self.cube else "Give --cube, or image a narrower --band."
            differences = self.series.differences if self.series else data.differences(data.coefficients(image))
            if self.series and self.series.changing:
                data, remedy = data.with_model(self.sky), "Image a narrower --band."
            findings = findings_about(self.initial, data, image, self.points, differences, remedy) + findings
        findings += self.series.findings if self.series else []
        if self.initial.change and self.initial.found:
            findings.insert(0, finding_of_change(self.initial.change, self.initial.found.winner.is_within_calibration))
        of_outcome = findings_in_outcome(
            self.result, data.model.has_image, "max_iterations" in dict(self.recipe.options)
        )
        return gravest_first(
            [
                *findings_in_alternatives(self.alternatives),
                *findings,
                *of_outcome,
                *findings_in_samples(self.samples, bool(self.recipe.errors.drawn)),
            ]
        )

    @property
    def verdict(self) -> str:
        return verdict_of(self.findings)


def memory_for_shapes(shape: tuple[int, int], points: int, method: str, errors: ErrorSettings) -> float:
    """A rough forecast in bytes: a curvature as it grows, those that are kept, and the samples."""
    pixels = shape[0] * shape[1]
    numbers = min(min(points, pixels / 12) * pixels, Curvatures.MOST_NUMBERS)
    return 20 * numbers + 12 * errors.drawn * pixels if method == "auto" or errors.kept else 0


def image_sky(
    observations: Observations, recipe: Recipe, context: Context, announce: Callable[[str], None] = lambda text: None
) -> JudgedImage:
    """`announce` hears of each step as it begins."""
    sky = recipe.sky_in_force
    if sky.has_unknowns or sky.chooses_field:
        announce("Looking for components and faults" if sky.has_unknowns else "Choosing the field")
    return image_on(initial_model(observations, sky, context), recipe, context, announce)


def image_on(
    initial: InitialModel, recipe: Recipe, context: Context, announce: Callable[[str], None] = lambda text: None
) -> JudgedImage:
    data, count = resampled(initial.data, recipe.resampling), recipe.errors.drawn
    if initial.found and not data.model.has_image:
        bare = replace(initial.found.fit, progress=context.progress)
        bare = refitted_to(bare, data) if recipe.resampling else bare
        found = JudgedImage(recipe, context.seed, initial, bare.data, bare_result(bare, context.seed))
        if count:
            samples = samples_of_components(initial.found, bare.data, initial.canvas, count, context.seed)
            found = replace(found, samples=samples)
        if recipe.bootstrap:
            announce(f"Bootstrap: {recipe.bootstrap} resamplings")
            found = replace(found, spread=bootstrap_of_components(bare, initial.canvas, recipe.bootstrap, context))
        return found
    solution = solved(initial, recipe.resampling, recipe.method, recipe.options, bool(count), context, announce)
    data, result, ensemble = solution
    found = JudgedImage(recipe, context.seed, initial, data, result)
    if count and ensemble:
        announce(f"Drawing {count} samples")
        found = replace(found, samples=samples_with_image(ensemble, data, result.image, initial.canvas, count, context))
    if not recipe.bootstrap:
        return found
    announce(f"Bootstrap: {recipe.bootstrap} resamplings")
    planes = bootstrap_maps(solution, initial.start, recipe.method, recipe.options, recipe.bootstrap, context)
    mean, deviation = (found.image_flux * initial.canvas.padded(plane) for plane in planes)
    return replace(found, spread=(mean + found.whole - found.pixels, deviation))
