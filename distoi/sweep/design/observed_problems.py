"""Trials on observations."""

import uuid
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import Field

from distoi.imaging.cube import image_cube
from distoi.imaging.cube_size import CubeSize, check_cube_method
from distoi.imaging.epochs import image_epochs
from distoi.imaging.field import largest_shape
from distoi.imaging.initial_model import InitialModel, initial_model
from distoi.imaging.pipeline import Recipe, image_on, memory_for_shapes
from distoi.imaging.samples import ErrorSettings
from distoi.imaging.summary import stored_values
from distoi.inference.cubes.settings import CubeSettings
from distoi.inference.epochs.settings import EpochSettings, check_epochs_method
from distoi.inference.likelihood.data_terms import check_amplitudes
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.settings import SkySettings
from distoi.measurements.interface import Kind, Measurements
from distoi.methods.interface import Result
from distoi.methods.registry import Parsed
from distoi.model.grid import Grid
from distoi.model.sky import Sky
from distoi.oifits.epochs import Epochs
from distoi.oifits.observations import Observations
from distoi.oifits.selection import Selection
from distoi.regularisation.context import Context
from distoi.sweep.design.problem_files import FileNames, Problems
from distoi.sweep.design.trial import DETAILS

_KEPT_MODELS = 8
# For each pixel of an epoch: its two planes, and the two of its error map.
_EPOCH_BYTES = 32
_initial_models: dict[tuple[str, SkySettings], InitialModel] = {}


class ObservationSettings(Selection, SkySettings, ErrorSettings, CubeSettings, EpochSettings):
    """The [sweep] table of a sweep over observations."""

    verbatim: ClassVar = Selection.verbatim | {"data"}
    former_behaviour: ClassVar = {**SkySettings.former_behaviour, **ErrorSettings.former_behaviour}

    #: OIFITS files, folders or patterns. Each entry is one data set, and may be an inner list. `"night.oifits @ HD
    #: 1234"` picks one target.
    data: FileNames
    #: A count K adds a dimension, with the data as they are at 0 and K resamplings after that. A list picks among
    #: those.
    bootstrap: Annotated[int, Field(ge=0)] = 0


@dataclass(frozen=True, eq=False)
class ObservedProblem:
    observations: Observations
    sky: SkySettings
    #: The largest that its image can have, since a worker chooses the field.
    shape: tuple[int, int]
    #: Names these observations and settings to a worker, which finds their initial model once.
    token: str
    resampling: int
    errors: ErrorSettings
    cube: CubeSize | None
    grouping: EpochSettings
    #: 0 where the data are taken as one sky.
    epochs: int

    @property
    def kind(self) -> Kind:
        return self.sky.kind

    @property
    def measurements(self) -> int:
        return len(self.observations.vis2) + len(self.observations.t3)

    def further_memory(self, method: str) -> float:
        of_epochs = _EPOCH_BYTES * self.epochs * self.shape[0] * self.shape[1]
        return memory_for_shapes(self.shape, self.measurements, method, self.errors) + of_epochs

    def solve(self, method: str, options: Parsed, context: Context) -> tuple[Result, dict[str, Any]]:
        recipe = Recipe(self.sky, method, options, self.resampling).for_sweep(self.errors)
        if self.cube:
            found = image_cube(self.observations, replace(recipe, cube=self.cube.settings), context)
        elif self.epochs:
            found = image_epochs(self.observations, replace(recipe, epochs=self.grouping), context)
        else:
            found = image_on(self._initial_model(recipe.sky_in_force, context), recipe, context)
        return found.whole_result, stored_values(found) | {DETAILS: found.result.details}

    def measured(self, seed: int, shape: Any, pixel: float) -> Measurements:
        return SkyLikelihood(self.observations, Sky.on(Grid(shape, pixel)), self.sky.t3amp)

    def _initial_model(self, sky: SkySettings, context: Context) -> InitialModel:
        """Two threads may both find it, since one that waited for the other could not be stopped."""
        if (initial := _initial_models.get(key := (self.token, sky))) is None:
            initial = _initial_models[key] = initial_model(self.observations, sky, context)
            for old in list(_initial_models)[:-_KEPT_MODELS]:
                _initial_models.pop(old, None)
        return initial


class ObservedProblems(Problems):
    settings = ObservationSettings
    dimensions = frozenset({"data"})
    #: So that each method gets a validation score.
    method_defaults: ClassVar = {"folds": 5}

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._problems: dict[str, ObservedProblem] = {}

    def check(self, settings: ObservationSettings) -> None:
        if settings.epochs:
            check_epochs_method("auto", bool(settings.bootstrap), settings.cube, "[sweep]: ", settings.automatic)
        if settings.cube:
            check_cube_method("auto", bool(settings.bootstrap), "[sweep]: ")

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
            by = EpochSettings(epochs=settings.epochs)
            count = Epochs.of(observations, by.grouping).size if by.grouping else 0
            self._problems[key] = ObservedProblem(
                observations, sky, shape, uuid.uuid4().hex, 0, errors, cube, by, count
            )
        return replace(self._problems[key], resampling=settings.bootstrap)
