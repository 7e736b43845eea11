"""Trials on observations."""

import hashlib
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import Field, field_validator

from distoi.fitting.context import Context
from distoi.imaging.field import choose_grid
from distoi.imaging.pipeline import Recipe, image_sky
from distoi.measurements.interface import Kind
from distoi.methods.interface import Result
from distoi.sky.components import PixelImage
from distoi.sky.observations import Observations
from distoi.sky.selection import Selection
from distoi.sky.settings import SkySettings
from distoi.support.options import Options

_JOINER = " + "


class ObservationSettings(Selection, SkySettings):
    """The [sweep] table of a sweep over observations."""

    verbatim: ClassVar = Selection.verbatim | {"data"}

    #: One file, or several that are imaged together.
    data: str
    #: 0 is the data as they are, and any other number a resampling of them.
    bootstrap: Annotated[int, Field(ge=0)] = 0

    @field_validator("data", mode="before")
    @classmethod
    def _joined(cls, data: Any) -> Any:
        return _JOINER.join(map(str, data)) if isinstance(data, list) else data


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

    def solve(self, method: str, options: Options, context: Context) -> tuple[Result, dict[str, Any]]:
        found = image_sky(self.observations, Recipe(self.sky, method, options, self.grid, self.resampling), context)
        target = self.observations.only_target()
        return found.result, {**found.scores, "object": target.name, "ra": target.ra, "dec": target.dec}


class ObservedProblems:
    """Builds a sweep's problems, choosing each field once."""

    settings = ObservationSettings
    dimensions = frozenset({"data"})
    #: In place of the methods' own defaults, so that each gets a validation score.
    method_defaults: ClassVar = {"folds": 5}

    def __init__(self, folder: Path) -> None:
        self.checksums: dict[str, str] = {}
        self.warnings: dict[object, str] = {}
        self._folder = folder
        self._problems: dict[str, ObservedProblem] = {}

    def problem(self, settings: ObservationSettings) -> ObservedProblem:
        from distoi.sky.oifits.read import read_oifits  # astropy is slow to import

        key = settings.model_dump_json(exclude={"bootstrap"})
        if key not in self._problems:
            paths = {name: self._folder / os.path.expanduser(name) for name in settings.data.split(_JOINER)}
            observations = read_oifits(list(paths.values()), **settings.model_dump(include=set(Selection.model_fields)))
            self.checksums |= {name: hashlib.sha256(path.read_bytes()).hexdigest()[:16] for name, path in paths.items()}
            sky = SkySettings(**settings.model_dump(include=set(SkySettings.model_fields)))
            grid = choose_grid(observations, sky, Context())
            sky.likelihood(observations, grid)  # refuses settings that these data cannot serve
            self._problems[key] = ObservedProblem(observations, sky, grid, 0)
        return replace(self._problems[key], resampling=settings.bootstrap)
