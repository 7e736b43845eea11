"""Figures of a sweep over simulations. Dimensions that a figure has no use for become its facets."""

import itertools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.stats
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distoi.grid.simulation import Acquisition
from distoi.rasters.alignment import best_offset, shifted
from distoi.rasters.sources import display_name
from distoi.report.drawing import COLOUR_MAP, add_legend, panels, plain, series_style, unpadded
from distoi.support.errors import InputError
from distoi.sweep.store import schema
from distoi.sweep.store.labels import design_of, with_all_axes

_MOST_FACETS, _MOST_MOSAICS, _MOST_COLUMNS, _MOST_METHODS = 30, 6, 6, 6
Bars = tuple[np.ndarray, np.ndarray, np.ndarray]


def snr(results: xr.Dataset) -> Figure:
    """Mean SNR against a setting for each method, with bars of one standard deviation over seeds.

    The SNR is in dB. The setting is the ratio. If there is only one ratio, the numeric dimension with the most values
    takes its place. Further dimensions become panels.

    Parameters
    ----------
    results : xarray.Dataset
        The results of a sweep over simulations, whole or after ``.sel``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = distoi.figures.snr(results.sel(isnr=40))
    >>> figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()
    ('M/N', 'SNR (dB)')
    >>> figure.savefig("snr.png")
    """

    def bars(values: np.ndarray) -> Bars:
        spread = np.nanstd(values, axis=1, ddof=1)
        return np.nanmean(values, axis=1), spread, spread

    shift = " at the best shift" if "snr" in results and results["snr_at_best_shift"].min() == 1 else ""
    return _curves(results, lambda done: done["snr"], bars, f"SNR (dB){shift}")


def seconds(results: xr.Dataset) -> Figure:
    """Mean time of a trial, with bars from the least to the most.

    The time is in seconds, on a logarithmic axis. The setting and the panels are as in :func:`snr`.

    Parameters
    ----------
    results : xarray.Dataset
        The results of a sweep over simulations, whole or after ``.sel``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = distoi.figures.seconds(results.sel(ratio=1))
    >>> figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()
    ('isnr (dB)', 'time (s)')
    """

    def bars(values: np.ndarray) -> Bars:
        mean = np.nanmean(values, axis=1)
        return mean, (mean - np.nanmin(values, axis=1)).clip(0), (np.nanmax(values, axis=1) - mean).clip(0)

    return _curves(results, lambda done: done["seconds"], bars, "time (s)", logarithmic=True)


def differences(results: xr.Dataset) -> Figure:
    """Each method's SNR less the first method's on the same data, with the 95 % confidence interval of the mean.

    The differences are in dB and are paired by seed, and the interval is Student's. The setting and the panels are as
    in :func:`snr`.

    Parameters
    ----------
    results : xarray.Dataset
        The results of a sweep over simulations, whole or after ``.sel``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> distoi.figures.differences(results).axes[0].get_ylabel()
    'SNR less that of am (dB)'
    """

    def bars(values: np.ndarray) -> Bars:
        pairs = np.isfinite(values).sum(axis=1)
        half = scipy.stats.t.ppf(0.975, pairs - 1) * np.nanstd(values, axis=1, ddof=1) / np.sqrt(pairs)
        return np.nanmean(values, axis=1), half, half

    def paired(done: xr.Dataset) -> xr.DataArray:
        difference = done["snr"] - done["snr"].isel({"method": 0}, drop=True)
        return difference.where(done["method"] != first)

    first = simulated(results)["method"].values[0]
    figure = _curves(results, paired, bars, f"SNR less that of {plain(first, 24)} (dB)")
    for axes in figure.axes:
        axes.axhline(0, color="0.3", linewidth=0.8)
    return figure


def simulated(results: xr.Dataset) -> xr.Dataset:
    if "snr" not in results:
        raise InputError("this figure needs the results of a simulation. For observations, see distoi.figures.gallery.")
    return with_all_axes(results)


def _numeric_dimensions(results: xr.Dataset) -> list[str]:
    return [str(name) for name in results["status"].dims if name != "seed" and results[name].dtype.kind in "fi"]


def axis_label(results: xr.Dataset | xr.DataArray, name: str) -> str:
    units = results[name].attrs.get("units")
    return "M/N" if name == "ratio" else f"{name} ({units})" if units in ("mas", "dB") else name


def _across(results: xr.Dataset) -> str:
    """The ratio, unless it has one value and another numeric dimension has more. With no such one, the array."""
    usable = [name for name in _numeric_dimensions(results) if np.isfinite(results[name]).all()]
    if results.sizes.get("ratio", 0) > 1:
        return "ratio"
    return max(usable, key=lambda name: results.sizes[name], default="like")


