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
    """Open the tensor that the method NM kept with ``keep_tensor``, without loading it.

    See :doc:`/guides/large-nm`.

    Parameters
    ----------
    path : path-like or xarray.DataArray
        The tensor's path, or one trial's ``tensor`` in a sweep's results, as in ``results.tensor.sel(seed=0)``.

    Returns
    -------
    xarray.DataArray
        A Dask array of N×N×N values, for an image of N pixels. Its dimensions are ``pixel_1``, ``pixel_2`` and
        ``pixel_3``. The coordinates ``row_1``, ``column_1`` and so on give each pixel's place in the image.

    Raises
    ------
    InputError
        If the path holds no tensor, or stands for several trials.

    Examples
    --------
    >>> data = distoi.simulate(distoi.load_image("m51", size=4), ratio=1)
    >>> result = distoi.reconstruct(data, "nm", keep_tensor=True, scratch="scratch")
    >>> tensor = distoi.open_tensor(result.details["tensor"])
    >>> tensor.shape
    (16, 16, 16)

    Its sum over two dimensions is an image:

    >>> summed = tensor.sum(["pixel_2", "pixel_3"]).compute()
    >>> summed.set_index(pixel_1=["row_1", "column_1"]).unstack().shape
    (4, 4)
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
