"""A trial: a pure function from a small frozen description to a record."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

from distoi.fitting.context import Context
from distoi.imaging.cube_size import CubeSize
from distoi.measurements.interface import Kind
from distoi.methods.interface import Result
from distoi.methods.own.watch import Usage
from distoi.methods.registry import Parsed

# What a store keeps of a result's details.
_DETAILS: dict[str, type] = dict.fromkeys(("residual", "prior_value", "validation", "chosen_weight"), float)
_DETAILS |= dict.fromkeys(("chosen_prior", "tensor"), str)


class Problem(Protocol):
    """Where a trial's data come from, and how its image is scored. It refers to no file."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def kind(self) -> Kind: ...

    @property
    def measurements(self) -> int: ...

    @property
    def cube(self) -> CubeSize | None:
        """None where it makes one image."""

    def further_memory(self, method: str) -> float:
        """Bytes that a trial takes besides its method's."""

    def solve(self, method: str, options: Parsed, context: Context) -> tuple[Result, dict[str, Any]]:
        """The method's result, and the further variables that a store keeps of it."""


@dataclass(frozen=True, eq=False)
class Trial:
    problem: Problem
    method: str
    options: Parsed
    seed: int


@dataclass(frozen=True, eq=False)
class Record:
    """What a trial leaves in the store, by variable. A failure has an `error`."""

    values: dict[str, Any]
    #: The trial's code is still running on its worker, and will not stop.
    stuck: bool = False
    #: Of a user's own method that gave a result.
    usage: Usage | None = None

    @property
    def failed(self) -> bool:
        return "error" in self.values


def run_trial(trial: Trial, context: Context) -> dict[str, Any]:
    result, scores = trial.problem.solve(trial.method, trial.options, context)
    return {
        **{name: kind(result.details[name]) for name, kind in _DETAILS.items() if name in result.details},
        **scores,
        "reconstruction": result.image,
        "objective": result.objective,
        "iterations": result.iterations or math.nan,
        "outcome": result.outcome.value,
    }
