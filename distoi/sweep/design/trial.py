"""A trial: a pure function from a small frozen description to a record."""

from dataclasses import dataclass
from typing import Any, Protocol

from distoi.fitting.context import Context
from distoi.measurements.interface import Kind
from distoi.methods.interface import Result
from distoi.support.options import Options


class Problem(Protocol):
    """Where a trial's data come from, and how its image is scored. It refers to no file."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def kind(self) -> Kind: ...

    @property
    def measurements(self) -> int: ...

    def solve(self, method: str, options: Options, context: Context) -> tuple[Result, dict[str, Any]]:
        """The method's result, and the further variables that a store keeps of it."""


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
    result, scores = trial.problem.solve(trial.method, trial.options, context)
    return {
        **result.details,
        **scores,
        "reconstruction": result.image,
        "objective": result.objective,
        "iterations": result.iterations,
        "outcome": result.outcome.value,
    }
