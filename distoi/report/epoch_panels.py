"""A sky that changes, in pictures: its epochs side by side, its orbit, and what else differs between them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.patches import Ellipse

from distoi.imaging.pipeline import JudgedImage
from distoi.imaging.sky_series import Changing, SkySeries
from distoi.inference.estimates import LEAST_SIGNIFICANCE, Estimate
from distoi.model.components import Companion, Disc, Star
from distoi.model.orbit import Orbiting
from distoi.model.source import Source
from distoi.oifits.dates import day_of, night_starts
from distoi.report.drawing import VERDICT_COLOURS, draw_sky
from distoi.report.picture_style import PictureStyle
from distoi.report.sky_view import (
    LEAST_FRINGES,
    colour_scale,
    convolved,
    corners,
    mark,
    picture_of,
    visible_corners,
    zoom,
)

Panel = Callable[[float, float, float, float], Axes]
# In inches, as in the rest of the picture.
_ROOM, _LARGEST, _BETWEEN, _PLOT, _GAP = 12.6, 2.6, 0.08, 3.9, 0.85
_MOST_IN_A_ROW, _MOST_SHOWN = 6, 18
# Error ellipses are magnified by one of these factors, so that the largest has up to this share of the view.
_FACTORS, _ELLIPSE = np.outer(10 ** np.arange(5), (1, 2, 5)).ravel(), 0.12


class Frames(NamedTuple):
    """The epochs' pictures, in shares of the flux per mas², on one scale and in one view."""

    sky: JudgedImage
    images: list[np.ndarray]
    pixel: float
    scale: Normalize
    view: np.ndarray

    @classmethod
    def of(cls, sky: JudgedImage, style: PictureStyle) -> Self:
        assert sky.series
        model, fringe, skies = sky.data.model, sky.data.finest_fringe, sky.series.sky.epochs
        every = [one for own in skies for one in own.all_of(Source)]
        if model.has_image:
            images, pixel = [one.extended for one in sky.series.epochs], sky.initial.canvas.grid.pixel
        else:
            drawn = (
                [one for one in own.all_of(Source) if not (model.has_extended_light and isinstance(one, Disc))]
                for own in skies
            )
            pictures = [picture_of(own, fringe, every) for own in drawn]
            images, pixel = [image for image, _ in pictures], pictures[0][1]
        if style.convolve:
            major, minor, angle = sky.data.observations.beam
            images = [convolved(one, pixel, style.convolve * major, style.convolve * minor, angle) for one in images]
        images = [one / pixel**2 for one in images]
        stretch = "sqrt" if style.stretch == "auto" and not model.has_image else style.stretch
        scale = colour_scale(np.array(images), stretch, model.has_image and not model.all_of(Star))
        view = np.vstack([visible_corners(one, pixel) for one in images]) if model.has_image else corners(every, fringe)
        return cls(sky, images, pixel, scale, view)

    def draw(self, axes: Axes, at: int) -> None:
        assert (series := self.sky.series)
        draw_sky(axes, self.images[at], self.pixel, self.scale)
        zoom(axes, self.view, LEAST_FRINGES * self.sky.data.finest_fringe, within=self.sky.data.model.has_image)
        for disc in series.sky.epochs[at].all_of(Disc):
            if self.sky.data.model.has_extended_light or disc.diameter < 0.02 * np.ptp(axes.get_xlim()):
                mark(axes, disc.kind, np.array([disc.east, disc.north]), "", 0.7)
        epoch, times = series.epochs[at], np.array([one.mjd for one in series.epochs])
        hour = f" {int(epoch.mjd % 1 * 24):02}:{int(epoch.mjd % 1 * 1440 % 60):02}" * (
            len(night_starts(times)) < len(times)
        )
        axes.set_facecolor("black")
        colour = "black" if epoch.verdict == "good" else VERDICT_COLOURS[epoch.verdict]
        axes.set_title(day_of(epoch.mjd) + hour, size=10, color=colour, pad=3)


