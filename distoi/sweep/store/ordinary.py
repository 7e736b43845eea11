"""Turning a store's arrays into a Dataset on which all of xarray works."""

import numpy as np
import pandas as pd
import xarray as xr

from distoi.sweep.design.axes import Design
from distoi.sweep.store import schema
from distoi.sweep.store.copies import copied_cells
from distoi.sweep.store.labels import design_of, grid_of
from distoi.sweep.store.mixed_labels import mixed_labels

_TEXTS_AT_ONCE = 100_000


def made_ordinary(results: xr.Dataset, most_bytes: float) -> xr.Dataset:
    """It may be a part of some results that xarray has saved. Images of more than so many bytes are not read."""
    if "data" in results.dims and "reconstruction" in results and results["reconstruction"].nbytes < most_bytes:
        results = _cropped(results)
    for name, variable in list(results.variables.items()):
        if variable.dtype.kind == "T":  # NumPy's own text has no NaN, which `where` and `reindex` need
            results[name] = variable.copy(data=_as_objects(variable.values))
    if schema.IS_COPY not in results and "status" in results and "method" in results.dims:  # up to 1.1.0
        design, status = design_of(results), results["status"]
        copies = copied_cells(design, grid_of(results, design), status.values)
        results[schema.IS_COPY] = status.dims, copies.astype(np.float32), dict(schema.IS_COPY_ATTRIBUTES)
    for name, values in Design.from_json(results.attrs["design"]).axes.items():
        if name in results.xindexes and len({isinstance(value, str) for value in values}) > 1:
            index = xr.indexes.PandasIndex(mixed_labels(results[name].values), name, results[name].dtype)
            results = results.assign_coords(
                xr.Coordinates(index.create_variables({name: results.variables[name]}), {name: index})
            )
    results = results.set_coords(
        [name for name in Design.from_json(results.attrs["design"]).searched if name in results]
    )
    for variable in results.variables.values():  # this store's codecs would be refused by a store of another format
        variable.encoding = {key: value for key, value in variable.encoding.items() if key == "preferred_chunks"}
    # `method` is a keyword of `.sel` itself, so the same labels go under a second name, which `.sel` indexes on use.
    # A standing index would keep its old order when xarray aligns the data by `method`, and so mislabel them.
    return results.assign_coords(solver=("method", results["method"].values)) if "method" in results.dims else results


def _cropped(results: xr.Dataset) -> xr.Dataset:
    """Where workers choose the fields, the store has room for the widest. Here it keeps that of the widest chosen."""
    images = results["reconstruction"]
    if images.dims[-2:] != ("y", "x") or not (held := images.notnull().any(images.dims[:-2]).values).any():
        return results
    return results.isel(y=slice(held.any(axis=1).sum()), x=slice(held.any(axis=0).sum()))


def _as_objects(texts: np.ndarray) -> np.ndarray:
    """Equal texts share one object, or a million cells would each hold their own."""
    flat, objects = texts.ravel(), np.full(texts.size, "", object)
    for start in range(0, texts.size, _TEXTS_AT_ONCE):
        part = slice(start, start + _TEXTS_AT_ONCE)
        if (flat[part] != "").any():
            codes, distinct = pd.factorize(flat[part].astype(object))
            objects[part] = distinct[codes]
    return objects.reshape(texts.shape)
