"""A sweep's results as a table with one row for each trial."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from distoi.sweep.design.axes import Design
from distoi.sweep.store import schema


def design_of(results: xr.Dataset) -> Design:
    return Design.from_json(results.attrs["design"])


def with_all_axes(results: xr.Dataset) -> xr.Dataset:
    """With a dimension of length 1 again wherever `.sel` picked a single value."""
    axes = list(design_of(results).axes)
    if not (picked := [name for name in axes if name not in results.dims]):
        return results
    return results.expand_dims(picked).transpose(*axes, ...)


def image_at(results: xr.Dataset, position: Any, name: str = "reconstruction") -> np.ndarray:
    """The reconstruction, or another variable with axes of its own, of a row of `trial_table`, by its index."""
    results = with_all_axes(results)
    return results[name][np.unravel_index(position, results["status"].shape)].values


def trial_table(results: xr.Dataset, cells_wanted: np.ndarray | bool = True) -> pd.DataFrame:
    """The trials that ran. A dimension along which a method's result merely repeats is blank for it.

    The index is the position in the flattened `status` array.
    """
    results = with_all_axes(results)
    design, status = design_of(results), results["status"]
    names = [str(name) for name, variable in results.data_vars.items() if set(variable.dims) == set(status.dims)]
    ran = np.flatnonzero(status.notnull().values & cells_wanted)
    cells = dict(zip(status.dims, np.unravel_index(ran, status.shape), strict=True))
    table = pd.DataFrame(index=ran)
    for name in design.axes:
        labels = results[name].values  # as objects, the rows share their text
        table[name] = (labels.astype(object) if labels.dtype.kind == "U" else labels)[cells[name]]
    for name in names:
        table[name] = results[name].transpose(*status.dims).values.ravel()[ran]
    repeated = np.zeros(len(table), bool)
    for name in design.axes:
        constant = table["method"].isin([label for label in design.variants if not design.varies(label, name)])
        if constant.any():
            repeated |= constant.to_numpy() & (cells[name] > 0)
            table[name] = table[name].astype(object).where(~constant, None)
    table["status"] = np.array(["failed", "done"], object)[(table["status"] == schema.DONE).to_numpy(int)]
    return table[~repeated]


def planned_cells(results: xr.Dataset) -> np.ndarray:
    """Marks one cell for each trial of the sweep file as last submitted."""
    plan, stored = Design.from_json(results.attrs["plan"]), design_of(results)
    planned = np.zeros(stored.shape, bool)
    for label in plan.variants:
        planned[plan.first_cells(label, stored)] = True
    return planned


def settings_text(row: dict[str, object]) -> str:
    return " ".join(f"{name}={value}" for name, value in row.items() if not pd.isna(value))


def failures_by_cause(results: xr.Dataset) -> list[dict[str, object]]:
    """Most frequent first. Errors that differ only in their numbers share a cause."""
    if not (has_failed := results["status"].values == schema.FAILED).any():
        return []
    failed = trial_table(results, planned_cells(results) & has_failed)
    axes = list(design_of(results).axes)
    causes = failed["error"].astype(str).str.replace(r"[-+]?\d[\d.e+-]*", "#", regex=True)
    groups = sorted((group for _, group in failed.groupby(causes)), key=len, reverse=True)
    return [
        {
            "count": len(group),
            "error": group["error"].iloc[0],
            "example": settings_text(group[axes].iloc[0].to_dict()),
        }
        for group in groups
    ]