def _layout(series: SkySeries) -> tuple[np.ndarray, int, float]:
    """The epochs that are shown, how many in a row, and the side of each. A sky that holds still has no row."""
    count = len(series.epochs) * bool(series.changing)
    shown = np.unique(np.linspace(0, count - 1, min(count, _MOST_SHOWN)).round().astype(int))
    rows = 1 if count <= 1.5 * _MOST_IN_A_ROW else -(-len(shown) // _MOST_IN_A_ROW)
    columns = max(-(-len(shown) // rows), 1)
    return shown, columns, min(_ROOM / columns - _BETWEEN, _LARGEST)


def _plotted(series: SkySeries) -> list[Changing]:
    return [one for one in series.changing if one.kind != "image"]


def series_height(series: SkySeries) -> float:
    shown, columns, side = _layout(series)
    return -(-len(shown) // columns) * (side + 0.35) + _GAP * bool(len(shown)) + (_PLOT + _GAP) * bool(_plotted(series))


def draw_series(panel: Panel, left: float, bottom: float, sky: JudgedImage, style: PictureStyle) -> None:
    assert (series := sky.series)
    (shown, columns, side), plotted = _layout(series), _plotted(series)
    if not len(shown):
        return
    frames, top = Frames.of(sky, style), bottom + series_height(series) - _GAP
    for number, at in enumerate(shown):
        row, column = divmod(number, columns)
        frames.draw(
            axes := panel(left + column * (side + _BETWEEN), top - (row + 1) * (side + 0.35) + 0.35, side, side), at
        )
        is_last_row = number + columns >= len(shown)
        axes.tick_params(labelsize=8, labelleft=not column, labelbottom=is_last_row)
        axes.set(xlabel="East (mas)" * (is_last_row and not column), ylabel="North (mas)" * (not column))
    ticks = frames.scale.inverse(np.linspace(0, 1, 5))
    bar = panel(left + columns * (side + _BETWEEN), top - side, 0.12, side)
    bar.figure.colorbar(axes.images[0], cax=bar, ticks=ticks, format="%.2g")
    bar.set_ylabel("share of the flux per mas²", size=8)
    bar.tick_params(labelsize=8)

    others, start = [one for one in plotted if one.quantity != "place"], left
    if moving := next((one for one in plotted if one.quantity == "place"), None):
        _draw_track(panel(left, bottom, _PLOT, _PLOT), series, moving)
        start += _PLOT + 1
    count = min(len(others) + bool(moving), 3)
    wide = (left + _ROOM + 1.4 - start) / max(count, 1) - 1
    plots = [panel(start + at * (wide + 1), bottom, wide, _PLOT) for at in range(count)]
    if moving:
        _draw_places(plots.pop(0), series, moving)
    for axes, changing in zip(plots, others, strict=False):
        _draw_quantity(axes, series, changing)


def _estimates(series: SkySeries, changing: Changing) -> list[Estimate]:
    assert changing.component is not None
    return [one.components[changing.component] for one in series.epochs]


def _places(parts: Sequence[Estimate]) -> np.ndarray:
    return np.array([(one.values["east"], one.values["north"]) for one in parts])


def _on_orbit(series: SkySeries, times: np.ndarray) -> np.ndarray:
    assert series.orbit
    return Orbiting.of(Companion(), series.orbit.elements, series.orbit.elements.periastron_time).places(times)


def _draw_track(axes: Axes, series: SkySeries, moving: Changing) -> None:
    seen = places = _places(parts := _estimates(series, moving))
    if orbit := series.orbit:
        anomalies = np.linspace(0, 2 * np.pi, 400)  # even in the eccentric anomaly, or periastron would be a corner
        turns = (anomalies - orbit.elements.eccentricity * np.sin(anomalies)) / (2 * np.pi)
        seen = _on_orbit(series, orbit.elements.periastron_time + orbit.elements.period * turns)
        axes.plot(*seen.T, color="0.45", linewidth=1)
        axes.annotate(
            "",
            seen[104],
            seen[100],
            arrowprops={"arrowstyle": "-|>", "color": "0.45", "shrinkA": 0, "shrinkB": 0, "mutation_scale": 16},
        )
        if orbit.elements.eccentricity > LEAST_SIGNIFICANCE * orbit.errors.eccentricity:
            axes.plot(*np.transpose([(0, 0), seen[0]]), ":", color="0.45", linewidth=1)
    axes.plot(0, 0, "*", color="black", markersize=11)
    zoom(axes, np.vstack([seen, places, [0, 0]]), 0, within=False)
    axes.plot(*places.T, ".", color="tab:red", markersize=3)
    largest = max(max(one.errors.get(axis, 0) for axis in ("east", "north")) for one in parts)
    factor = max([1, *(one for one in _FACTORS if 2 * one * largest < _ELLIPSE * np.ptp(axes.get_xlim()))])
    for place, part in zip(places, parts, strict=True):
        errors = np.array([part.errors.get(axis, 0) for axis in ("east", "north")])
        variances, turned = np.linalg.eigh(np.outer(errors, errors) * np.where(np.eye(2), 1, part.correlation or 0))
        width, height = 2 * factor * np.sqrt(variances.clip(0))
        angle = np.degrees(np.arctan2(turned[1, 0], turned[0, 0]))
        axes.add_patch(Ellipse(place, width, height, angle=angle, fill=False, color="tab:red", zorder=4))
    title = f"{'orbit' if orbit else 'places'}, with error ellipses" + f" × {factor:,.0f}" * bool(factor > 1)
    axes.set(title=title, xlabel="East (mas)", ylabel="North (mas)")


def _draw_places(axes: Axes, series: SkySeries, moving: Changing) -> None:
    """With an orbit, what it leaves of them, by its phase."""
    parts, times = _estimates(series, moving), np.array([one.mjd for one in series.epochs])
    places, across = _places(parts), times
    axes.set(xlabel="MJD", ylabel="place (mas)")
    if series.orbit:
        places, elements = places - _on_orbit(series, times), series.orbit.elements
        across = (times - elements.periastron_time) / elements.period % 1
        axes.axhline(0, color="0.45", linewidth=1)
        axes.set(xlabel="phase from periastron", ylabel="place less the orbit's (mas)", xlim=(-0.02, 1.02))
    for axis, values, marker in zip(("east", "north"), places.T, "os", strict=True):
        errors = [one.errors.get(axis, 0) for one in parts]
        axes.errorbar(across, values, errors, fmt=marker, markersize=4, label=axis.capitalize())
    axes.ticklabel_format(useOffset=False)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.99), ncols=2, frameon=False)


def _draw_quantity(axes: Axes, series: SkySeries, changing: Changing) -> None:
    parts, name = _estimates(series, changing), changing.quantity
    values, errors = [one.values[name] for one in parts], [one.errors.get(name, 0) for one in parts]
    axes.errorbar([one.mjd for one in series.epochs], values, errors, fmt="o", markersize=4)
    axes.ticklabel_format(useOffset=False)
    axes.set(xlabel="MJD", ylabel=str(changing) + f" ({parts[0].units[name]})" * bool(parts[0].units[name]))
