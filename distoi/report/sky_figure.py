"""The picture that goes with an image of observations: the sky, the coverage, and the fit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from distoi.imaging.pipeline import JudgedImage
from distoi.report.drawing import draw_sky, new_figure, plain
from distoi.sky.observations import MAS, Observations

_MOST_POINTS = 5000
_MEGA_WAVELENGTHS = 1e-6 / MAS


def coverage_figure(data: Observations) -> Figure:
    figure = new_figure(6.5, 5.5)
    _draw_coverage(figure.subplots(), data)
    return figure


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
    longest = np.linalg.norm(observed.t3_frequencies, axis=2).max(axis=1)
    for column, (kind, name, points, frequency, model) in enumerate(
        (
            ("vis2", "V²", observed.vis2, np.hypot(*observed.vis2_frequencies.T), vis2),
            ("t3phi", "closure phase (°)", observed.t3, longest, np.degrees(np.angle(triples))),
        )
    ):
        fit, below = grid[:, column]
        fit.set(ylabel=name, title=f"χ²/N = {scores[f'chi2_{kind}']:.2f}" if len(points) else "none in the data")
        below.set(xlabel=f"{'longest ' * column}baseline (Mλ)", ylabel="residual (σ)")
        if len(points):
            _draw_fit(fit, below, frequency * _MEGA_WAVELENGTHS, points, model, residuals[kind], is_phase=column == 1)
    chosen = sky.result.details
    how = f", {chosen['chosen_prior']} at weight {chosen['chosen_weight']:.3g}" if "chosen_prior" in chosen else ""
    figure.suptitle(plain(f"{observed.only_target().name}: {sky.recipe.method}{how}", 120))
    return figure


def _thinned(count: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(count)[:_MOST_POINTS]


def _draw_coverage(axes: Axes, data: Observations) -> None:
    shown = _thinned(len(data.vis2))
    uv, wavelengths = data.vis2_frequencies[shown] * _MEGA_WAVELENGTHS, 1e6 * data.vis2["wavelength"][shown]
    u, v = np.vstack([uv, -uv]).T
    dots = axes.scatter(u, v, c=np.tile(wavelengths, 2), s=4, cmap="viridis")
    axes.figure.colorbar(dots, ax=axes, label="wavelength (µm)", shrink=0.85)
    reach = 1.08 * np.abs(uv).max(initial=1e-3)
    axes.set(title="coverage", xlabel="u (Mλ)", ylabel="v (Mλ)", xlim=(reach, -reach), ylim=(-reach, reach), aspect=1)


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
    elif (faintest := np.percentile(model, 5)) < 0.02:
        fit.set(yscale="log", ylim=(max(faintest / 20, 1e-7), 1.5))
    else:
        fit.set_ylim(0, 1.15 * max(1, model.max()))
    fit.legend(loc="best" if len(x) < 2000 else "upper right", markerscale=3)
    below.axhspan(-1, 1, color="0.9")
    below.plot(x, residuals[shown], ".", color="tab:blue", markersize=2)
