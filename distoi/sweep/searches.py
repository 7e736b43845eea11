"""The searches of a run: their points so far, and the scores that lead to the next ones."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from distoi.support.errors import InputError
from distoi.support.wording import suggest
from distoi.sweep.design.backlog import PendingTrial
from distoi.sweep.design.plan import Plan
from distoi.sweep.design.search import POINT, Point, Search
from distoi.sweep.design.trial import Record
from distoi.sweep.samplers import FEWEST_BLIND_POINTS, Adviser, blind_points
from distoi.sweep.store import schema
from distoi.sweep.store.copies import copied_cells, listed_cells
from distoi.sweep.store.points import read_points, write_points
from distoi.sweep.store.writer import ResultArrays

# A method may give a figure only where it converges, so one trial without it proves nothing.
_TRIALS_TO_MISS_A_GOAL = 16
# A sampler goes by the order of the scores alone. A point with failures comes after all that have none.
_WORST = -1e300


class _Progress:
    """Of one search."""

    def __init__(self, search: Search, count: int, stored: list[Point]) -> None:
        self.search, self.count = search, count
        blind = min(count, max(search.parallel, FEWEST_BLIND_POINTS)) if search.is_adaptive else count
        self.points, self.saved = stored + blind_points(search, blind)[len(stored) :], len(stored)
        #: By point: how many of its trials have yet to end, and the figures of the others, with NaN for a failure.
        self.waiting, self.figures = Counter[int](), defaultdict[int, list[float]](list)
        self.has_met_goal, self.misses = False, 0
        self._adviser, self._scored = Adviser(search) if len(self.points) < count else None, 0
        if self._adviser:
            for point in self.points:
                self._adviser.begin(point)

    def advance(self) -> Iterator[int]:
        """Chooses each further point whose forerunners all have their scores, and gives its number."""
        while self._adviser and (number := len(self.points)) < self.count:
            while self._scored <= number - self.search.parallel:
                if self.waiting[self._scored]:
                    return
                self._adviser.score(self._scored, self._score(self.figures.pop(self._scored)))
                self._scored += 1
            self.points.append(self._adviser.next_point())
            self._adviser.begin(self.points[-1])
            yield number

    def _score(self, figures: list[float]) -> float:
        if failures := sum(map(math.isnan, figures)):
            return _WORST * (1 + failures / len(figures))
        shares = (min(max(self.search.goal.sign * one, _WORST), -_WORST) / len(figures) for one in figures)
        return math.fsum(shares)  # which is exact, and so the same in any order


class Searches:
    def __init__(self, plan: Plan, arrays: ResultArrays) -> None:
        self._arrays, self._path = arrays, plan.sweep.path
        self._searches = {
            label: _Progress(variant.search, len(variant.settings.values[POINT]), read_points(arrays, label))
            for label, variant in plan.design.variants.items()
            if variant.search
        }
        if self._searches:
            self._read_scores(plan)

    def _read_scores(self, plan: Plan) -> None:
        design, status = self._arrays.design, self._arrays["status"][...]
        counted = listed_cells(plan.design, design, design.axes) & ~copied_cells(design, design.axes, status)
        points = np.broadcast_to(np.indices(design.shape, sparse=True)[list(design.axes).index(POINT)], design.shape)
        for label, one in self._searches.items():
            cells, figure = design.cells_of(label), one.search.goal.figure
            own, done = counted[cells], status[cells] == schema.DONE
            values = self._arrays[figure][cells] if figure in self._numbers else np.full(own.shape, np.nan)
            one.waiting.update(points[cells][own & ~done].tolist())
            for point, value in zip(points[cells][own & done].tolist(), values[own & done].tolist(), strict=True):
                one.figures[point].append(value)
            one.has_met_goal = bool(np.isfinite(values[own & done]).any())
            one.misses = int((own & done).any())

    @property
    def _numbers(self) -> list[str]:
        return [name for name, variable in self._arrays.variables.items() if variable.is_number]

    @property
    def points(self) -> dict[str, list[Point]]:
        return {label: one.points for label, one in self._searches.items()}

    @property
    def unfinished(self) -> list[str]:
        """The methods that have points yet to choose."""
        return [label for label, one in self._searches.items() if len(one.points) < one.count]

    def hear(self, trial: PendingTrial, record: Record) -> None:
        if one := self._searches.get(trial.case.label):
            value = record.values.get(one.search.goal.figure)
            value = float(value) if isinstance(value, int | float | np.number) else math.nan
            point = int(trial.case.values[POINT])
            one.waiting[point] -= 1
            one.figures[point].append(value)
            one.has_met_goal |= not math.isnan(value)
            one.misses += not record.failed

    def next_points(self) -> Iterator[tuple[str, int, Point]]:
        """Those that can be chosen now, each with its method and its number."""
        for label, one in self._searches.items():
            yield from ((label, number, one.points[number]) for number in one.advance())

    def save(self) -> None:
        """Before any trial of theirs, so that no trial is done whose options the store lacks."""
        for label, one in self._searches.items():
            if one.saved < len(one.points):
                write_points(self._arrays, label, one.points)
                one.saved = len(one.points)

    def check_goals(self, is_over: bool = False) -> None:
        """Which details a user's method returns shows only as it runs. Call this with all trials saved."""
        for label, one in self._searches.items():
            if not one.has_met_goal and one.misses >= (1 if is_over else _TRIALS_TO_MISS_A_GOAL):
                goal, cells = one.search.goal.figure, self._arrays.design.cells_of(label)
                given = [name for name in self._numbers if np.isfinite(self._arrays[name][cells]).any()]
                raise InputError(
                    f"{self._path}: [method.{label}]: search: no trial has given a number for goal = {goal!r}. "
                    f"{suggest(goal, given)} The trials so far are saved."
                )
