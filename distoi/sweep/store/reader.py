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
from distoi.sweep.store.schema import FORMAT

if TYPE_CHECKING:
    import xarray

#: Beside the arrays: the lock, the run's heartbeat, and a new layout while it is being built.
PRIVATE = ".distoi"
STAGED = f"{PRIVATE}/staged"
STAGED_IS_WHOLE = f"{PRIVATE}/staged.json"
UNFINISHED_FIGURES = f"{PRIVATE}/figures.json"
_LARGEST_EAGER_VARIABLE = 100e6


def current_arrays(store: Location) -> Location:
    """While a new layout is being copied into place, the staged copy is the whole one."""
    return store / STAGED if store.read(STAGED_IS_WHOLE) else store


def read_attributes(store: Location) -> dict[str, Any] | None:
    """None where there is no store."""
    try:
        # xarray saves in zarr's format 3, unless it is told otherwise.
        attributes = current_arrays(store).read_json(".zattrs") or (store.read_json("zarr.json") or {}).get(
            "attributes"
        )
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


def refuse_unless_store(store: Location, attributes: dict[str, Any] | None) -> dict[str, Any]:
    if attributes is None:
        raise InputError(f"{store}: not a distoi result store. Give the path that `distoi submit` printed.")
    return attributes


def store_of(given: "str | os.PathLike[str] | xarray.Dataset", caller: str) -> Location:
    """From its path, or from results that were opened from it."""
    address = given if isinstance(given, str | os.PathLike) else getattr(given, "encoding", {}).get("source")
    if address is None:
        raise InputError(f"{caller}: this {type(given).__name__} does not say which store it is from. Give its path.")
    return Location(address)


def open_results(store: str | os.PathLike[str]) -> "xarray.Dataset":
    """Open the results that a sweep has stored so far. The sweep may still be running.

    Parameters
    ----------
    store : path-like
        The store, as a path or an fsspec URL.

    Returns
    -------
    xarray.Dataset
        The results, with a dimension for each swept setting. :doc:`/reference/variables` lists them. Very large
        ones are loaded when they are used. Select a method as in ``results.sel(solver="map")``, since xarray's ``sel``
        takes the keyword ``method`` for itself.

    Raises
    ------
    InputError
        If there is no store of results there.

    Examples
    --------
    >>> results = distoi.open_results("m51.zarr")
    >>> results.snr.dims
    ('image', 'ratio', 'seed', 'method', 'isnr')
    >>> results.reconstruction.sel(image="m51", ratio=1, isnr=40, seed=0, solver="map").shape
    (8, 8)
    """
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


def _layout(store: Location, attributes: dict[str, Any] | None = None) -> tuple[Any, ...]:
    attributes = attributes or read_attributes(store) or {}
    return current_arrays(store).path, attributes.get("design"), attributes.get("layout")


class _FixedLayout(WrapperStore[Store]):
    """A variable that loads on use must not read a later layout's chunks under this one's coordinates."""

    opened: tuple[Location, tuple[Any, ...]] | None = None

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype, byte_range)
        if self.opened and await asyncio.to_thread(_layout, self.opened[0]) != self.opened[1]:
            raise InputError(f"{self.opened[0]}: was extended after these results were opened. Open them again.")
        return content


def _load(store: Location) -> "xarray.Dataset":
    import xarray

    from distoi.sweep.store.ordinary import made_ordinary

    attributes = refuse_unless_store(store, read_attributes(store))
    place = current_arrays(store)
    arrays = _FixedLayout(place.zarr_store(read_only=True))
    results = xarray.open_zarr(arrays, chunks=None, zarr_format=2 if place.read(".zattrs") else 3)
    # `status` first, so that whatever it calls done is in the variables read later.
    for name in sorted(results.data_vars, key=lambda name: name != "status"):
        if results[name].nbytes < _LARGEST_EAGER_VARIABLE:
            results.variables[name].load()
    results.attrs = read_attributes(store) or attributes  # last, so that it knows every run that those name
    results = made_ordinary(results, _LARGEST_EAGER_VARIABLE)
    arrays.opened = store, _layout(store, attributes)
    results.encoding["source"] = store.address
    return results
