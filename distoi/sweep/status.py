"""Looking at a run, and stopping it, from another process."""

import time
from typing import Any

import numpy as np
import xarray as xr

from distoi.support.errors import InputError, RunError
from distoi.support.location import Location
from distoi.sweep.design.axes import Design
from distoi.sweep.store import schema
from distoi.sweep.store.labels import with_all_axes
from distoi.sweep.store.lock import last_run, request_cancel
from distoi.sweep.store.reader import open_results, read_attributes
from distoi.sweep.store.trial_table import failures_by_cause, planned_cells

_CANCEL_SECONDS = 60


def count_trials(results: xr.Dataset) -> dict[str, int]:
    """Of the trials in the sweep file as last submitted."""
    results = with_all_axes(results)
    planned = results["status"].values[planned_cells(results)]
    done, failed = int(np.sum(planned == schema.DONE)), int(np.sum(planned == schema.FAILED))
    return {"total": planned.size, "done": done, "failed": failed, "pending": planned.size - done - failed}


def open_whole(store: Location) -> xr.Dataset:
    """Refuses results that xarray has reduced, in which there are no longer trials to count or to list."""
    results = open_results(store.address)
    design = Design.from_json(results.attrs["design"])
    if lacking := [
        name for name in ("status", "error", "reconstruction", *design.axes) if name not in results.variables
    ]:
        raise InputError(f"{store}: was saved without `{lacking[0]}`. Give the store that it was made from.")
    return with_all_axes(results)


def read_status(store: Location) -> dict[str, Any]:
    created, run = read_attributes(store) is not None, last_run(store)
    running = run["state"] == "running"
    if created or run["state"] == "none":
        results = open_whole(store)
        counts = count_trials(results) | {"failures": failures_by_cause(results)}
    else:  # the run is only now creating the store
        total = run.get("total", 0)
        counts = {"total": total, "done": 0, "failed": 0, "pending": total, "failures": []}
    live = {
        name: run.get(name) if running else None
        for name in ("rate", "seconds_left", "workers", "activity", "dashboard", "page")
    }
    return counts | {"running": running, "state": run["state"], "reason": run.get("reason", "")} | live


def cancel(store: Location) -> bool:
    """Stop the run and wait for it to save. False if none was going."""
    if read_attributes(store) is None and last_run(store)["state"] == "none":
        open_results(store.address)  # says what is wrong with the path
    run = last_run(store)
    if run["state"] != "running":
        return False
    request_cancel(store, run)
    deadline = time.monotonic() + _CANCEL_SECONDS
    while (now := last_run(store))["state"] == "running" and now["token"] == run["token"]:
        if time.monotonic() > deadline:
            raise RunError(f"The run has not stopped. End process {run['pid']} on {run['host']}; the store is safe.")
        time.sleep(0.2)
    return True
