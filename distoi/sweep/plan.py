"""A sweep's trials, with their inputs read and their costs forecast, before anything runs."""

import itertools
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distoi.errors import InputError, describe_bytes
from distoi.methods.base import Cost
from distoi.methods.registry import METHODS, check_method
from distoi.options import Options
from distoi.sweep.design import Design, Settings, Value
from distoi.sweep.spec import Sweep
from distoi.sweep.trial import Problem, Trial

Cell = tuple[int | slice, ...]

# Dask pauses a worker at 80 % of its limit, and the libraries take some of that.
_USABLE_SHARE = 0.75
_LIBRARY_BYTES = 200e6


def usable_memory(limit: float) -> float:
    """What trials may take of a worker's memory limit."""
    return max(_USABLE_SHARE * limit - _LIBRARY_BYTES, 0.1 * limit)


@dataclass(frozen=True, eq=False)
class Case:
    """The trials that differ only in their seed."""

    label: str
    method: str
    values: Mapping[str, Value]
    problem: Problem
    options: Options
    timeout: float
    #: Trials in a Dask task, where the sweep file fixes that.
    per_task: int | None

    def cost(self, limit: float) -> Cost:
        """On workers with this memory limit."""
        method, size = METHODS[self.method], (self.problem.shape, self.problem.measurements)
        spread = method.spread_cost and method.spread_cost(*size, self.options, usable_memory(limit))
        return spread or method.cost(*size, self.options)


@dataclass(eq=False, slots=True)
class PendingTrial:
    """A trial on its way through a run."""

    case: Case
    seed: int
    #: The values of the dimensions but for the seed, as words.
    words: str
    cell: Cell
    cost: Cost
    #: The most trials that may share its task. It falls when such a task is lost.
    most_together: int = sys.maxsize

    def runnable(self) -> Trial:
        return Trial(self.case.problem, self.case.method, self.case.options, self.seed)

    @property
    def name(self) -> str:
        return f"{self.case.label}-[{self.words} seed={self.seed}]"

    @property
    def result_bytes(self) -> int:
        return 16 * self.case.problem.shape[0] * self.case.problem.shape[1] + 1000


@dataclass(frozen=True)
class Plan:
    sweep: Sweep
    design: Design
    cases: list[Case]

    @property
    def total(self) -> int:
        return sum(map(self.design.trial_count, self.design.variants))

    @property
    def image_shape(self) -> tuple[int, int]:
        rows, columns = np.max([case.problem.shape for case in self.cases], axis=0)
        return int(rows), int(columns)

    def scratch_needs(self, limit: float, default: str) -> dict[str, float]:
        """Bytes for each scratch place. Trials that need one run one at a time."""
        needs: dict[str, float] = {}
        for cost in (case.cost(limit) for case in self.cases):
            if cost.scratch:
                place = cost.scratch_at or default
                needs[place] = max(needs.get(place, 0), cost.scratch)
        return needs

    def check_memory(self, limit: float) -> None:
        """Refuse a trial that no worker with this memory limit can hold."""
        for case in self.cases:
            if (needed := case.cost(limit).memory) > usable_memory(limit):
                rows, columns = case.problem.shape
                raise InputError(
                    f"{self.sweep.path}: [method.{case.label}] at {rows}×{columns} needs {describe_bytes(needed)}, "
                    f"and a worker of {describe_bytes(limit)} has {describe_bytes(usable_memory(limit))} to give. "
                    "Lower `size`, or use fewer and larger workers."
                )


def make_plan(sweep: Sweep) -> Plan:
    builder, cases = sweep.kind(sweep.path.parent), []
    shared = {name: values for name, values in sweep.design.shared.values.items() if name != "seed"}
    try:
        problems = [
            (values, builder.problem(sweep.kind.settings.parse(values, "[sweep]")))
            for values in _combinations(Settings(shared, frozenset()))
        ]
        for label, variant in sweep.design.variants.items():
            for own in _combinations(variant.settings):
                options = METHODS[variant.use].options.parse(own, f"[method.{label}]")
                for kind in {problem.kind for _, problem in problems}:
                    check_method(variant.use, kind)
                cases += [
                    Case(
                        label,
                        variant.use,
                        {**values, **own, "method": label},
                        problem,
                        options,
                        sweep.terms[label].timeout,
                        sweep.terms[label].per_task,
                    )
                    for values, problem in problems
                ]
    except InputError as error:
        raise InputError(f"{sweep.path}: {error}") from None
    return Plan(sweep, replace(sweep.design, inputs=builder.checksums), cases)


def _combinations(settings: Settings) -> Iterator[dict[str, Value]]:
    for values in itertools.product(*settings.values.values()):
        yield dict(zip(settings.values, values, strict=True))


class Backlog:
    """The trials that a store still lacks, longest first. Each is made only when its turn comes."""

    def __init__(self, plan: Plan, stored: Design, done: np.ndarray) -> None:
        self._stored = stored
        seeds = {label: np.array(variant.seeds) for label, variant in plan.design.variants.items()}
        positions = {label: [stored.positions["seed"][seed] for seed in own.tolist()] for label, own in seeds.items()}
        self.missing: list[tuple[Case, np.ndarray]] = []
        for case in plan.cases:
            first = tuple(
                0 if isinstance(at, slice) else at for at in self._cell(case, np.array(positions[case.label]))
            )
            if len(missing := seeds[case.label][~done[first]]):
                self.missing.append((case, missing))

    def __len__(self) -> int:
        return sum(len(seeds) for _, seeds in self.missing)

    def forecasts(self, limit: float) -> dict[str, float]:
        """Seconds on one core for each method's trials."""
        seconds: defaultdict[str, float] = defaultdict(float)
        for case, seeds in self.missing:
            seconds[case.label] += case.cost(limit).seconds * len(seeds)
        return seconds

    def trials(self, limit: float, spread: bool) -> tuple[Iterator[PendingTrial], int]:
        """Those that are spread over all the workers, or those that need only one, and their number."""
        costed = [(case, case.cost(limit), seeds) for case, seeds in self.missing]
        chosen = sorted((one for one in costed if bool(one[1].scratch) == spread), key=lambda one: -one[1].seconds)
        trials = itertools.chain.from_iterable(itertools.starmap(self._trials_of, chosen))
        return trials, sum(len(seeds) for _, _, seeds in chosen)

    def _trials_of(self, case: Case, cost: Cost, seeds: np.ndarray) -> Iterator[PendingTrial]:
        axes, positions = list(self._stored.axes), self._stored.positions["seed"]
        shown = [name for name in axes if self._stored.varies(case.label, name) and name not in ("seed", "method")]
        words = " ".join(f"{name}={case.values[name]}" for name in shown)
        cell, at = self._cell(case, 0), axes.index("seed")
        for seed in map(int, seeds):
            yield PendingTrial(case, seed, words, (*cell[:at], positions[seed], *cell[at + 1 :]), cost)

    def _cell(self, case: Case, seed_position: Any) -> Cell:
        def place(name: str) -> int | slice:
            if name == "seed":
                return seed_position
            varies = self._stored.varies(case.label, name)
            return self._stored.positions[name][case.values[name]] if varies else slice(None)

        return tuple(map(place, self._stored.axes))