def _facets(values: xr.DataArray, across: str) -> list[dict[str, int]]:
    """The positions, along the further dimensions, at which there is something to show."""
    filled = values.notnull().any([across, "seed", "method"])
    return [dict(zip(map(str, filled.dims), at, strict=True)) for at in np.argwhere(filled.values).tolist()]


def facet_title(results: xr.Dataset, facet: dict[str, int]) -> str:
    values = {name: results[name].values[at] for name, at in facet.items()}
    others = " ".join(f"{name}={value}" for name, value in values.items() if name != "image")
    return plain(f"{display_name(str(values['image']))}\n{others}".strip(), 44)


def _curves(
    results: xr.Dataset,
    quantity: Callable[[xr.Dataset], xr.DataArray],
    bars: Callable[[np.ndarray], Bars],
    label: str,
    logarithmic: bool = False,
) -> Figure:
    results = simulated(results)
    values = quantity(results[["snr", "seconds"]].where(results["status"] == schema.DONE))
    across = _across(results)
    facets, x = _facets(values, across), results[across].values
    if names := [plain(name, 20) for name in x if isinstance(name, str)]:
        x = np.arange(len(x))
    figure, grid = panels(len(facets), _MOST_FACETS, size=(4.2, 3.3) if len(facets) > 1 else (6, 4))
    for axes, facet in zip(grid, facets, strict=False):
        for number, by_seed in enumerate(values.isel(facet).transpose("method", across, "seed").values):
            with warnings.catch_warnings(action="ignore"):  # about points with one seed or none
                middle, below, above = bars(by_seed)
            if (shown := np.isfinite(middle)).any():
                drawn = axes.errorbar(
                    x[shown], middle[shown], [below[shown], above[shown]], capsize=3, **series_style(number)
                )
                drawn.lines[0].set_gid(str(results["method"].values[number]))
        axes.set(xlabel=axis_label(results, across), ylabel=label, yscale="log" if logarithmic else "linear")
        axes.set_xscale("log" if x.min() > 0 and x.max() > 30 * x.min() else "linear")
        axes.set_title(facet_title(results, facet), fontsize="medium")
        axes.grid(alpha=0.3)
        if names:
            axes.set_xticks(x, names)
    add_legend(figure)
    return figure


def _spaced(count: int, most: int) -> list[int]:
    return sorted(set(np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()))


def reconstructions(results: xr.Dataset) -> Figure:
    """The truth beside each method's best and median reconstruction, on one colour scale for each image.

    It shows the six best methods at most, at up to six values of the setting that :func:`snr` plots against.

    Parameters
    ----------
    results : xarray.Dataset
        The results of a sweep over simulations, whole or after ``.sel``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = distoi.figures.reconstructions(results.sel(isnr=40))
    >>> [label.get_text() for label in figure.axes[0].get_xticklabels()]
    ['truth', 'M/N = 0.5', 'M/N = 1']
    """
    results = simulated(results)
    across = _across(results)
    facets, means = _facets(results["snr"], across), results["snr"].mean(set(results["snr"].dims) - {"method"}).values
    finished = np.flatnonzero(~np.isnan(means))
    best = np.sort(finished[np.argsort(-means[finished], kind="stable")[:_MOST_METHODS]])
    facets.sort(key=lambda facet: [at for name, at in facet.items() if name != "image"])  # every image first
    width = min(2.6 * min(results.sizes[across], _MOST_COLUMNS) + 1.6, 10.5)  # a column may have a truth of its own
    figure, grid = panels(len(facets), _MOST_MOSAICS, columns=1, size=(width, 2.6 * max(len(best), 1) + 0.8))
    for axes, facet in zip(grid, facets, strict=False):
        _mosaic(axes, results.isel(facet | {"method": best}), across)
        axes.set_title(facet_title(results, facet).replace("\n", ", "), fontsize="medium")
    said = [f"the {len(best)} best of {len(finished)} methods"] * (len(finished) > len(best))
    said += [f"{_MOST_COLUMNS} of {results.sizes[across]} values of {across}"] * (results.sizes[across] > _MOST_COLUMNS)
    if said:
        figure.supxlabel(f"Only {' and '.join(said)}. Select from the results to draw the others.", fontsize="medium")
    return figure


