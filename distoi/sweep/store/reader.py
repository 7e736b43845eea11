"""Reading a result store."""

import asyncio
import json
import os
import time
from typing import TYPE_CHECKING, Any

from zarr.abc.store import Store
from zarr.storage import WrapperStore

from distoi.support.errors import InputError
from distoi.support.location import Location
from distoi.sweep.design.axes import Design
from distoi.sweep.store.schema import FORMAT

if TYPE_CHECKING:
    import xarray

#: Beside the arrays: the lock, the run's heartbeat, and a new layout while it is being built.
PRIVATE = ".distoi"
STAGED = f"{PRIVATE}/staged"
STAGED_IS_WHOLE = f"{PRIVATE}/staged.json"
_LARGEST_EAGER_VARIABLE = 100e6


def current_arrays(store: Location) -> Location:
    """While a new layout is being copied into place, the staged copy is the whole one."""
    return store / STAGED if store.read(STAGED_IS_WHOLE) else store


def read_attributes(store: Location) -> dict[str, Any] | None:
    """None where there is no store."""
    try:
        attributes = current_arrays(store).read_json(".zattrs")
    except json.JSONDecodeError:
        raise InputError(f"{store}: its .zattrs file is damaged. Restore it from a copy.") from None
    except Exception as error:  # every remote file system has errors of its own
        raise InputError(f"{store}: cannot be read ({error}). Check the path and your access to it.") from None
    if attributes is None or "distoi_format" not in attributes:
        return None
    if attributes["distoi_format"] > FORMAT:
        raise InputError(
            f"{store}: has format {attributes['distoi_format']}, and this distoi reads up to {FORMAT}. Upgrade distoi."
        )
    return attributes


def open_results(store: str | os.PathLike[str]) -> "xarray.Dataset":
    """A sweep's results so far, from a path or an fsspec URL. Very large variables load on use."""
    location = Location(store)
    for _ in range(5):  # an extension may replace the arrays while they are read
        before = _layout(location)
        try:
            results = _load(location)
        except Exception:
            if _layout(location) == before:
                raise
        else:
            if _layout(location) == before:
                return results
        time.sleep(0.5)
    raise InputError(f"{location}: is being rewritten. Try again in a moment.")


def _layout(store: Location) -> tuple[str, Any]:
    return current_arrays(store).path, (read_attributes(store) or {}).get("design")


class _FixedLayout(WrapperStore[Store]):
    """A variable that loads on use must not read a later layout's chunks under this one's coordinates."""

    opened: tuple[Location, tuple[str, Any]] | None = None

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype, byte_range)
        if self.opened and await asyncio.to_thread(_layout, self.opened[0]) != self.opened[1]:
            raise InputError(f"{self.opened[0]}: was extended after these results were opened. Open them again.")
        return content


def _cropped(results: "xarray.Dataset") -> "xarray.Dataset":
    """Where workers choose the fields, the store has room for the widest. Here it keeps that of the widest chosen."""
    images = results["reconstruction"]
    if images.nbytes >= _LARGEST_EAGER_VARIABLE or not (held := images.notnull().any(images.dims[:-2]).values).any():
        return results
    return results.isel(y=slice(held.any(axis=1).sum()), x=slice(held.any(axis=0).sum()))


def _load(store: Location) -> "xarray.Dataset":
    import xarray

    from distoi.sweep.store.mixed_labels import mixed_labels

    if read_attributes(store) is None:
        raise InputError(f"{store}: not a distoi result store. Give the path that `distoi submit` printed.")
    arrays = _FixedLayout(current_arrays(store).zarr_store(read_only=True))
    results = xarray.open_zarr(arrays, chunks=None, zarr_format=2)
    results["status"].load()  # first, so that whatever it calls done is in the variables read later
    for variable in results.data_vars.values():
        if variable.nbytes < _LARGEST_EAGER_VARIABLE:
            variable.load()
    if "data" in results.dims:
        results = _cropped(results)
    arrays.opened = store, (current_arrays(store).path, results.attrs["design"])
    for name, values in Design.from_json(results.attrs["design"]).axes.items():
        if len({isinstance(value, str) for value in values}) > 1:
            index = xarray.indexes.PandasIndex(mixed_labels(results[name].values), name, results[name].dtype)
            results = results.assign_coords(
                xarray.Coordinates(index.create_variables({name: results[name]}), {name: index})
            )
    for variable in results.variables.values():  # this store's codecs would be refused by a store of another format
        variable.encoding = {key: value for key, value in variable.encoding.items() if key == "preferred_chunks"}
    # `method` is a keyword of `.sel` itself, so the same labels go under a second name, which `.sel` indexes on use.
    # A standing index would keep its old order when xarray aligns the data by `method`, and so mislabel them.
    results = results.assign_coords(solver=("method", results["method"].values))
    results.encoding["source"] = store.address
    return results
