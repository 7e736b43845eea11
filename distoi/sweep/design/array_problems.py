"""Trials that observe a known image with a real array's coverage and errors."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field

from distoi.fitting.context import Context
from distoi.images.at_resolution import on_grid, seen_on_grid, snr_at_resolution
from distoi.images.pixels import parse_size
from distoi.images.sources import Source
from distoi.imaging.field import grid_for
from distoi.imaging.pipeline import Recipe, image_sky, memory_for_shapes
from distoi.imaging.samples import ErrorSettings
from distoi.imaging.summary import stored_maps
from distoi.measurements.interface import Kind
from distoi.methods.interface import Result
from distoi.methods.registry import Parsed
from distoi.sky.components import PixelImage
from distoi.sky.observations import Observations
from distoi.sky.selection import Selection
from distoi.sky.settings import Angle, ShapeName, SkySettings
from distoi.sky.simulation import observe
from distoi.sweep.design.problem_files import FileNames, ImageName, Problems, Size

if TYPE_CHECKING:
    from distoi.images.on_sky import PlacedImage


class ArraySettings(Selection, ErrorSettings):
    """The [sweep] table of a sweep through an array."""

    verbatim: ClassVar = Selection.verbatim | {"image", "like"}

    image: ImageName
    like: FileNames
    #: The true image's width on the sky, in mas. The reconstruction has the same field.
    fov: Angle = "auto"
    #: The reconstruction's. The true image keeps its own pixels.
    size: Size = "auto"
    shape: ShapeName = "auto"
    #: Scales the errors and the noise together.
    noise: Annotated[float, Field(ge=0, le=1e6)] = 1.0


@dataclass(frozen=True, eq=False)
class ArrayProblem:
    source: Source
    #: Of the true image, in mas.
    pixel: float
    coverage: Observations
    grid: PixelImage
    blur: float
    settings: ArraySettings
    kind: ClassVar = Kind.OBSERVED

    @property
    def shape(self) -> tuple[int, int]:
        return self.grid.shape

    @property
    def measurements(self) -> int:
        return len(self.coverage.vis2) + len(self.coverage.t3)

    def further_memory(self, method: str) -> float:
        return memory_for_shapes(self.shape, self.measurements, method, self.settings)

    def solve(self, method: str, options: Parsed, context: Context) -> tuple[Result, dict[str, Any]]:
        truth = self.source.image(context.seed)
        observed = observe(truth, self.pixel, self.coverage, self.settings.noise, context.seed)
        sky = SkySettings(size="{}x{}".format(*self.shape), pixel=self.grid.pixel, shape=self.settings.shape)
        errors = ErrorSettings(samples=self.settings.samples, resolution=self.blur)
        found = image_sky(observed, Recipe(sky, method, options).for_sweep(errors), context)
        image = (result := found.whole_result).image
        # Without closure phases, the image turned by half a circle fits just as well.
        turns = [image] if len(observed.t3) else [image, image[::-1, ::-1]]
        snr = max(snr_at_resolution(turn, self.grid.pixel, truth, self.pixel, self.blur) for turn in turns)
        stored = on_grid(truth, self.pixel, self.shape, self.grid.pixel)
        values = {**found.scores, "snr": snr, "snr_at_best_shift": True, "truth": stored, "blur": self.blur}
        values["verdict"] = found.verdict
        if found.error_map:
            seen = seen_on_grid(truth, self.pixel, self.shape, self.grid.pixel, self.blur)
            values |= stored_maps(found) | found.error_map.against(seen, may_turn=not len(observed.t3))
        return result, values


class ArrayProblems(Problems):
    settings = ArraySettings
    dimensions = frozenset({"image", "like"})

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._skies: dict[str, PlacedImage] = {}

    def problem(self, settings: ArraySettings) -> ArrayProblem:
        from distoi.images.on_sky import place_on_sky  # astropy is slow to import

        if settings.image not in self._skies:
            self._skies[settings.image] = place_on_sky(settings.image, "auto", self.folder)
        placed, coverage = self._skies[settings.image], self.observations(settings.like, settings)
        source = placed.source
        if source.checksum:
            self.checksums[settings.image] = source.checksum
        rows, columns = source.shape
        pixel = placed.field(None if settings.fov == "auto" else settings.fov, coverage.scales) / columns
        if settings.size == "auto":
            grid = grid_for(fov := pixel * max(rows, columns), coverage, SkySettings(fov=fov))
        else:
            shape = parse_size(settings.size)
            grid = PixelImage(shape, pixel * max(rows / shape[0], columns / shape[1]))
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
        return ArrayProblem(source, pixel, coverage, grid, blur, settings)