def _mosaic(axes: Axes, results: xr.Dataset, across: str) -> None:
    columns, ranks = _spaced(results.sizes[across], _MOST_COLUMNS), ("best", "median")
    methods = np.flatnonzero(results["snr"].notnull().any([across, "seed"]))
    rows = list(itertools.product(methods, ranks))
    cells: dict[tuple[int, int], tuple[np.ndarray, np.ndarray, float]] = {}
    for (row, (method, rank)), (column, at) in itertools.product(enumerate(rows), enumerate(columns)):
        scores = results["snr"].isel({"method": method, across: at}).values
        if len(order := np.argsort(-scores)[: np.count_nonzero(~np.isnan(scores))]):
            cell = results.isel({"method": method, across: at, "seed": order[0 if rank == "best" else len(order) // 2]})
            truth, image = unpadded(cell["truth"].values), unpadded(cell["reconstruction"].values)
            if cell["snr_at_best_shift"] == 1:
                image = shifted(image, best_offset(image, truth))
            if "like" in results.coords:  # North is the last row, and belongs at the top
                truth, image = truth[::-1], image[::-1]
            cells[row, column] = truth, image, float(cell["snr"])

    unit = "flux per pixel"
    if len({truth.shape for truth, _, _ in cells.values()}) > 1:  # or the finer pixels would look darker
        cells = {at: (truth * truth.size, image * image.size, score) for at, (truth, image, score) in cells.items()}
        unit = "brightness over the field's mean"
    truths = [truth for truth, _, _ in cells.values()]
    one_truth = all(np.array_equal(truth, truths[0]) for truth in truths)
    scale: dict[str, Any] = {
        "cmap": COLOUR_MAP,
        "vmin": 0,
        "vmax": max(map(np.max, truths), default=1),
        "interpolation": "nearest",
    }

    def show(image: np.ndarray, row: int, slot: int) -> Any:
        width, height = 0.47 * np.array(image.shape[::-1]) / max(image.shape)
        return axes.imshow(image, extent=(slot - width, slot + width, row + height, row - height), **scale)

    names = [
        plain(value, 14) if isinstance(value, str) else f"{'M/N' if across == 'ratio' else across} = {value:g}"
        for value in results[across].values[columns]
    ]
    labels = ["truth", *names] if one_truth else [label for name in names for label in ("truth", name)]
    for (row, column), (truth, image, score) in cells.items():
        slot = column + 1 if one_truth else 2 * column + 1
        show(truth, row, 0 if one_truth else slot - 1)
        drawn = show(image, row, slot)
        axes.text(slot - 0.44, row + 0.43, f"{score:.1f} dB", color="white", fontsize="x-small")
    if cells:
        axes.figure.colorbar(drawn, ax=axes, label=unit, shrink=0.7, extend="max")
    axes.set_xticks(range(len(labels)), labels, fontsize="small")
    axes.set_yticks(
        range(len(rows)), [plain(f"{results['method'].values[method]}\n{rank}", 18) for method, rank in rows]
    )
    axes.set(xlim=(-0.5, len(labels) - 0.5), ylim=(len(rows) - 0.5, -0.5), frame_on=False)
    axes.tick_params(length=0)


def sampling(results: xr.Dataset) -> Figure:
    """How many of the measured products each frequency takes part in, for one seed at each ratio.

    It shows up to four ratios, in the Fourier plane. It is for simulated triple products, and not for a simulation
    with a real array's coverage.

    Parameters
    ----------
    results : xarray.Dataset
        The results of a sweep over simulations, whole or after ``.sel``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> [axes.get_title() for axes in distoi.figures.sampling(results).axes[:2]]
    ['M/N = 0.5, generic', 'M/N = 1, generic']
    """
    results, shared = simulated(results), design_of(results).shared
    if "ratio" not in shared.values:
        raise InputError(
            "this figure needs a simulation on a grid. For an array's coverage, see distoi inspect --plot."
        )
    finished = np.argwhere(results["snr"].notnull().any("ratio").values)
    ratios = results["ratio"].values[_spaced(results.sizes["ratio"], 4 * bool(len(finished)))]
    figure, grid = panels(len(ratios), 4, columns=4, size=(3.1, 2.8))
    for axes, ratio in zip(grid, ratios, strict=False):
        cell = results.isel(
            dict(zip([name for name in results["snr"].dims if name != "ratio"], finished[0], strict=True))
        )
        settings = {
            name: cell[name].item() if name in shared.swept else shared.values[name][0]
            for name in Acquisition.model_fields
            if name != "ratio" and name in shared.values
        }
        rows, columns = unpadded(cell["truth"].isel(ratio=0, missing_dims="ignore").values).shape
        try:
            triplets = Acquisition.parse(settings | {"ratio": ratio}, "").triplets((rows, columns), int(cell["seed"]))
        except InputError:  # a ratio kept from an earlier sweep file, and never run at this size
            axes.set_axis_off()
            continue
        counts = np.fft.fftshift(np.bincount(triplets.ravel(), minlength=rows * columns).reshape(rows, columns))
        extent = (-(columns // 2) - 0.5, (columns + 1) // 2 - 0.5, -(rows // 2) - 0.5, (rows + 1) // 2 - 0.5)
        figure.colorbar(axes.imshow(np.ma.masked_equal(counts, 0), origin="lower", extent=extent), ax=axes, shrink=0.7)
        axes.set(title=f"M/N = {ratio:g}, {settings['sampling']}", xlabel="frequency along x", ylabel="along y")
    return figure
