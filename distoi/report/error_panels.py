"""The error map in three panels: what light is real, how large its error is, and which spots stand out."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.lines import Line2D

from distoi.imaging.error_map import ErrorMap
from distoi.imaging.pipeline import JudgedImage
from distoi.report.drawing import draw_sky
from distoi.report.picture_style import PictureStyle
from distoi.report.sky_view import MARK_COLOUR, colour_scale, draw_beam

_LEVELS = 3, 5
_STYLES: tuple[Literal["dashed", "solid"], ...] = "dashed", "solid"
_MOST_DEVIATIONS = 8


def draw_errors(panels: Sequence[tuple[Axes, Axes]], sky: JudgedImage, style: PictureStyle, like: Axes) -> None:
    """Each panel comes with its colour bar. They get the view of `like`."""
    assert sky.samples
    canvas, light = sky.initial.canvas, sky.shown_error_map
    pixel, (north, east), (to_east, to_north) = canvas.grid.pixel, canvas.grid.offsets, canvas.origin
    features = ErrorMap.of_features(sky.shown, sky.samples.shown, sky.resolution / pixel)
    peak = light.values.max() or 1.0
    standing_out = features.significance(peak)
    percent = 100 * light.values / peak
    planes = (
        (percent, colour_scale(percent, style.stretch, not sky.data.model.others), "inferno", "% of the peak"),
        (100 * light.errors / peak, PowerNorm(0.6, 0), "viridis", "% of the peak"),
        (standing_out, Normalize(-_MOST_DEVIATIONS, _MOST_DEVIATIONS), "RdBu_r", "standard deviations"),
    )
    titles = (
        f"at a resolution of {sky.resolution:.2g} mas",
        "its error (1 σ)",
        "brighter or darker than its surroundings",
    )
    for (axes, bar), (plane, scale, colours, label), title in zip(panels, planes, titles, strict=True):
        shown = draw_sky(axes, plane, pixel, scale)
        shown.set_cmap(colours)
        left, right, bottom, top = shown.get_extent()
        shown.set_extent((left - to_east, right - to_east, bottom - to_north, top - to_north))
        axes.figure.colorbar(shown, cax=bar, label=label)
        axes.set(
            title=title, xlabel="East (mas)", facecolor=shown.cmap(scale(0)), xlim=like.get_xlim(), ylim=like.get_ylim()
        )
    places = east - to_east, north - to_north
    first, last = panels[0][0], panels[-1][0]
    _contours(first, places, light.significance(peak), MARK_COLOUR)
    _contours(last, places, np.abs(standing_out), "black")
    draw_beam(first, sky.resolution, sky.resolution, 0)
    lines = [Line2D([], [], color=MARK_COLOUR, linestyle=line, linewidth=1) for line in _STYLES]
    labels = [f"{level} σ" for level in _LEVELS]
    first.legend(lines, labels, loc="upper right", fontsize=8, labelcolor="white", facecolor="black", edgecolor="none")
    first.set_ylabel("North (mas)")


def _contours(axes: Axes, places: tuple[np.ndarray, np.ndarray], plane: np.ndarray, colour: str) -> None:
    for level, line in zip(_LEVELS, _STYLES, strict=True):
        if plane.min() < level < plane.max():
            axes.contour(*places, plane, [level], colors=colour, linestyles=line, linewidths=0.8)
