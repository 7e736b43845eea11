"""A sweep's results as a table with one row for each trial."""

import functools
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from distoi.sweep.design.axes import Design
from distoi.sweep.store import schema
from distoi.sweep.store.copies import copied_cells, listed_cells
from distoi.sweep.store.labels import design_of, grid_of, joined_values, searched_values, with_all_axes


def image_at(results: xr.Dataset, position: Any, name: str = "reconstruction") -> np.ndarray:
    """The reconstruction, or another variable with axes of its own, of a row of `trial_table`, by its index."""
    results = with_all_axes(results)
    return results[name][np.unravel_index(position, results["status"].shape)].values


def trial_table(results: xr.Dataset, cells_wanted: np.ndarray | bool = True) -> pd.DataFrame:
    """The trials that ran, each once. A dimension that has no effect on a trial is blank for it.

    The index is the position in the flattened `status` array.
    """
    results = with_all_axes(results)
    design, status = design_of(results), results["status"]
    grid = grid_of(results, design)
    names = [str(name) for name, variable in results.data_vars.items() if set(variable.dims) == set(status.dims)]
    ran = np.flatnonzero(status.notnull().values & cells_wanted & ~copied_cells(design, grid, status.values))
    cells, table = np.unravel_index(ran, status.shape), pd.DataFrame(index=ran)
    for (name, idle), places in zip(design.idle_cells(grid).items(), cells, strict=True):
        labels = results[name].values  # as objects, the rows share their text
        table[name] = (labels.astype(object) if labels.dtype.kind == "U" else labels)[places]
        if (is_blank := np.broadcast_to(idle, status.shape)[cells]).any():
            table[name] = table[name].astype(object).where(~is_blank, None)
    for name in (name for name in design.searched if name in results.coords):
        values = searched_values(results, design, name).set_dims(status.sizes).transpose(*status.dims).values[cells]
        table[name] = pd.Series(values, ran, object)
    for name in names:
        if name != "is_copy":
            table[name] = results[name].transpose(*status.dims).values.ravel()[ran]
    table["status"] = np.array(["failed", "done"], object)[(table["status"] == schema.DONE).to_numpy(int)]
    return table


def planned_cells(results: xr.Dataset) -> np.ndarray:
    """Marks one cell for each trial of the sweep file as last submitted. The results have all their axes."""
    design, status = design_of(results), results["status"].values
    grid = grid_of(results, design)
    planned = listed_cells(Design.from_json(results.attrs["plan"]), design, grid)
    if joined_values(results, Design.from_json(results.attrs["design"])):  # no one file lists these
        planned |= ~np.isnan(status)
    return planned & ~copied_cells(design, grid, status)


def settings_text(row: dict[str, object]) -> str:
    return " ".join(f"{name}={value}" for name, value in row.items() if not pd.isna(value))


@functools.lru_cache(maxsize=10_000)
def cause_of(error: str) -> str:
    """Errors that differ only in their numbers share a cause."""
    return re.sub(r"[-+]?\d[\d.e+-]*", "#", error)


def failures_by_cause(results: xr.Dataset) -> list[dict[str, object]]:
    """Most frequent first."""
    results = with_all_axes(results)
    if not (has_failed := results["status"].values == schema.FAILED).any():
        return []
    failed = trial_table(results, planned_cells(results) & has_failed)
    axes = list(design_of(results).axes)
    causes = failed["error"].astype(str).map(cause_of)
    groups = sorted((group for _, group in failed.groupby(causes)), key=len, reverse=True)
    return [
        {
            "count": len(group),
            "error": group["error"].iloc[0],
            "example": settings_text(group[axes].iloc[0].to_dict()),
        }
        for group in groups
    ]
