"""The data beside the model, with every point in view."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import NullFormatter, ScalarFormatter

from distoi.imaging.point_fit import Series
from distoi.oifits.dates import day_of, night_starts
from distoi.oifits.observations import MAS, Observations, baselines
from distoi.report.data_figure import FAINT_VIS2, MEGA_WAVELENGTHS

_MOST_ERROR_BARS, _SHADES, _MOST_NIGHT_LABELS = 3000, 24, 10
# Residuals beyond this go on a logarithmic scale.
_LINEAR_RESIDUALS = 5
_SET_ASIDE: dict[str, Any] = {
    "marker": "x",
    "color": "black",
    "linestyle": "none",
    "markersize": 4,
    "markeredgewidth": 0.7,
}


class Colouring:
    """By wavelength or by night."""

    def __init__(self, observations: Observations, by: str) -> None:
        self._nights = night_starts(observations.column("mjd")) if by == "night" else np.empty(0)
        values = np.concatenate([self._value(observations.vis2), self._value(observations.t3)])
        slack = 0.5 if len(self._nights) else 0.01 * values.min() * (np.ptp(values) == 0)
        shades = colormaps["turbo"].resampled(min(len(self._nights), _SHADES) or _SHADES)
        self._scale = ScalarMappable(Normalize(values.min() - slack, values.max() + slack), shades)

    def _value(self, points: np.ndarray) -> np.ndarray:
        if not len(self._nights):
            return 1e6 * points["wavelength"]
        return np.searchsorted(self._nights, np.nan_to_num(points["mjd"]), "right").clip(1) - 1.0

    def plot(self, axes: Axes, x: np.ndarray, y: np.ndarray, points: np.ndarray, size: float) -> None:
        """A line of dots for each shade, which draws many times as fast as a scatter."""
        shades = self._scale.cmap
        numbers = (np.asarray(self._scale.norm(self._value(points))) * shades.N).astype(int).clip(0, shades.N - 1)
        for number in np.unique(numbers):
            own = numbers == number
            axes.plot(x[own], y[own], ".", color=shades(number), markersize=size, markeredgewidth=0, rasterized=True)

    def explain(self, axes: Axes) -> None:
        bar = axes.figure.colorbar(self._scale, cax=axes, label="night" if len(self._nights) else "wavelength (µm)")
        if len(self._nights):
            shown = range(0, len(self._nights), -(-len(self._nights) // _MOST_NIGHT_LABELS))
            bar.set_ticks(list(shown), labels=[day_of(self._nights[at]) for at in shown], fontsize="x-small")


def _frequencies(points: np.ndarray) -> np.ndarray:
    """[point, side, (u, v)] in Mλ."""
    return baselines(points) * (MAS * MEGA_WAVELENGTHS / points["wavelength"][:, None, None])


def _dot_size(count: int) -> float:
    return float(np.clip(130 / count**0.42, 1.8, 9))


def draw_coverage(axes: Axes, series: Series, colouring: Colouring) -> None:
    uv = _frequencies(series.points)[:, 0]
    u, v = np.vstack([uv, -uv]).T
    colouring.plot(axes, u, v, np.tile(series.points, 2), 0.7 * _dot_size(len(uv)))
    reach = 1.08 * np.abs(uv).max(initial=1e-3)
    axes.set(title="coverage", xlabel="u (Mλ)", ylabel="v (Mλ)", xlim=(reach, -reach), ylim=(-reach, reach), aspect=1)


def draw_fit(above: Axes, below: Axes, series: Series, colouring: Colouring, is_phase: bool) -> None:
    x, used, size = (
        np.linalg.norm(_frequencies(series.points), axis=2).max(axis=1),
        series.is_used,
        _dot_size(len(series.points)),
    )
    values, model = ((one + 180) % 360 - 180 if is_phase else one for one in (series.values, series.model))
    for axes, y in ((above, values), (below, series.residuals)):
        colouring.plot(axes, x[used], y[used], series.points[used], size)
        axes.plot(x[~used], y[~used], label="set aside" if not used.all() else None, rasterized=True, **_SET_ASIDE)
    above.plot(x, model, ".", color="0.1", markersize=0.4 * size, markeredgewidth=0, label="model", rasterized=True)
    if not is_phase and (faintest := np.percentile(model, 10)) < FAINT_VIS2:
        above.set_yscale("symlog", linthresh=10.0 ** np.floor(np.log10(max(faintest, 1e-6))), linscale=0.5)
    above.set(xlim=(0, 1.04 * x.max()), ylim=above.get_ylim())  # so that a wild error bar hides nothing
    if len(x) <= _MOST_ERROR_BARS:
        ends = np.column_stack([values - series.errors, values + series.errors, np.full(len(x), np.nan)])
        above.plot(np.repeat(x, 3), ends.ravel(), color="0.85", linewidth=0.6, zorder=1, rasterized=True)
    above.legend(loc="lower right", bbox_to_anchor=(1, 0.99), ncols=2, frameon=False, borderpad=0, markerscale=1.6)
    above.tick_params(labelbottom=False)

    below.axhspan(-1, 1, color="0.9", zorder=0)
    reach = max(1.15 * float(np.abs(series.residuals).max()), 3)
    if reach > 2 * _LINEAR_RESIDUALS:
        below.set_yscale("symlog", linthresh=_LINEAR_RESIDUALS)
        furthest = 10.0 ** np.floor(np.log10(reach))
        below.set_yticks([-furthest, 0, furthest] if furthest < 30 else [-furthest, -5, 0, 5, furthest])
        below.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    below.set(xlim=above.get_xlim(), ylim=(-reach, reach), ylabel="residual (σ)")
