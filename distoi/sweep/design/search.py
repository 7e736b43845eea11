"""A search over a method's options, as its table states it."""

import importlib.util
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from distoi.methods.registry import Model
from distoi.support.errors import InputError
from distoi.support.options import Options, refuse_unknown
from distoi.sweep.design.goal import Goal
from distoi.sweep.design.ranges import Range, parse_range

#: The dimension that a search adds.
POINT = "point"
#: A value for each searched option.
Point = dict[str, Any]
# Each adaptive point takes the submitter a time that grows with the number before it.
_MOST_POINTS, _MOST_ADAPTIVE_POINTS = 100_000, 5000
_MOST_OPTIONS, _MOST_CORNERS = 50, 4096


class SearchTable(Options):
    verbatim: ClassVar = frozenset({"goal"})

    #: How many settings to try, or at most 5,000 if adaptive. Raise it, and the search goes on.
    points: Annotated[int, Field(ge=1, le=_MOST_POINTS)]
    #: How the points are chosen. `"adaptive"` needs Optuna, from the extra `search`.
    sampler: Literal["sobol", "random", "adaptive"] = "sobol"
    #: Any number that is stored for each trial. By default it is `snr`, or on observations `validation`.
    goal: str = ""
    #: `"raise"` or `"lower"`. By default misfits, counts and times are lowered, and all else is raised.
    direction: str | None = None
    #: The seed of the points. The trials keep the sweep's seeds.
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    #: How many points of an adaptive search may run at once.
    parallel: Annotated[int, Field(ge=1)] = 16


@dataclass(frozen=True)
class Choices:
    extremes: tuple[Any, ...]

    def __str__(self) -> str:
        return " or ".join(map(repr, self.extremes))

    def at(self, share: float) -> Any:
        return self.extremes[int(share * len(self.extremes))]


@dataclass(frozen=True)
class Search:
    #: In the order of their names, so that the order of a table's lines does not change the points.
    space: Mapping[str, Range | Choices]
    sampler: str
    seed: int
    goal: Goal
    #: How many adaptive points may be under way. Each is chosen from the scores of those at least so far before it.
    parallel: int

    def __str__(self) -> str:
        """All that a store's points depend on, but for their scores."""
        return f"{self.sampler} with seed {self.seed} over " + "; ".join(f"{n} {s}" for n, s in self.space.items())

    @property
    def is_adaptive(self) -> bool:
        return self.sampler == "adaptive"

    @property
    def highest(self) -> Point:
        """Stands for the points in forecasts, since most options cost more as they rise."""
        return {name: span.extremes[-1] for name, span in self.space.items()}

    def corners(self) -> Iterator[Point]:
        """Each option's extremes, and then their combinations. A method that takes these takes what lies between."""
        yield from (self.highest | {name: one} for name, span in self.space.items() for one in span.extremes)
        for values in itertools.islice(itertools.product(*(s.extremes for s in self.space.values())), _MOST_CORNERS):
            yield dict(zip(self.space, values, strict=True))

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Search":
        space = {
            name: Choices(tuple(span["extremes"])) if "extremes" in span else Range(**span)
            for name, span in stored["space"].items()
        }
        return cls(**{**stored, "space": space, "goal": Goal(*stored["goal"])})


def parse_search(
    table: Mapping[str, Any], options: Mapping[str, Any], model: Model, usual_goal: str, where: str
) -> tuple[Search, int]:
    """`table` is the value of `search`, and `options` are the rest of the method's table. With the number of points."""
    stated = SearchTable.parse(table, f"{where}: search")
    spans = {name: _span(name, given, model, where) for name, given in options.items() if isinstance(given, dict)}
    space = {name: span for name, span in sorted(spans.items()) if span}
    if not 1 <= len(space) <= _MOST_OPTIONS:
        raise InputError(
            f"{where}: a search needs 1 to {_MOST_OPTIONS} options to vary. Give each a range without a count, "
            'as in weight = {from = 0.1, to = 10, scale = "log"}, or {choices = ["tv", "l1"]}.'
        )
    if stated.sampler == "adaptive" and stated.points > _MOST_ADAPTIVE_POINTS:
        raise InputError(f"{where}: an adaptive search has at most {_MOST_ADAPTIVE_POINTS:,} points. Lower `points`.")
    if stated.sampler == "adaptive" and not importlib.util.find_spec("optuna"):
        raise InputError(
            f'{where}: an adaptive search needs Optuna. Run `pip install optuna`, or use sampler = "sobol".'
        )
    try:
        goal = Goal.of(stated.goal.strip() or usual_goal, stated.direction)
    except InputError as error:
        raise InputError(f"{where}: search: {error}") from None
    return Search(space, stated.sampler, stated.seed, goal, stated.parallel), stated.points


def _span(name: str, given: Mapping[str, Any], model: Model, where: str) -> Range | Choices | None:
    """None for a range that is listed."""
    if "choices" not in (table := {str(key).strip().lower(): value for key, value in given.items()}):
        span, count = parse_range(name, given, where, model)
        return None if count else span
    refuse_unknown(table, ["choices"], f"{where}: {name}: ")
    choices = table["choices"]
    is_plain = isinstance(choices, list) and all(type(one) in (bool, int, float, str) and one == one for one in choices)
    if not is_plain or "" in choices or min(len(set(choices)), len(set(map(str, choices)))) < max(len(choices), 2):
        raise InputError(f'{where}: {name} needs two or more different choices, as in {{choices = ["tv", "l1"]}}.')
    return Choices(tuple(choices))
