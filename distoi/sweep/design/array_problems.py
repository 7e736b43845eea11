"""Trials that observe a known image with a real array's coverage and errors."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from distoi.imaging.cube import image_cube
from distoi.imaging.cube_size import CubeSize
from distoi.imaging.field import grid_for
from distoi.imaging.pipeline import JudgedImage, Recipe, image_sky, memory_for_shapes
from distoi.imaging.samples import ErrorSettings
from distoi.imaging.summary import findings_of, stored_cube, stored_maps
from distoi.inference.cubes.settings import NO_CUBE, CubeSettings
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.settings import Angle, ShapeName, SkySettings
from distoi.measurements.interface import Kind, Measurements
from distoi.methods.interface import Result
from distoi.methods.registry import Parsed
from distoi.model.grid import Grid
from distoi.model.sky import Sky
from distoi.oifits.channels import channels_of, nearest
from distoi.oifits.observations import Observations
from distoi.oifits.selection import Selection
from distoi.rasters.at_resolution import on_grid, seen_on_grid, snr_at_resolution
from distoi.rasters.pixels import parse_size
from distoi.rasters.sources import Source
from distoi.regularisation.context import Context
from distoi.simulator.cubes import observe_cube
from distoi.simulator.observing import observe
from distoi.sweep.design.problem_files import FileNames, Problems, Size, TrueImageSettings
from distoi.sweep.design.trial import DETAILS

if TYPE_CHECKING:
    from distoi.rasters.on_sky import PlacedImage
    from distoi.rasters.true_cubes import TrueCube

_SCORED_CHANNELS = 17


class ArraySettings(TrueImageSettings, Selection, ErrorSettings, CubeSettings):
    """The [sweep] table of a sweep through an array."""

    verbatim: ClassVar = Selection.verbatim | {"image", "like"}

    #: The OIFITS files whose coverage and errors are used. An inner list is one data set.
    like: FileNames
    #: The true image's width in mas, which the reconstruction has too. By default it is a FITS image's own, or else
    #: five of the finest fringes.
    fov: Angle = "auto"
    #: The reconstruction's pixels a side. The true image keeps its own, which for a model are 128×128.
    size: Size = "auto"
    #: The prior of `auto`, as for observations.
    shape: ShapeName = "auto"
    #: A factor on both the errors and the noise. 0 keeps the errors, and adds no noise.
    noise: Annotated[float, Field(ge=0, le=1e6)] = 1.0


@dataclass(frozen=True, eq=False)
class ArrayProblem:
    source: Source
    #: Of the true image, in mas.
    pixel: float
    coverage: Observations
    grid: Grid
    blur: float
    settings: ArraySettings
    #: What is made of it, if a cube, and what it is, if a cube.
    cube: CubeSize | None
    true_cube: "TrueCube | None"
    kind: ClassVar = Kind.OBSERVED
    epochs: ClassVar = 0

    @property
    def shape(self) -> tuple[int, int]:
        return self.grid.shape

    @property
    def measurements(self) -> int:
        return len(self.coverage.vis2) + len(self.coverage.t3)

    def further_memory(self, method: str) -> float:
        of_truth = self.true_cube.planes.nbytes if self.true_cube else 0
        return memory_for_shapes(self.shape, self.measurements, method, self.settings) + of_truth

    def solve(self, method: str, options: Parsed, context: Context) -> tuple[Result, dict[str, Any]]:
        truth, observed = self._observed(context.seed)
        sky = SkySettings(size="{}x{}".format(*self.shape), pixel=self.grid.pixel, shape=self.settings.shape)
        errors = ErrorSettings(samples=self.settings.samples, resolution=self.blur)
        recipe = Recipe(sky, method, options, cube=self.cube.settings if self.cube else NO_CUBE).for_sweep(errors)
        found = (image_cube if self.cube else image_sky)(observed, recipe, context)
        result, snr = found.whole_result, self._snr(found, truth)
        stored = on_grid(truth, self.pixel, self.shape, self.grid.pixel)
        values = {**found.scores, "snr": snr, "snr_at_best_shift": True, "truth": stored, "blur": self.blur}
        values |= {"verdict": found.verdict, "findings": json.dumps(findings_of(found), ensure_ascii=False)}
        if found.error_map:
            seen = seen_on_grid(truth, self.pixel, self.shape, self.grid.pixel, self.blur)
            values |= stored_maps(found) | found.error_map.against(seen, may_turn=not len(observed.t3))
        return result, values | stored_cube(found) | {DETAILS: found.result.details}

    def measured(self, seed: int, shape: Any, pixel: float) -> Measurements:
        return SkyLikelihood(self._observed(seed)[1], Sky.on(Grid(shape, pixel)))

    def _observed(self, seed: int) -> tuple[np.ndarray, Observations]:
        """With the true image, which for a cube is the plane at the middle of the band."""
        if not (cube := self.true_cube):
            truth = self.source.image(seed)
            return truth, observe(truth, self.pixel, self.coverage, self.settings.noise, seed)
        how = self.pixel, self.coverage, self.settings.noise, seed, False, self.settings.visphi
        return cube.plane_at(self.coverage.middle_wavelength), observe_cube(cube.planes, cube.wavelengths, *how)

    def _snr(self, found: JudgedImage, truth: np.ndarray) -> float:
        """Against a true cube, that of the mean squared error over some of the channels."""
        pairs = [(image := found.whole_result.image, truth)]
        if self.true_cube:
            channels, cube = channels_of(self.coverage), found.cube
            channels = np.unique(np.quantile(channels, np.linspace(0, 1, _SCORED_CHANNELS), method="nearest"))
            planes = cube.whole[nearest(cube.wavelengths, channels)] if cube else [image] * len(channels)
            pairs = [(one / one.sum(), self.true_cube.plane_at(at)) for one, at in zip(planes, channels, strict=True)]
        scores = []
        for way in (1, -1)[: 1 if len(self.coverage.t3) else 2]:  # without closure phases a half turn fits as well
            each = [
                snr_at_resolution(one[::way, ::way], self.grid.pixel, true, self.pixel, self.blur)
                for one, true in pairs
            ]
            scores.append(each[0] if len(each) == 1 else -10 * np.log10(np.mean(10 ** (-np.array(each) / 10))))
        return float(max(scores))


class ArrayProblems(Problems):
    settings = ArraySettings
    dimensions = frozenset({"image", "like"})

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._skies: dict[str, tuple[PlacedImage, TrueCube | None]] = {}

    def problem(self, settings: ArraySettings) -> ArrayProblem:
        from distoi.rasters.on_sky import place_on_sky  # astropy is slow to import
        from distoi.rasters.true_cubes import true_cube

        if (name := settings.image_name) not in self._skies:
            cube = true_cube(name, "auto", self.folder, seeks_extension=True)
            self._skies[name] = cube.placed if cube else place_on_sky(name, "auto", self.folder), cube
        (placed, cube), coverage = self._skies[name], self.observations(settings.like, settings)
        source = placed.source
        if source.checksum:
            self.checksums[settings.image] = source.checksum
        rows, columns = source.shape
        pixel = placed.field(None if settings.fov == "auto" else settings.fov, coverage.scales) / columns
        if settings.size == "auto":
            grid = grid_for(fov := pixel * max(rows, columns), coverage, SkySettings(fov=fov))
        else:
            shape = parse_size(settings.size)
            grid = Grid(shape, pixel * max(rows / shape[0], columns / shape[1]))
        finest = coverage.scales[0] / 2
        for what, width, remedy in (
            ("its", pixel, "a finer image"),
            ("the reconstruction's", grid.pixel, "a larger `size`"),
        ):
            if width > finest and not (source.spikes and what == "its"):
                self.warnings.setdefault(
                    (settings.image, what),
                    f"Warning: with {settings.image} {pixel * columns:.3g} mas wide, {settings.like} resolves {what} "
                    f"pixels of {width:.3g} mas, and sees them as a grid of points. Give {remedy}, or lower `fov`.",
                )
        settings.check_fits(grid.shape, settings.like)
        blur = finest if settings.resolution == "auto" else settings.resolution
        cube = cube and cube.over(coverage.column("wavelength"), settings.like)
        size = self.cube_size(coverage, grid.shape, settings, ErrorSettings(samples=settings.samples))
        return ArrayProblem(source, pixel, coverage, grid, blur, settings, size, cube)
