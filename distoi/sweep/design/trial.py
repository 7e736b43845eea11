"""A trial: a pure function from a small frozen description to a record."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from distoi.fitting.context import Context
from distoi.measurements.interface import Kind
from distoi.methods.registry import METHODS
from distoi.support.options import Options


class Problem(Protocol):
    """Where a trial's data come from, and how its image is scored. It refers to no file."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def kind(self) -> Kind: ...

    @property
    def measurements(self) -> int: ...

    def pose(self, seed: int) -> Any: ...

    def score(self, data: Any, image: np.ndarray, seed: int) -> dict[str, Any]: ...


@dataclass(frozen=True, eq=False)
class Trial:
    problem: Problem
    method: str
    options: Options
    seed: int


@dataclass(frozen=True, eq=False)
class Record:
    """What a trial leaves in the store, by variable. A failure has an `error`."""

    values: dict[str, Any]
    #: The trial's code is still running on its worker, and will not stop.
    stuck: bool = False

    @property
    def failed(self) -> bool:
        return "error" in self.values


def run_trial(trial: Trial, context: Context) -> dict[str, Any]:
    data = trial.problem.pose(trial.seed)
    result = METHODS[trial.method].solve(data, trial.options, context)
    if not np.isfinite(result.image).all():
        raise FloatingPointError("the image holds NaN or infinity")
    return {
        **result.details,
        **trial.problem.score(data, result.image, trial.seed),
        "objective": result.objective,
        "iterations": result.iterations,
        "outcome": result.outcome.value,
    }
