"""A sky's epochs as an xarray Dataset."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from distoi.imaging.sky_series import SkySeries

if TYPE_CHECKING:
    import xarray


def epochs_of(
    series: SkySeries, on_sky: Callable[[np.ndarray, str], "xarray.DataArray"], resolution: float
) -> "xarray.Dataset":
    """`on_sky` gives a plane its coordinates and its name."""
    import xarray

    epochs, parts = series.epochs, series.epochs[0].components
    planes = {"image": [one.whole for one in epochs], "extended": [one.extended for one in epochs]}
    planes["error"] = [one.error_map.errors for one in epochs if one.error_map]
    found = xarray.Dataset(
        {name: xarray.concat([on_sky(one, name) for one in own], "time") for name, own in planes.items() if own}
    )
    if "error" in found:
        found["error"].attrs["resolution"] = resolution
    for name in ("chi2_vis2", "chi2_t3phi"):
        found[name] = "time", [one.points.chi2.get(name, np.nan) for one in epochs]
    found["share_used"] = "time", [one.points.share_used for one in epochs]
    found["verdict"] = "time", [one.verdict for one in epochs]
    for name, unit in {name: part.units[name] for part in parts for name in part.values}.items():
        label = f"{name}_offset" if name in found.coords else name  # East and North are the images' axes
        for ending, kept in (("", "values"), ("_error", "errors")):
            numbers = [[getattr(part, kept).get(name, np.nan) for part in one.components] for one in epochs]
            found[label + ending] = ("time", "component"), numbers, {"units": unit} if unit else {}
    mjd = np.array([one.mjd for one in epochs])
    times = np.datetime64("1858-11-17", "ms") + (86_400_000 * mjd).astype("timedelta64[ms]")
    return found.assign_coords(time=times, mjd=("time", mjd), kind=("component", [one.kind for one in parts]))
