"""Giving stored trials the metrics that they lack, from their images. So a new or mended metric costs no solve."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from distoi.support.errors import RunError
from distoi.support.wording import counted, some
from distoi.sweep.design.backlog import Backlog
from distoi.sweep.design.plan import Plan
from distoi.sweep.design.trial import metrics_of
from distoi.sweep.figure_names import FigureNames
from distoi.sweep.store import schema
from distoi.sweep.store.lock import Lease
from distoi.sweep.store.writer import ResultArrays

_BATCH = 256


def rescore(arrays: ResultArrays, plan: Plan, names: FigureNames, lease: Lease, tell: Callable[[str], None]) -> None:
    """In this process."""
    if not (metrics := plan.sweep.metrics):
        return
    done, lacking = arrays["status"][...] == schema.DONE, {}
    for name, metric in metrics.items():
        if name in arrays.figures and arrays.figures[name].checksum != metric.code.checksum:
            arrays.drop_figure(name)
            del names.figures[name]
        is_blank = np.isnan(arrays[name][...]).reshape(*done.shape, -1).all(axis=-1) if name in arrays.figures else True
        if (cells := done & is_blank).any():
            lacking[name] = cells
    if not lacking:
        return
    backlog = Backlog(plan, arrays.design, ~np.logical_or.reduce(list(lacking.values())), {})
    if len(backlog):
        tell(f"Scoring {counted(len(backlog), 'stored trial')} by {some(lacking)}")
    trials, wanted = backlog.trials(math.inf, spread=None)[0], [metrics[name] for name in lacking]
    while batch := list(itertools.islice(trials, _BATCH)):
        if lease.stop_reason:
            raise RunError(lease.stop_reason)
        cells = np.array([[0 if isinstance(at, slice) else at for at in trial.cell] for trial in batch])
        stored = {
            name: arrays.take(name, cells) for name in ("reconstruction", "truth", "pixel_size") if name in arrays
        }
        scored = []
        for row, trial in enumerate(batch):
            figures = metrics_of(
                wanted, trial.case.problem, trial.seed, {name: one[row] for name, one in stored.items()}
            )
            scored.append((trial.cell, {name: one for name, one in figures.items() if names.admit(name, one)}))
        arrays.make_room(names.figures)
        arrays.put(scored, [name for name in lacking if name in arrays.figures])
