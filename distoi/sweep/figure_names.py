"""Finding the user's own figures a place in the store, and saying once where there is none."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distoi.support.errors import InputError, note
from distoi.support.wording import suggest
from distoi.sweep.design.own_figures import Figure, Metric
from distoi.sweep.design.plan import Plan
from distoi.sweep.design.trial import DETAILS, METRICS, Record
from distoi.sweep.store.schema import OwnFigure, is_free_name, variables
from distoi.sweep.store.writer import ResultArrays

_MOST_FIGURES = 100
_PREFIX = "detail_"


class FigureNames:
    def __init__(self, arrays: ResultArrays, metrics: Mapping[str, Metric]) -> None:
        #: Those of the store, and those that it needs for the records seen so far.
        self.figures = dict(arrays.figures)
        self._design, self._metrics = arrays.design, metrics
        self._said, self._names = set[str](), dict[str, str]()

    def placed(self, label: str, record: Record) -> Record:
        """With each figure under its name in the store."""
        if not (record.values.get(DETAILS) or record.values.get(METRICS)):
            return record
        values = dict(record.values)
        for name, figure in values.pop(METRICS, {}).items():
            if self.admit(name, figure):
                values[name] = figure
        for name, figure in values.pop(DETAILS, {}).items():
            stored = self._names[name] = self._names.get(name) or self._name_of_detail(name)
            what = f"[method.{label}] details[{name!r}]"
            if self.admit(stored, figure, what):
                values[stored] = figure
                if stored != name:
                    self._say(what, f"is stored as `{stored}`, since the results use its name for something else.")
        return replace(record, values=values)

    def admit(self, name: str, figure: Figure, what: str = "") -> bool:
        """Whether it can be stored. Without `what`, it is a metric's."""
        known, steps = self.figures.get(name), None if np.ndim(figure) == 0 else max(np.size(figure), 1)
        if isinstance(figure, str):
            reason = figure
        elif not known and not is_free_name(name, self._design, self.figures):
            reason = "a name must start with a letter, and have up to 60 letters, digits, spaces or any of _.+-"
        elif not known and len(self.figures) >= _MOST_FIGURES and what:
            reason = f"a store has room for {_MOST_FIGURES} figures of your own"
        elif known and (known.steps is None) != (steps is None):
            reason = "it is a number in some trials, and a curve in others"
        else:
            longest = steps and max(steps, (known and known.steps) or 0)
            self.figures[name] = OwnFigure(longest, "" if what else self._metrics[name].code.checksum)
            return True
        remedy = "" if what else "\nThe trials are kept. Mend it and submit again, which scores their stored images."
        self._say(what or f"[metrics] {name}", f"is not stored: {reason}.{remedy}")
        return False

    def _name_of_detail(self, name: str) -> str:
        known = self.figures.get(name)
        is_free = not known.checksum if known else is_free_name(name, self._design, self.figures)
        return name if is_free and name not in self._metrics else _PREFIX + name

    def _say(self, what: str, text: str) -> None:
        if what not in self._said and len(self._said) <= _MOST_FIGURES:
            self._said.add(what)
            note(f"{what} {text}")


def check_figures(plan: Plan) -> None:
    """Refuses a metric's name that is taken, and a goal that no trial can give."""
    design, where = plan.design, plan.sweep.path
    for name in plan.sweep.metrics:
        if not is_free_name(name, design, plan.sweep.metrics.keys() - {name}):
            raise InputError(f"{where}: [metrics] {name}: the results use that name, or cannot hold it. Give another.")
    known = [*(name for name, one in variables(design).items() if one.is_number), *plan.sweep.metrics]
    for label, variant in design.variants.items():
        # What a user's method returns shows only as it runs.
        if variant.search and not variant.checksum and (goal := variant.search.goal.figure) not in known:
            raise InputError(f"{where}: [method.{label}]: search: unknown goal {goal!r}. {suggest(goal, known)}")
