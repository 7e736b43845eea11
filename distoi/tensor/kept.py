"""A solved tensor that is kept for the user, as a plain N×N×N zarr array."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import dask.array
import numpy as np
import zarr

from distoi.support.errors import InputError
from distoi.support.location import Location
from distoi.tensor.layout import DTYPE

if TYPE_CHECKING:
    import xarray

_MODES = ("pixel_1", "pixel_2", "pixel_3")


@dataclass(frozen=True)
class KeptTensor:
    location: Location
    image_shape: tuple[int, int]
    chunks: tuple[int, ...]

    def create(self) -> None:
        zarr.create_array(
            self.location.zarr_store(),
            shape=(self.image_shape[0] * self.image_shape[1],) * 3,
            chunks=self.chunks,
            dtype=DTYPE,
            dimension_names=_MODES,
            attributes={"image_shape": list(self.image_shape)},
            overwrite=True,
        )

    def __setitem__(self, region: tuple[slice, ...], values: np.ndarray) -> None:
        self.location.appears("zarr.json")  # another machine may have made it just now
        zarr.open_array(self.location.zarr_store(), mode="r+")[region] = values


def open_tensor(path: "str | os.PathLike[str] | xarray.DataArray") -> "xarray.DataArray":
    """The tensor that NM kept with `keep_tensor`, as a lazy array. `path` is a trial's `tensor`.

    Its modes are `pixel_1`, `pixel_2` and `pixel_3`. Along each, `row_1`, `column_1` and so on place the pixels.
    """
    import xarray

    if isinstance(path, xarray.DataArray | np.ndarray):
        if path.size != 1:
            raise InputError(f"open_tensor: these are {path.size} trials. Pick one, as in results.tensor.sel(seed=0).")
        path = str(path.item())
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"open_tensor: a {type(path).__name__} is no path. Give a trial's `tensor`.")
    if not path:
        raise InputError("open_tensor: this trial kept no tensor. Run NM with keep_tensor = true.")
    location = Location(path)
    if not location.read("zarr.json") or location.read_json("zarr.json").get("node_type") != "array":
        raise InputError(f"{location}: not a kept tensor. Give the path in a trial's `tensor`.")
    array: Any = zarr.open_array(location.zarr_store(read_only=True), mode="r")
    places: dict[str, Any] = {}
    if shape := array.attrs.get("image_shape"):  # distoi 1.0 did not record it
        for number, mode in enumerate(_MODES, 1):
            rows, columns = np.divmod(np.arange(array.shape[0]), shape[1])
            places |= {f"row_{number}": (mode, rows), f"column_{number}": (mode, columns)}
    return xarray.DataArray(dask.array.from_zarr(array), places, _MODES, name="tensor")
