"""Observations as they were read: the coverage, the V² and the closure phases."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distoi.oifits.observations import MAS, Observations
from distoi.report.drawing import new_figure, plain
from distoi.support.wording import some

_MOST_POINTS, _EXTREMES = 5000, 20
#: Below this, a linear scale would hide the outer lobes.
FAINT_VIS2 = 0.02
MEGA_WAVELENGTHS = 1e-6 / MAS


def data_figure(data: Observations) -> Figure:
    """The coverage, the V² and the closure phases, coloured by wavelength."""
    figure = new_figure(16, 5)
    coverage, *panels = figure.subplots(1, 3, width_ratios=(1, 1.15, 1.15))
    colours = _draw_coverage(coverage, data)
    for axes, (_, name, across, points, frequency) in zip(panels, _series(data), strict=True):
        axes.set(title=name if len(points) else f"no {name}", xlabel=across, ylabel=name)
        shown = _thinned(len(points))
        if len(shown) < len(points):
            axes.set_title(f"{name}: {len(shown):,} of {len(points):,} points, and the extremes")
            shown = np.union1d(shown, np.argsort(points["value"])[np.r_[:_EXTREMES, -_EXTREMES:0]])
        x, values = frequency[shown], points["value"][shown]
        values = values if points is data.vis2 else (values + 180) % 360 - 180
        axes.scatter(x, values, 6, 1e6 * points["wavelength"][shown], cmap=colours.cmap, norm=colours.norm, zorder=3)
        if points is data.vis2 and len(values) and (faintest := np.percentile(np.abs(values), 10)) < FAINT_VIS2:
            axes.set_yscale("symlog", linthresh=10.0 ** np.ceil(np.log10(max(faintest, 1e-6))))
        axes.set(xlim=(0, axes.get_xlim()[1]), ylim=axes.get_ylim())  # so that a wild error bar hides nothing
        axes.errorbar(x, values, points["error"][shown], fmt="none", ecolor="0.8", elinewidth=0.6)
    figure.suptitle(plain(some(data.targets[at].name for at in np.unique(data.column("target"))), 150))
    return figure


def _series(data: Observations) -> list[tuple[str, str, str, np.ndarray, np.ndarray]]:
    """Each kind of data with its axes' labels, its points, and their baselines in Mλ."""
    lengths, longest = np.hypot(*data.vis2_frequencies.T), np.linalg.norm(data.t3_frequencies, axis=2).max(axis=1)
    return [
        ("vis2", "V²", "baseline (Mλ)", data.vis2, lengths * MEGA_WAVELENGTHS),
        ("t3phi", "closure phase (°)", "longest baseline (Mλ)", data.t3, longest * MEGA_WAVELENGTHS),
    ]


def _thinned(count: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(count)[:_MOST_POINTS]


def _draw_coverage(axes: Axes, data: Observations) -> Any:
    shown = _thinned(len(data.vis2))
    uv, wavelengths = data.vis2_frequencies[shown] * MEGA_WAVELENGTHS, 1e6 * data.vis2["wavelength"][shown]
    u, v = np.vstack([uv, -uv]).T
    dots = axes.scatter(u, v, c=np.tile(wavelengths, 2), s=4, cmap="viridis")
    axes.figure.colorbar(dots, ax=axes, label="wavelength (µm)", shrink=0.85)
    reach = 1.08 * np.abs(uv).max(initial=1e-3)
    axes.set(title="coverage", xlabel="u (Mλ)", ylabel="v (Mλ)", xlim=(reach, -reach), ylim=(-reach, reach), aspect=1)
    return dots
