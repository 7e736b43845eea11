"""What a store holds of a plan, kept in memory as a run saves it, for the dashboard's page."""

import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from distoi.support.errors import note
from distoi.sweep.design.backlog import PendingTrial
from distoi.sweep.design.plan import Plan
from distoi.sweep.design.trial import Record
from distoi.sweep.previews import Curves, latest_images
from distoi.sweep.store import schema
from distoi.sweep.store.copies import copied_cells, listed_cells
from distoi.sweep.store.trial_table import cause_of
from distoi.sweep.store.writer import ResultArrays

_MOST_CAUSES = 10
# Summing up may take a fiftieth of the submitter's time.
_REST_FACTOR, _LONGEST_REST = 50, 5.0


class Tally:
    def __init__(self, arrays: ResultArrays, plan: Plan) -> None:
        design, self._labels = arrays.design, list(plan.design.variants)
        self._design, self._status = design, arrays["status"][...]
        listed = listed_cells(plan.design, design, design.axes)
        self._counted = listed & ~copied_cells(design, design.axes, self._status)
        self._curves = Curves(design, self._labels, listed)
        self._scores = arrays[self._curves.variable][...]
        self._errors = np.full(design.shape, "", object)
        if (has_failed := self._status == schema.FAILED).any():
            self._errors[has_failed] = arrays["error"][...][has_failed]
        self._latest: dict[str, tuple[PendingTrial, Record]] = {}
        self._has_news, self._rests_until, self._has_failed_to_draw = True, 0.0, False

    @property
    def done(self) -> np.ndarray:
        return self._status == schema.DONE

    def add(self, saved: Sequence[tuple[PendingTrial, Record]]) -> None:
        for trial, record in saved:
            if record.failed:
                self._status[trial.cell], self._errors[trial.cell] = schema.FAILED, record.values["error"]
            else:
                self._status[trial.cell] = schema.DONE
                self._scores[trial.cell] = record.values.get(self._curves.variable, np.nan)
                self._latest[trial.case.label] = trial, record
        self._has_news = True

    def news(self, now: bool = False) -> dict[str, Any]:
        """All that the page shows of the store, or nothing if that has not changed or is not yet due."""
        started = time.monotonic()
        if not self._has_news or (started < self._rests_until and not now):
            return {}
        clock = time.thread_time()
        methods = [{"name": label} | self._counts(label) for label in self._labels]
        news: dict[str, Any] = {name: sum(one[name] for one in methods) for name in ("total", "done", "failed")}
        news |= {"methods": methods} | self._failures() | self._pictures()
        self._has_news, self._rests_until = (
            False,
            started + min(_REST_FACTOR * (time.thread_time() - clock), _LONGEST_REST),
        )
        return news

    def _pictures(self) -> dict[str, Any]:
        latest = [self._latest[label] for label in self._labels if label in self._latest]
        try:
            return {"plot": self._curves.of(self._scores, self.done), "images": latest_images(self._design, latest)}
        except Exception as error:  # no picture is worth a night's computing
            if not self._has_failed_to_draw:
                note(f"The page of sweeps cannot draw these results ({type(error).__name__}: {error}).")
            self._has_failed_to_draw = True
            return {}

    def _counts(self, label: str) -> dict[str, Any]:
        cells = self._design.cells_of(label)
        status = self._status[cells][self._counted[cells]]
        done, failed = (int(np.count_nonzero(status == value)) for value in (schema.DONE, schema.FAILED))
        return {"total": status.size, "done": done, "failed": failed}

    def _failures(self) -> dict[str, Any]:
        cells = np.flatnonzero(self._counted & (self._status == schema.FAILED))
        errors = self._errors.ravel()[cells].tolist()
        causes = list(map(cause_of, errors))
        counts = Counter(causes)
        rows = [(count, causes.index(cause)) for cause, count in counts.most_common(_MOST_CAUSES)]
        failures = [{"count": count, "error": errors[at], "example": self._words(cells[at])} for count, at in rows]
        return {"failures": failures, "more_failures": len(counts) - len(rows)}

    def _words(self, position: int) -> str:
        cell = np.unravel_index(position, self._design.shape)
        values = {name: listed[at] for (name, listed), at in zip(self._design.axes.items(), cell, strict=True)}
        idle = self._design.idle(str(values["method"]), values)
        return " ".join(f"{name}={value}" for name, value in values.items() if name not in idle)
