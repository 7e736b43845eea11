"""Trials on observations."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import Field

from distoi.fitting.context import Context
from distoi.imaging.field import choose_grid
from distoi.imaging.pipeline import Recipe, image_sky
from distoi.measurements.interface import Kind
from distoi.methods.interface import Result
from distoi.methods.registry import Parsed
from distoi.sky.components import PixelImage
from distoi.sky.observations import Observations
from distoi.sky.selection import Selection
from distoi.sky.settings import SkySettings
from distoi.sweep.design.problem_files import FileNames, Problems


class ObservationSettings(Selection, SkySettings):
    """The [sweep] table of a sweep over observations."""

    verbatim: ClassVar = Selection.verbatim | {"data"}

    data: FileNames
    #: 0 is the data as they are, and any other number a resampling of them.
    bootstrap: Annotated[int, Field(ge=0)] = 0


@dataclass(frozen=True, eq=False)
class ObservedProblem:
    observations: Observations
    sky: SkySettings
    grid: PixelImage
    resampling: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.grid.shape

    @property
    def kind(self) -> Kind:
        return self.sky.kind

    @property
    def measurements(self) -> int:
        return len(self.observations.vis2) + len(self.observations.t3)

    def solve(self, method: str, options: Parsed, context: Context) -> tuple[Result, dict[str, Any]]:
        found = image_sky(self.observations, Recipe(self.sky, method, options, self.grid, self.resampling), context)
        target = self.observations.only_target()
        return found.result, {**found.scores, "object": target.name, "ra": target.ra, "dec": target.dec}


class ObservedProblems(Problems):
    """Chooses each field once."""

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
            grid = choose_grid(observations, sky, Context())
            sky.likelihood(observations, grid)  # refuses settings that these data cannot serve
            self._problems[key] = ObservedProblem(observations, sky, grid, 0)
        return replace(self._problems[key], resampling=settings.bootstrap)
