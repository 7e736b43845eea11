"""The design behind a Dataset, which xarray may since have selected from, joined to others or transposed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from distoi.sweep.design.axes import Design, Grid, Settings, Value, Variant


def design_of(results: xr.Dataset) -> Design:
    """The store's, widened by any values, methods and dimensions that were joined to it."""
    design = Design.from_json(results.attrs["design"])
    if not (joined := joined_values(results, design)):
        return design

    def widened(settings: Settings, names: frozenset[str]) -> Settings:
        more = {name: (*settings.values.get(name, ()), *joined[name]) for name in names & joined.keys()}
        return Settings({**settings.values, **more}, settings.swept | names)

    added = frozenset(joined.keys() - design.axes.keys())
    shared = widened(design.shared, design.shared.swept | added)
    variants = {
        label: replace(
            old, settings=widened(old.settings, old.settings.swept), seeds=old.seeds + joined.get("seed", ())
        )
        for label, old in design.variants.items()
    }
    grid = grid_of(results, design)
    for label in map(str, joined.get("method", ())):
        own = [name for name in grid.keys() - shared.swept - {"method"} if _varies(results, label, name)]
        settings = Settings({name: tuple(grid[name]) for name in own}, frozenset(own))
        variants[label] = Variant(label, settings, shared.values["seed"])
    return Design(shared, variants, design.inputs)


def joined_values(results: xr.Dataset, design: Design) -> dict[str, tuple[Value, ...]]:
    """By dimension, those that the design does not know."""
    found = {
        name: tuple(value for value in values if value not in design.positions.get(name, ()))
        for name, values in grid_of(results, design).items()
    }
    return {name: values for name, values in found.items() if values}


def grid_of(results: xr.Dataset, design: Design) -> Grid:
    """The values along the dimensions of `status`, as a sweep file gives them, and not as the text of a mixed one."""
    grid = {}
    for name in map(str, results["status"].dims if "status" in results else ()):
        labels = results[name].values.tolist()
        if labels and isinstance(labels[0], str):
            meanings = {str(value): value for value in design.axes.get(name, ())}
            labels = [meanings.get(label, label) for label in labels]
        grid[name] = labels
    return grid


def searched_values(results: xr.Dataset, design: Design, name: str) -> xr.Variable:
    """By method and point, as a sweep file would give them, and None for a method that has no such option."""
    stored = results[name].variable
    kinds = {type(value) for span in design.spans[name] for value in span.extremes}
    meant = kinds.pop() if len(kinds) == 1 else lambda value: value
    values = [None if value == "" or pd.isna(value) else meant(value) for value in stored.values.ravel().tolist()]
    return xr.Variable(stored.dims, np.array(values, object).reshape(stored.shape))


def with_all_axes(results: xr.Dataset) -> xr.Dataset:
    """In the store's order, and with a dimension of length 1 again wherever `.sel` picked a single value."""
    stored = Design.from_json(results.attrs["design"]).axes
    picked = [name for name in stored if name not in results.dims]
    whole = results.expand_dims(picked) if picked else results
    axes = tuple(design_of(whole).axes)
    return whole if not picked and whole["status"].dims == axes else whole.transpose(*axes, ...)


def _varies(results: xr.Dataset, label: str, dimension: str) -> bool:
    """A joined method has only its marks to tell."""
    if "is_copy" not in results:
        return True
    return bool((results["is_copy"].sel({"method": label}).isel({dimension: slice(1, None)}) == 0).any())
