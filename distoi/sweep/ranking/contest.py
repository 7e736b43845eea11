"""A sweep's results as a contest: one figure, by candidate, problem and seed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from distoi.support.errors import InputError
from distoi.support.wording import suggest
from distoi.sweep.design.axes import Design
from distoi.sweep.design.goal import Goal, usual_goal
from distoi.sweep.design.sweep_file import KINDS
from distoi.sweep.store import schema
from distoi.sweep.store.copies import standing_cells
from distoi.sweep.store.labels import design_of, grid_of, searched_values, with_all_axes

_UNRANKED = ("status", "from_run", "is_copy", "snr_at_best_shift")


@dataclass(frozen=True)
class Contest:
    goal: Goal
    #: A row for each method at each of its settings, with None for one that it does not have.
    candidates: pd.DataFrame
    #: The same for the settings under [sweep].
    problems: pd.DataFrame
    #: NaN where a trial has not run or has failed, or gave no such figure.
    figures: np.ndarray
    has_run: np.ndarray
    has_failed: np.ndarray

    @classmethod
    def of(cls, results: xr.Dataset, goal: Goal) -> "Contest":
        """Results that no sweep made will do too, with the dimensions `method` and `seed`."""
        results = _whole(results)
        if goal.figure not in (known := rankable(results)):
            raise InputError(f"rank: the results have no number {goal.figure!r}. {suggest(goal.figure, known)}")
        dims = list(map(str, results["status"].dims))
        status, figures = results["status"].values, results[goal.figure].transpose(*dims).values.astype(float)
        labels = {name: results[name].values for name in dims}
        if "design" in results.attrs:
            design = design_of(results)
            shared, idle = design.shared.swept, design.idle_cells(grid := grid_of(results, design))
            standing = standing_cells(design, grid, status)
            status, figures = status.ravel()[standing], figures.ravel()[standing]
        else:
            shared = frozenset(name for kind in KINDS.values() for name in kind.settings.model_fields)
            idle = {name: np.zeros([1] * len(dims), bool) for name in dims}
        own = sorted((name for name in dims if name not in {*shared, "seed"}), key=lambda name: name != "method")
        posed = [name for name in dims if name in shared - {"seed"}]
        order = [dims.index(name) for name in (*own, *posed, "seed")]
        shape = [math.prod(len(labels[name]) for name in names) for names in (own, posed, ["seed"])]
        status, figures = (one.transpose(order).reshape(shape) for one in (status, figures))
        has_run = (status == schema.DONE) | (status == schema.FAILED)
        candidates = _distinct(own, labels, idle, has_run.any(axis=(1, 2)))
        problems = _distinct(posed, labels, idle, has_run.any(axis=(0, 2)))
        for name in design.searched if "design" in results.attrs else ():
            if name in results.coords:
                places = np.unravel_index(candidates.index, [len(labels[one]) for one in own])
                values = searched_values(results, design, name).set_dims({one: len(labels[one]) for one in own})
                candidates[name] = pd.Series(values.transpose(*own).values[places], candidates.index, object)
        kept = np.ix_(candidates.index, problems.index)
        figures, status = np.where(status == schema.DONE, figures, np.nan)[kept], status[kept]
        candidates, problems = candidates.reset_index(drop=True), problems.reset_index(drop=True)
        return cls(goal, candidates, problems, figures, has_run[kept], status == schema.FAILED)

    @property
    def has_figure(self) -> np.ndarray:
        """By candidate. One whose method gives no such figure at all takes no part, unless it failed throughout."""
        gives = pd.Series(~np.isnan(self.figures).all(axis=(1, 2)) | (self.has_failed == self.has_run).all(axis=(1, 2)))
        return gives.groupby(self.candidates["method"]).transform("any").to_numpy(bool)


def rankable(results: xr.Dataset) -> list[str]:
    """The variables that hold one number for each trial."""
    dims = set(results["status"].dims)
    numbers = (name for name, one in results.data_vars.items() if set(one.dims) == dims and one.dtype.kind in "fiub")
    return [str(name) for name in numbers if name not in _UNRANKED]


def goal_of(results: xr.Dataset, figure: str | None = None, direction: str | None = None) -> Goal:
    """By default that of the sweep's first search, or else the SNR, the validation score or χ², whichever it has."""
    variants = Design.from_json(results.attrs["design"]).variants if "design" in results.attrs else {}
    for search in (variant.search for variant in variants.values()):
        if search and search.goal.figure in results and figure in (None, search.goal.figure):
            return search.goal if direction is None else Goal.of(search.goal.figure, direction)
    usual = [name for name in (usual_goal(False), usual_goal(True), "chi2") if name in results]
    return Goal.of(figure or next((name for name in usual if results[name].notnull().any()), "snr"), direction)


def _whole(results: xr.Dataset) -> xr.Dataset:
    """With every dimension that a contest needs, and without the bootstrap's resamplings."""
    if lacking := [name for name in ("method", "seed") if name not in results.coords and name not in results.dims]:
        raise InputError(f"rank: the results have no `{lacking[0]}`. Give them before any mean is taken.")
    if "status" not in results:
        numbers = [one for one in results.data_vars.values() if {"method", "seed"} <= set(one.coords) | set(one.dims)]
        results = results.assign(status=xr.ones_like(min(numbers, key=lambda one: one.ndim), float))
    if "bootstrap" in results.dims and 0 in results["bootstrap"]:
        results = results.sel(bootstrap=[0])
    if "design" in results.attrs:
        if lacking := [name for name in Design.from_json(results.attrs["design"]).axes if name not in results.coords]:
            raise InputError(f"rank: the results have no `{lacking[0]}`. Give them before any mean is taken.")
        return with_all_axes(results)
    return results.expand_dims([name for name in ("method", "seed") if name not in results.dims])


def _distinct(
    names: list[str], labels: Mapping[str, np.ndarray], idle: Mapping[str, np.ndarray], is_wanted: np.ndarray
) -> pd.DataFrame:
    """Of the combinations along these dimensions, those that repeat no other, by their flat positions."""
    shape, dims = [len(labels[name]) for name in names], list(labels)
    table, is_kept = {}, is_wanted.copy()
    for name, places in zip(names, np.indices(shape).reshape(len(names), len(is_wanted)), strict=True):
        throughout = idle[name].all(axis=tuple(at for at, other in enumerate(dims) if other not in names))
        order = [sorted(names, key=dims.index).index(other) for other in names]
        is_idle = np.broadcast_to(np.transpose(throughout, order), shape).ravel()
        table[name], is_kept = _labels(labels[name][places], is_idle), is_kept & ~(is_idle & (places > 0))
    return pd.DataFrame(table, range(len(is_wanted)))[is_kept]


def _labels(values: np.ndarray, is_blank: np.ndarray) -> Any:
    return np.where(is_blank, np.array(None), values.astype(object)) if is_blank.any() else values
