"""A sweep's trials, with their inputs read and their costs forecast, before anything runs."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from distoi.imaging.cube_size import check_cube_method
from distoi.inference.epochs.settings import check_epochs_method
from distoi.methods.interface import Cost
from distoi.methods.own.solver import COST as OWN_COST
from distoi.methods.registry import METHODS, OWN, Parsed, check_method
from distoi.support.errors import InputError
from distoi.support.wording import describe_bytes
from distoi.sweep.design.axes import Design, Settings, Value
from distoi.sweep.design.own_figures import Metric
from distoi.sweep.design.problem_files import split_names
from distoi.sweep.design.search import POINT, Point
from distoi.sweep.design.survey import Refusal, none_can_run
from distoi.sweep.design.sweep_file import Sweep
from distoi.sweep.design.trial import Problem

# Dask pauses a worker at 80 % of its limit, and the libraries take some of that.
_USABLE_SHARE = 0.75
_LIBRARY_BYTES = 200e6
_MOST_WARNINGS = 5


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
    options: Parsed
    timeout: float
    #: Trials in a Dask task, where the sweep file fixes that.
    per_task: int | None
    metrics: tuple[Metric, ...]

    def cost(self, limit: float) -> Cost:
        """On workers with this memory limit."""
        if self.method == OWN:
            return OWN_COST
        method, size = METHODS[self.method], (self.problem.shape, self.problem.measurements)
        spread = method.spread_cost and method.spread_cost(*size, self.options, usable_memory(limit))
        cost = spread or method.cost(*size, self.options)
        memory = cost.memory + self.problem.further_memory(self.method)
        return replace(cost, memory=max(memory, self.problem.cube.memory() if self.problem.cube else 0))

    def shortage(self, limit: float) -> str:
        """Why no worker with this memory limit can hold it, with the remedy. Empty if one can."""
        if (needed := self.cost(limit).memory) <= (usable := usable_memory(limit)):
            return ""
        (rows, columns), cube = self.problem.shape, self.problem.cube
        remedy = "Lower `size`, or use fewer and larger workers."
        return (
            f"[method.{self.label}] at {rows}×{columns} needs {describe_bytes(needed)}, "
            f"and a worker of {describe_bytes(limit)} has {describe_bytes(usable)} to give. "
            f"{cube.remedy(usable) if cube and cube.memory() == needed else remedy}"
        )


@dataclass(frozen=True)
class Plan:
    sweep: Sweep
    design: Design
    cases: list[Case]
    warnings: list[str]

    @property
    def total(self) -> int:
        return sum(len(self.design.variants[case.label].seeds) for case in self.cases)

    @property
    def image_shape(self) -> tuple[int, int]:
        rows, columns = np.max([case.problem.shape for case in self.cases], axis=0)
        return int(rows), int(columns)

    @property
    def extents(self) -> dict[str, int]:
        """The room that a cell of the store needs along each axis of its own."""
        planes = max(case.problem.cube.planes if case.problem.cube else 1 for case in self.cases)
        epochs = max(case.problem.epochs or 1 for case in self.cases)
        return dict(zip(("plane", "epoch", "y", "x"), (planes, epochs, *self.image_shape), strict=True))

    def at_point(self, case: Case, point: Point) -> Case:
        """A searched method's cases have the highest values of its options, until they are given their point's."""
        own = {name: case.values[name] for name in self.design.variants[case.label].settings.values if name != POINT}
        return replace(case, options=self.sweep.models[case.label].parse(own | point, f"[method.{case.label}]"))

    def scratch_needs(self, limit: float, default: str) -> dict[str, float]:
        """Bytes for each scratch place. Trials that need one run one at a time."""
        needs: dict[str, float] = {}
        for cost in (case.cost(limit) for case in self.cases):
            if cost.scratch:
                place = cost.scratch_at or default
                needs[place] = max(needs.get(place, 0), cost.scratch)
        return needs

    def check_memory(self, limit: float) -> None:
        """Refuse a trial that no worker with this memory limit can hold.

        In a survey such a trial fails alone, unless its method can run none, or is searched and so needs them all.
        """
        able = {case.label for case in self.cases if not case.shortage(limit)} if self.sweep.survey else set()
        for case in self.cases:
            if (search := self.design.variants[case.label].search) and search.is_adaptive and case.cost(limit).scratch:
                raise InputError(
                    f"{self.sweep.path}: [method.{case.label}] on the zarr engine cannot be searched adaptively. "
                    'Use sampler = "sobol", or lower `size`.'
                )
            if (search or case.label not in able) and (shortage := case.shortage(limit)):
                raise InputError(f"{self.sweep.path}: {shortage}")


def make_plan(sweep: Sweep) -> Plan:
    builder, cases = sweep.kind(sweep.path.parent), []
    shared = {name: values for name, values in sweep.design.shared.values.items() if name != "seed"}
    try:
        problems, refusals = [], list[Refusal]()
        for values in _combinations(Settings(shared, frozenset())):
            builder.check(settings := sweep.kind.settings.parse(values, "[sweep]"))
            try:
                problems.append((values, builder.problem(settings)))
            except InputError as error:
                if not sweep.survey:
                    raise
                refusals.append((values, str(error)))
        omissions = sweep.survey.omissions(shared, refusals) if sweep.survey else []
        if not problems:
            raise none_can_run(omissions)
        for label, variant in sweep.design.variants.items():
            method = OWN if variant.checksum else variant.use
            for own in _combinations(variant.settings):
                given = own if not variant.search else {n: own[n] for n in own if n != POINT} | variant.search.highest
                options = sweep.models[label].parse(given, f"[method.{label}]")
                for kind in {problem.kind for _, problem in problems}:
                    check_method(method, kind)
                if any(problem.cube for _, problem in problems):
                    check_cube_method(method, False, f"[method.{label}]: ")
                if any(problem.epochs for _, problem in problems):
                    check_epochs_method(method, False, False, f"[method.{label}]: ")
                cases += [
                    Case(
                        label,
                        method,
                        {**values, **own, "method": label},
                        problem,
                        options,
                        sweep.terms[label].timeout,
                        sweep.terms[label].per_task,
                        tuple(sweep.metrics.values()),
                    )
                    for values, problem in problems
                    if _is_first_of_its_trial(sweep.design, label, {**values, **own})
                ]
    except InputError as error:
        raise InputError(f"{sweep.path}: {error}") from None
    idle = [name for name in ("planes", "tie") if set(shared.get(name, ())) - {"auto"}]
    if idle and not sweep.design.has_cubes:
        builder.warnings["cube"] = f"Warning: `{idle[0]}` has no effect without cube = true."
    design = replace(sweep.design, inputs=builder.checksums)
    if refusals:
        design = _without(design, refusals, [values for values, _ in problems], sweep.path.parent)
    warnings = [f"Note: {line}" for line in omissions] + list(builder.warnings.values())[:_MOST_WARNINGS]
    return Plan(sweep, design, cases, warnings)


def _without(
    design: Design, refusals: Sequence[Refusal], running: Sequence[Mapping[str, Value]], folder: Path
) -> Design:
    """A target that can run with no settings leaves the design, and one that can with some leaves gaps in it."""
    can_run = {values["data"] for values in running}
    kept = tuple(data for data in design.shared.values["data"] if data in can_run)
    shared = replace(design.shared, values={**design.shared.values, "data": kept})
    gaps = tuple(
        {name: value for name, value in values.items() if name in shared.swept}
        for values, _ in refusals
        if values["data"] in can_run
    )
    # A store must not hold a file to its content unless some trial uses it.
    used = {name for data in kept for name in split_names(str(data), folder)[0]}
    inputs = {name: checksum for name, checksum in design.inputs.items() if name in used}
    return replace(design, shared=shared, inputs=inputs, gaps=gaps)


def _is_first_of_its_trial(design: Design, label: str, values: Mapping[str, Value]) -> bool:
    listed = design.values_of(label)
    return all(values[name] == listed[name][0] for name in design.idle(label, values) & values.keys())


def _combinations(settings: Settings) -> Iterator[dict[str, Value]]:
    for values in itertools.product(*settings.values.values()):
        yield dict(zip(settings.values, values, strict=True))
