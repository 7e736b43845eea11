"""A trial: a pure function from a small frozen description to a record."""

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from distoi.imaging.cube_size import CubeSize
from distoi.measurements.interface import Kind, Measurements
from distoi.methods.interface import Result
from distoi.methods.own.data import Data
from distoi.methods.own.watch import Usage
from distoi.methods.registry import OWN, Parsed
from distoi.regularisation.context import Context
from distoi.sweep.design.own_figures import Figure, Metric, as_figure

#: In a record, the user's own figures by name, until they have a place in the store.
DETAILS, METRICS = "own details", "own metrics"
# The details that have variables in every store.
_NUMBERS, _TEXTS = ("residual", "prior_value", "validation", "chosen_weight"), ("chosen_prior", "tensor")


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

    @property
    def epochs(self) -> int:
        """0 where the data are taken as one sky."""

    def further_memory(self, method: str) -> float:
        """Bytes that a trial takes besides its method's."""

    def solve(self, method: str, options: Parsed, context: Context) -> tuple[Result, dict[str, Any]]:
        """The method's result, and the further variables that a store keeps of it."""

    def measured(self, seed: int, shape: Any, pixel: float) -> Measurements:
        """A trial's data as they are stated, for a metric to set against an image of the whole sky."""


@dataclass(frozen=True, eq=False)
class Trial:
    problem: Problem
    method: str
    options: Parsed
    seed: int
    metrics: tuple[Metric, ...] = ()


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
    details = scores.pop(DETAILS, result.details)  # the method's own, where the result has more
    figures = {str(name): as_figure(value) for name, value in details.items() if name not in _TEXTS}
    ours = {name: figures.pop(name) for name in _NUMBERS if isinstance(figures.get(name), float)}
    return {
        **ours,
        **{name: str(details[name]) for name in _TEXTS if name in details},
        **({DETAILS: figures} if trial.method == OWN else {}),
        **scores,
        "reconstruction": result.image,
        "objective": result.objective,
        "iterations": result.iterations or math.nan,
        "outcome": result.outcome.value,
    }


def scored(trial: Trial, record: Record) -> Record:
    if record.failed or not trial.metrics:
        return record
    figures = metrics_of(trial.metrics, trial.problem, trial.seed, record.values)
    return replace(record, values=record.values | {METRICS: figures})


def metrics_of(metrics: Iterable[Metric], problem: Problem, seed: int, values: Mapping[str, Any]) -> dict[str, Figure]:
    """From a trial's images as a store rounds and pads them, so that it is the same whenever it is computed."""

    def image(name: str = "reconstruction") -> np.ndarray:
        pixels = np.asarray(values[name], np.float32).astype(float)
        return pixels[: np.isfinite(pixels[:, 0]).sum(), : np.isfinite(pixels[0]).sum()]

    @functools.cache
    def measurements() -> Measurements:
        return problem.measured(seed, image().shape, float(values.get("pixel_size", math.nan)))

    given = {"image": image, "truth": lambda: image("truth"), "data": lambda: Data(measurements(), lambda *_: None)}
    return {metric.name: metric.of(given) for metric in metrics}
