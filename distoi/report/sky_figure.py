"""The picture that goes with an image of observations: the sky, the coverage, and the fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from distoi.imaging.pipeline import JudgedImage
from distoi.report.drawing import draw_sky, new_figure, plain
from distoi.sky.observations import MAS, Observations
from distoi.support.wording import some

_MOST_POINTS, _EXTREMES = 5000, 20
# Below this, a linear scale would hide the outer lobes.
_FAINT_VIS2 = 0.02
_MEGA_WAVELENGTHS = 1e-6 / MAS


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
        if points is data.vis2 and len(values) and (faintest := np.percentile(np.abs(values), 10)) < _FAINT_VIS2:
            axes.set_yscale("symlog", linthresh=10.0 ** np.ceil(np.log10(max(faintest, 1e-6))))
        axes.set(xlim=(0, axes.get_xlim()[1]), ylim=axes.get_ylim())  # so that a wild error bar hides nothing
        axes.errorbar(x, values, points["error"][shown], fmt="none", ecolor="0.8", elinewidth=0.6)
    figure.suptitle(plain(some(data.targets[at].name for at in np.unique(data.column("target"))), 150))
    return figure


def _series(data: Observations) -> list[tuple[str, str, str, np.ndarray, np.ndarray]]:
    """Each kind of data with its axes' labels, its points, and their baselines in Mλ."""
    lengths, longest = np.hypot(*data.vis2_frequencies.T), np.linalg.norm(data.t3_frequencies, axis=2).max(axis=1)
    return [
        ("vis2", "V²", "baseline (Mλ)", data.vis2, lengths * _MEGA_WAVELENGTHS),
        ("t3phi", "closure phase (°)", "longest baseline (Mλ)", data.t3, longest * _MEGA_WAVELENGTHS),
    ]


def sky_figure(sky: JudgedImage) -> Figure:
    data, observed, scores = sky.data, sky.data.observations, sky.scores
    panels = {"image": sky.result.image}
    if sky.spread is not None:
        panels |= {"bootstrap mean": sky.spread[0], "bootstrap standard deviation": sky.spread[1]}
    figure = new_figure(12 if sky.spread is None else 20, 9.5)
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(1.05, 1))[:, 0]
    *image_axes, coverage = top.subplots(1, len(panels) + 1)
    for axes, (title, image) in zip(image_axes, panels.items(), strict=True):
        top.colorbar(draw_sky(axes, sky.flux * image, data.pixel), ax=axes, label="flux per pixel", shrink=0.85)
        axes.set(title=title, xlabel="East (mas)", ylabel="North (mas)")
    _draw_beam(image_axes[0], *observed.beam)
    if data.model.others:
        image_axes[0].plot(0, 0, "c*", markersize=10)
    _draw_coverage(coverage, observed)

    coefficients = data.transform.forward(sky.result.image)
    (vis2, triples), residuals = data.predictions(coefficients), data.residuals(coefficients)
    grid = bottom.subplots(2, 2, sharex="col", height_ratios=(3, 1))
    models = vis2, np.degrees(np.angle(triples))
    for column, ((kind, name, across, points, frequency), model) in enumerate(
        zip(_series(observed), models, strict=True)
    ):
        fit, below = grid[:, column]
        fit.set(ylabel=name, title=f"χ²/N = {scores[f'chi2_{kind}']:.2f}" if len(points) else "none in the data")
        below.set(xlabel=across, ylabel="residual (σ)")
        if len(points):
            _draw_fit(fit, below, frequency, points, model, residuals[kind], is_phase=column == 1)
    chosen = sky.result.details
    how = f", {chosen['chosen_prior']} at weight {chosen['chosen_weight']:.3g}" if "chosen_prior" in chosen else ""
    figure.suptitle(plain(f"{observed.only_target().name}: {sky.recipe.method}{how}", 120))
    return figure


def _thinned(count: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(count)[:_MOST_POINTS]


def _draw_coverage(axes: Axes, data: Observations) -> Any:
    shown = _thinned(len(data.vis2))
    uv, wavelengths = data.vis2_frequencies[shown] * _MEGA_WAVELENGTHS, 1e6 * data.vis2["wavelength"][shown]
    u, v = np.vstack([uv, -uv]).T
    dots = axes.scatter(u, v, c=np.tile(wavelengths, 2), s=4, cmap="viridis")
    axes.figure.colorbar(dots, ax=axes, label="wavelength (µm)", shrink=0.85)
    reach = 1.08 * np.abs(uv).max(initial=1e-3)
    axes.set(title="coverage", xlabel="u (Mλ)", ylabel="v (Mλ)", xlim=(reach, -reach), ylim=(-reach, reach), aspect=1)
    return dots


def _draw_beam(axes: Axes, major: float, minor: float, angle: float) -> None:
    (east, west), (south, north) = axes.get_xlim(), axes.get_ylim()
    margin = min(0.6 * major + 0.02 * (east - west), 0.3 * (north - south))
    axes.add_patch(Ellipse((east - margin, south + margin), minor, major, angle=-angle, fill=False, color="white"))


def _draw_fit(
    fit: Axes, below: Axes, x: np.ndarray, points: np.ndarray, model: np.ndarray, residuals: np.ndarray, is_phase: bool
) -> None:
    shown = _thinned(len(points))
    x, errors, model = x[shown], points["error"][shown], model[shown]
    values = (points["value"][shown] + 180) % 360 - 180 if is_phase else points["value"][shown]
    fit.errorbar(x, values, errors, fmt=".", color="0.45", ecolor="0.8", markersize=3, elinewidth=0.7, label="data")
    fit.plot(x, model, ".", color="tab:red", markersize=2, zorder=3, label="image")
    if is_phase:
        reach = min(1.3 * np.abs([values, model]).max() + 1, 190)
        fit.set_ylim(-reach, reach)
    elif (faintest := np.percentile(model, 5)) < _FAINT_VIS2:
        fit.set(yscale="log", ylim=(max(faintest / 20, 1e-7), 1.5))
    else:
        fit.set_ylim(0, 1.15 * max(1, model.max()))
    fit.legend(loc="best" if len(x) < 2000 else "upper right", markerscale=3)
    below.axhspan(-1, 1, color="0.9")
    below.plot(x, residuals[shown], ".", color="tab:blue", markersize=2)
