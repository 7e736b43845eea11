"""Maps of a simulation's quality over each pair of numeric settings."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distoi.report.drawing import panels, plain
from distoi.report.simulation_figures import axis_label, facet_title, simulated
from distoi.sweep.design.axes import Design
from distoi.sweep.store.labels import design_of

USUAL_THRESHOLD = 10.0
_MOST_ROWS, _MOST_TICKS = 12, 12
_NO_PAIR = """A map needs two settings that each list several numbers.
For sparsity, give image = "spikes" and spikes = [2, 4, 8]."""
#: A method's position, the two dimensions of the map, and the positions along all the others.
Row = tuple[int, tuple[str, str], dict[str, int]]


def maps(results: xr.Dataset, threshold: float = USUAL_THRESHOLD) -> Figure:
    """Mean SNR over two settings, and the share of seeds above a threshold. A trial that failed counts as below it.

    Each method has these two maps for each pair of numeric settings that were swept.

    Parameters
    ----------
    results : xarray.Dataset
        The results of a sweep over simulations, whole or after ``.sel``.
    threshold : float, default 10
        The SNR in dB above which a reconstruction counts as a success.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = distoi.figures.maps(results.sel(solver="map"), threshold=12)
    >>> [axes.get_ylabel() for axes in figure.axes[2:]]
    ['mean SNR (dB)', 'share of seeds above 12 dB']
    """
    results = simulated(results)
    rows, ran = _map_rows(results), results["status"].notnull().sum("seed")
    mean, share = results["snr"].mean("seed"), (results["snr"] > threshold).sum("seed") / ran.where(ran > 0)
    finite = mean.where(np.isfinite(mean)).isel({"method": sorted({row[0] for row in rows}) or slice(None)})
    why_none = _NO_PAIR if ran.any() else "No trial has finished."
    figure, grid = panels(2 * len(rows), 2 * _MOST_ROWS, columns=2, size=(5.0, 3.6), if_none=why_none)
    for (method, pair, facet), left, right in zip(rows, grid[::2], grid[1::2], strict=False):
        at = facet | {"method": method}
        _draw(
            left, mean.isel(at).transpose(*pair), "mean SNR (dB)", "{:.1f}", (float(finite.min()), float(finite.max()))
        )
        _draw(right, share.isel(at).transpose(*pair), f"share of seeds above {threshold:g} dB", "{:.0%}", (0, 1))
        label = str(results["method"].values[method])
        shown = {name: place for name, place in facet.items() if design_of(results).varies(label, name)}
        for axes in (left, right):
            axes.set_title(f"{plain(label, 30)}: {facet_title(results, shown)}", fontsize="medium")
    return figure


def _map_rows(results: xr.Dataset) -> list[Row]:
    """Every map that has something to show, those at the first value of the other settings first."""
    design, rows = design_of(results), list[Row]()
    for method, label in enumerate(map(str, results["method"].values)):
        ran = results["status"].isel({"method": method}, drop=True).notnull().any("seed")
        names = [
            name for name in map(str, ran.dims) if design.varies(label, name) and _is_numeric(results[name], design)
        ]
        for across, down in itertools.combinations(names, 2):
            filled = ran.any([across, down])
            for place in np.argwhere(filled.values).tolist():
                facet = dict(zip(map(str, filled.dims), place, strict=True))
                if not any(at for name, at in facet.items() if not design.varies(label, name)):
                    rows.append((method, (down, across), facet))
    return sorted(rows, key=lambda row: sum(row[2].values()))


def _is_numeric(labels: xr.DataArray, design: Design) -> bool:
    """A word such as "auto" may stand among the numbers."""
    return len(labels) > 1 and sum(type(value) in (int, float) for value in design.axes[str(labels.name)]) > 1


def _draw(axes: Axes, values: xr.DataArray, label: str, form: str, limits: tuple[float, float]) -> None:
    """The cells are all alike, however the values are spaced."""
    drawn: Any = axes.imshow(values, "viridis", aspect="auto", origin="lower", vmin=limits[0], vmax=limits[1])
    axes.figure.colorbar(drawn, ax=axes, label=label)
    for axis, name in zip((axes.yaxis, axes.xaxis), map(str, values.dims), strict=True):
        ticks = np.arange(0, values.sizes[name], -(-values.sizes[name] // _MOST_TICKS))
        axis.set_ticks(
            ticks,
            [plain(value, 10) if isinstance(value, str) else f"{value:g}" for value in values[name].values[ticks]],
        )
        axis.set_label_text(axis_label(values, name))
    for (row, column), value in np.ndenumerate(values.values) if max(values.shape) <= _MOST_TICKS else ():
        if not np.isnan(value):
            ink = "black" if drawn.norm(value) > 0.6 else "white"
            axes.text(column, row, form.format(value), ha="center", va="center", color=ink, fontsize="small")
