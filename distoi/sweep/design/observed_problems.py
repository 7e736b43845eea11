"""Trials on observations."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, field_validator

from distoi.fitting.context import Context
from distoi.fitting.validation import resampled
from distoi.imaging.field import sky_data
from distoi.measurements.interface import Kind, Measurements
from distoi.sky.likelihood import Sky, SkyData
from distoi.sky.observations import Observations
from distoi.sky.selection import Selection

_JOINER = " + "


class ObservationSettings(Selection, Sky):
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
    sky: Sky
    shape: tuple[int, int]
    pixel: float
    bootstrap: int

    @property
    def kind(self) -> Kind:
        return self.sky.kind

    @property
    def measurements(self) -> int:
        return len(self.observations.vis2) + len(self.observations.t3)

    def pose(self, seed: int) -> Measurements:
        return resampled(SkyData(self.observations, self.sky, self.shape, self.pixel), self.bootstrap)

    def score(self, data: SkyData, image: np.ndarray, seed: int) -> dict[str, Any]:
        """Against all the data, whichever of them a resampling left out."""
        target = self.observations.only_target()
        return {
            **data.scores(image),
            "reconstruction": image,
            "object": target.name,
            "ra": target.ra,
            "dec": target.dec,
        }


class ObservedProblems:
    """Builds a sweep's problems, choosing each field once."""

    settings = ObservationSettings
    dimensions = frozenset({"data"})

    def __init__(self, folder: Path) -> None:
        self.checksums: dict[str, str] = {}
        self._folder = folder
        self._grids: dict[str, SkyData] = {}

    def problem(self, settings: ObservationSettings) -> ObservedProblem:
        from distoi.sky.oifits.read import read_oifits  # astropy is slow to import

        key = settings.model_dump_json(exclude={"bootstrap"})
        if key not in self._grids:
            paths = {name: self._folder / os.path.expanduser(name) for name in settings.data.split(_JOINER)}
            observations = read_oifits(list(paths.values()), **settings.model_dump(include=set(Selection.model_fields)))
            self.checksums |= {name: hashlib.sha256(path.read_bytes()).hexdigest()[:16] for name, path in paths.items()}
            self._grids[key] = sky_data(
                observations, Sky(**settings.model_dump(include=set(Sky.model_fields))), Context()
            )
        grid = self._grids[key]
        return ObservedProblem(grid.observations, grid.sky, grid.shape, grid.pixel, settings.bootstrap)
