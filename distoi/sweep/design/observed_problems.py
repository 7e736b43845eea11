"""Trials on observations."""

import uuid
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import Field

from distoi.cubes.settings import CubeSettings
from distoi.fitting.context import Context
from distoi.imaging.cube import image_cube
from distoi.imaging.cube_size import CubeSize, check_cube_method
from distoi.imaging.field import largest_shape
from distoi.imaging.groundwork import Groundwork, lay_groundwork
from distoi.imaging.pipeline import Recipe, image_on, memory_for_shapes
from distoi.imaging.samples import ErrorSettings
from distoi.imaging.summary import stored_values
from distoi.measurements.interface import Kind, Measurements
from distoi.methods.interface import Result
from distoi.methods.registry import Parsed
from distoi.sky.components import PixelImage
from distoi.sky.data_terms import check_amplitudes
from distoi.sky.likelihood import SkyLikelihood
from distoi.sky.model import SkyModel
from distoi.sky.observations import Observations
from distoi.sky.selection import Selection
from distoi.sky.settings import SkySettings
from distoi.sweep.design.problem_files import FileNames, Problems
from distoi.sweep.design.trial import DETAILS

_KEPT_GROUNDWORKS = 8
_laid: dict[tuple[str, SkySettings], Groundwork] = {}


class ObservationSettings(Selection, SkySettings, ErrorSettings, CubeSettings):
    """The [sweep] table of a sweep over observations."""

    verbatim: ClassVar = Selection.verbatim | {"data"}
    former_behaviour: ClassVar = {**SkySettings.former_behaviour, **ErrorSettings.former_behaviour}

    data: FileNames
    #: 0 is the data as they are, and any other number a resampling of them.
    bootstrap: Annotated[int, Field(ge=0)] = 0


@dataclass(frozen=True, eq=False)
class ObservedProblem:
    observations: Observations
    sky: SkySettings
    #: The largest that its image can have, since a worker chooses the field.
    shape: tuple[int, int]
    #: Names these observations and settings to a worker, which lays their groundwork once.
    token: str
    resampling: int
    errors: ErrorSettings
    cube: CubeSize | None

    @property
    def kind(self) -> Kind:
        return self.sky.kind

    @property
    def measurements(self) -> int:
        return len(self.observations.vis2) + len(self.observations.t3)

    def further_memory(self, method: str) -> float:
        return memory_for_shapes(self.shape, self.measurements, method, self.errors)

    def solve(self, method: str, options: Parsed, context: Context) -> tuple[Result, dict[str, Any]]:
        recipe = Recipe(self.sky, method, options, self.resampling).for_sweep(self.errors)
        if self.cube:
            found = image_cube(self.observations, replace(recipe, cube=self.cube.settings), context)
        else:
            found = image_on(self._groundwork(recipe.sky_in_force, context), recipe, context)
        return found.whole_result, stored_values(found) | {DETAILS: found.result.details}

    def measured(self, seed: int, shape: Any, pixel: float) -> Measurements:
        return SkyLikelihood(self.observations, SkyModel(PixelImage(shape, pixel)), self.sky.t3amp)

    def _groundwork(self, sky: SkySettings, context: Context) -> Groundwork:
        """Two threads may both lay it, since one that waited for the other could not be stopped."""
        if (ground := _laid.get(key := (self.token, sky))) is None:
            ground = _laid[key] = lay_groundwork(self.observations, sky, context)
            for old in list(_laid)[:-_KEPT_GROUNDWORKS]:
                _laid.pop(old, None)
        return ground


class ObservedProblems(Problems):
    settings = ObservationSettings
    dimensions = frozenset({"data"})
    #: So that each method gets a validation score.
    method_defaults: ClassVar = {"folds": 5}

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._problems: dict[str, ObservedProblem] = {}

    def problem(self, settings: ObservationSettings) -> ObservedProblem:
        key = settings.model_dump_json(exclude={"bootstrap"})
        if key not in self._problems:
            observations = self.observations(settings.data, settings)
            sky = SkySettings(**settings.model_dump(include=set(SkySettings.model_fields)))
            errors = ErrorSettings(samples=settings.samples, resolution=settings.resolution)
            if sky.t3amp:
                check_amplitudes(observations)
            errors.check_fits(shape := largest_shape(observations, sky), settings.data)
            cube = self.cube_size(observations, shape, settings, errors)
            self._problems[key] = ObservedProblem(observations, sky, shape, uuid.uuid4().hex, 0, errors, cube)
        if settings.cube:
            check_cube_method("auto", bool(settings.bootstrap), "[sweep]: ")
        return replace(self._problems[key], resampling=settings.bootstrap)
