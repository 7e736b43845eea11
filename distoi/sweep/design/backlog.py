"""The trials of a plan that a store still lacks."""

import itertools
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distoi.methods.interface import Cost
from distoi.sweep.design.axes import Design
from distoi.sweep.design.plan import Case, Plan
from distoi.sweep.design.search import POINT, Point
from distoi.sweep.design.trial import Trial

Cell = tuple[int | slice, ...]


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
        return Trial(self.case.problem, self.case.method, self.case.options, self.seed, self.case.metrics)

    @property
    def name(self) -> str:
        return f"{self.case.label}-[{self.words} seed={self.seed}]"

    @property
    def result_bytes(self) -> int:
        return 16 * self.case.problem.shape[0] * self.case.problem.shape[1] + 1000


class Backlog:
    """The trials that a store still lacks, longest first. Each is made only when its turn comes."""

    def __init__(self, plan: Plan, stored: Design, done: np.ndarray, points: Mapping[str, Sequence[Point]]) -> None:
        """`points` has those that each search has chosen so far. The trials of the others wait for `trials_at`."""
        self._plan, self._stored = plan, stored
        self._unchosen = defaultdict[tuple[str, int], list[tuple[Case, np.ndarray]]](list)
        seeds = {label: np.array(variant.seeds) for label, variant in plan.design.variants.items()}
        positions = {label: [stored.positions["seed"][seed] for seed in own.tolist()] for label, own in seeds.items()}
        self._ready: list[tuple[Case, np.ndarray]] = []
        for case in plan.cases:
            first = tuple(
                0 if isinstance(at, slice) else at for at in self._cell(case, np.array(positions[case.label]))
            )
            if not len(missing := seeds[case.label][~done[first]]):
                continue
            if case.label not in points:
                self._ready.append((case, missing))
            elif (number := int(case.values[POINT])) < len(points[case.label]):
                self._ready.append((plan.at_point(case, points[case.label][number]), missing))
            else:
                self._unchosen[case.label, number].append((case, missing))

    @property
    def _missing(self) -> Iterator[tuple[Case, np.ndarray]]:
        return itertools.chain(self._ready, *self._unchosen.values())

    def __len__(self) -> int:
        return sum(len(seeds) for _, seeds in self._missing)

    def forecasts(self, limit: float) -> dict[str, float]:
        """Seconds on one core for each method's trials."""
        seconds: defaultdict[str, float] = defaultdict(float)
        for case, seeds in self._missing:
            seconds[case.label] += case.cost(limit).seconds * len(seeds)
        return seconds

    def take_too_large(self, limit: float) -> list[PendingTrial]:
        """Removes a survey's trials that no worker with this limit can hold. Any other sweep was refused for them."""
        large = {case: seeds for case, seeds in self._ready if self._plan.sweep.survey and case.shortage(limit)}
        self._ready = [one for one in self._ready if one[0] not in large]
        return [trial for case, seeds in large.items() for trial in self._trials_of(case, case.cost(limit), seeds)]

    def trials(self, limit: float, spread: bool | None) -> tuple[Iterator[PendingTrial], int]:
        """Those that are spread over all the workers, or those that need only one, or both, and their number."""
        costed = [(case, case.cost(limit), seeds) for case, seeds in self._ready]
        chosen = sorted(
            (one for one in costed if spread in (None, bool(one[1].scratch))), key=lambda one: -one[1].seconds
        )
        trials = itertools.chain.from_iterable(itertools.starmap(self._trials_of, chosen))
        return trials, sum(len(seeds) for _, _, seeds in chosen)

    def trials_at(self, label: str, number: int, point: Point, limit: float) -> Iterator[PendingTrial]:
        """Of a point that has just been chosen. They keep the time that was forecast for them."""
        for template, seeds in self._unchosen.pop((label, number), ()):
            case = self._plan.at_point(template, point)
            yield from self._trials_of(case, replace(case.cost(limit), seconds=template.cost(limit).seconds), seeds)

    def _trials_of(self, case: Case, cost: Cost, seeds: np.ndarray) -> Iterator[PendingTrial]:
        axes, positions = list(self._stored.axes), self._stored.positions["seed"]
        unsaid = {"seed", "method", *self._stored.idle(case.label, case.values)}
        words = " ".join(f"{name}={case.values[name]}" for name in axes if name not in unsaid)
        cell, at = self._cell(case, 0), axes.index("seed")
        for seed in map(int, seeds):
            yield PendingTrial(case, seed, words, (*cell[:at], positions[seed], *cell[at + 1 :]), cost)

    def _cell(self, case: Case, seed_position: Any) -> Cell:
        idle = self._stored.idle(case.label, case.values)

        def place(name: str) -> int | slice:
            if name == "seed":
                return seed_position
            return slice(None) if name in idle else self._stored.positions[name][case.values[name]]

        return tuple(map(place, self._stored.axes))
