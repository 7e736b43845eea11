"""A cube's part of the picture: channel maps, the spectrum, and a line's flux and velocity."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize, PowerNorm
from matplotlib.ticker import MaxNLocator

from distoi.imaging.pipeline import JudgedImage
from distoi.imaging.sky_cube import SkyCube
from distoi.model.components import Disc
from distoi.report.drawing import draw_sky
from distoi.report.picture_style import PictureStyle
from distoi.report.sky_view import MARK_COLOUR, colour_scale, convolved, draw_beam, mark, visible_corners, zoom

#: From its left, bottom, width and height in inches.
Panel = Callable[[float, float, float, float], Axes]

_COLUMNS, _SIDE, _SPACE, _LOWER, _GAP = 6, 2.04, 0.06, 3.0, 0.95
_LEAST_FRINGES = 1.5


def cube_height(cube: SkyCube) -> float:
    """In inches."""
    return -(-len(_shown(cube)) // _COLUMNS) * (_SIDE + _SPACE) + _LOWER + 2 * _GAP


def _shown(cube: SkyCube) -> np.ndarray:
    first, last = cube.line.inside[[0, -1]] if cube.line else (0, len(cube.wavelengths) - 1)
    most = 2 * _COLUMNS if cube.tie else 3
    return np.unique(np.linspace(first, last, min(most, last - first + 1)).round().astype(int))


def draw_cube(panel: Panel, left: float, bottom: float, sky: JudgedImage, style: PictureStyle) -> None:
    assert sky.cube
    shown = _shown(sky.cube)
    like = _draw_channels(panel, left, bottom + cube_height(sky.cube) - _GAP, sky, shown, style)
    maps, width = sky.line_maps, _COLUMNS * (_SIDE + _SPACE)
    _draw_spectrum(panel(left, bottom, width - 8.7 if maps else width - 0.3, _LOWER), sky, shown)
    if not (maps and (line := sky.cube.line)):
        return
    flux = maps[0] * (1 if line.is_emission else -1) / sky.initial.canvas.grid.pixel**2
    reach = float(np.nanquantile(np.abs(maps[1]), 0.98)) if np.isfinite(maps[1]).any() else 1.0
    kind = "emission" if line.is_emission else "absorption"
    planes: tuple[tuple[np.ndarray, Normalize, str, str, str], ...] = (
        (flux.clip(0), PowerNorm(0.7, 0), "inferno", f"the line's {kind}, less the continuum", "km/s per mas²"),
        (
            maps[1],
            CenteredNorm(0, max(reach, np.diff(line.velocities(sky.cube.wavelengths))[line.inside[0]] / 2)),
            "RdBu_r",
            f"its velocity, from {1e6 * line.rest:.5f} µm",
            "km/s",
        ),
    )
    for at, (plane, scale, colours, title, unit) in enumerate(planes):
        axes, bar = (
            panel(left + width - 7.75 + 4.35 * at + shift, bottom, wide, _LOWER)
            for shift, wide in ((0, _LOWER), (_LOWER + 0.08, 0.14))
        )
        axes.figure.colorbar(_drawn(axes, plane, sky, scale, colours), cax=bar, label=unit)
        axes.set(
            title=title,
            xlabel="East (mas)",
            xlim=like.get_xlim(),
            ylim=like.get_ylim(),
            facecolor="0.6" if at else "black",
        )
        draw_beam(axes, sky.resolution, sky.resolution, 0)
        _mark_stars(axes, sky)


def _drawn(axes: Axes, plane: np.ndarray, sky: JudgedImage, scale: Normalize, colours: str = "inferno") -> Any:
    """With places measured from the star."""
    canvas = sky.initial.canvas
    shown = draw_sky(axes, plane, canvas.grid.pixel, scale)
    shown.set(cmap=colours, extent=tuple(np.subtract(shown.get_extent(), np.repeat(canvas.origin, 2))))
    return shown


def _mark_stars(axes: Axes, sky: JudgedImage) -> None:
    for disc in sky.data.model.all_of(Disc) if sky.data.model.has_image else []:
        mark(axes, disc.kind, np.array([disc.east, disc.north]), "", 0.55)


def _channel_maps(sky: JudgedImage, shown: np.ndarray, style: PictureStyle) -> tuple[np.ndarray, str]:
    """In flux per pixel, so that a plane with more flux is brighter. With what they show."""
    assert sky.cube
    cube, model, pixel = sky.cube, sky.data.model, sky.initial.canvas.grid.pixel
    if line := cube.line:  # the continuum would hide it
        excess = line.excess(
            cube.wavelengths, cube.totals, cube.extended.plus(cube.compact).planes(sky.resolution / pixel)
        )
        planes = excess[shown - line.inside[0]] * (1 if line.is_emission else -1)
        return planes.clip(0), f", less the continuum, at a resolution of {sky.resolution:.2g} mas"
    layers = cube.extended if model.has_image else cube.compact
    layers = layers._replace(weights=(layers.weights * cube.totals[:, None])[shown])
    planes, (major, minor, angle) = (
        layers.planes(0 if model.has_image else sky.resolution / pixel),
        sky.data.observations.beam,
    )
    if style.convolve:
        planes = np.array(
            [convolved(one, pixel, style.convolve * major, style.convolve * minor, angle) for one in planes]
        )
    return planes, ", without the marked stars" * bool(model.all_of(Disc) and model.has_image)


def _draw_channels(
    panel: Panel, left: float, top: float, sky: JudgedImage, shown: np.ndarray, style: PictureStyle
) -> Axes:
    """Returns one of their panels."""
    assert sky.cube
    cube, canvas, (planes, what) = sky.cube, sky.initial.canvas, _channel_maps(sky, shown, style)
    planes = planes / canvas.grid.pixel**2
    stretch = "linear" if cube.line and style.stretch == "auto" else style.stretch
    scale = colour_scale(planes, stretch, not sky.data.model.others)
    held = visible_corners(planes.max(axis=0), canvas.grid.pixel) - canvas.origin
    digits = int(np.clip(2 - np.log10(1e6 * np.ptp(cube.wavelengths[shown]) + 1e-3), 2, 4).round())
    for at, (number, plane) in enumerate(zip(shown, planes, strict=True)):
        row, column = divmod(at, _COLUMNS)
        axes = panel(left + column * (_SIDE + _SPACE), top - (row + 1) * (_SIDE + _SPACE), _SIDE, _SIDE)
        image = _drawn(axes, plane, sky, scale)
        zoom(axes, held, _LEAST_FRINGES * sky.data.finest_fringe)
        label = f"{1e6 * cube.wavelengths[number]:.{digits}f} µm"
        label += (
            f", {round(float(cube.line.velocities(cube.wavelengths[number]))):+d} km/s".replace("-", "−")
            if cube.line
            else ""
        )
        axes.text(0.04, 0.96, label, transform=axes.transAxes, color="white", va="top", size=9)
        axes.tick_params(labelleft=not column, labelbottom=at + _COLUMNS >= len(shown), labelsize=8)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5], prune="both"))  # or neighbours' labels touch
        axes.set(facecolor="black", ylabel="" if column else "North (mas)")
        _mark_stars(axes, sky)
        if not at:
            axes.set_title(f"channel maps on one scale{what}", loc="left")
    bar = panel(left + min(len(shown), _COLUMNS) * (_SIDE + _SPACE), top - _SIDE - _SPACE, 0.14, _SIDE)
    axes.figure.colorbar(image, cax=bar, format="%.2g", label="flux per mas²").ax.tick_params(labelsize=8)
    return axes


def _draw_spectrum(axes: Axes, sky: JudgedImage, shown: np.ndarray) -> None:
    assert sky.cube
    cube, measured = sky.cube, sky.cube.measured
    microns, is_known = 1e6 * cube.wavelengths, bool(measured and measured.is_the_sources)
    if measured:
        label = "OI_FLUX" + ", not calibrated and not used" * (not is_known)
        axes.plot(1e6 * measured.wavelengths, measured.values, ".", color="0.6", markersize=4, label=label)
    if measured and measured.tellurics.size:
        axes.plot(*measured.tellurics * [[1e6], [1]], "x", color="0.6", markersize=4, label="telluric")
    axes.plot(microns, cube.totals, color="black", label="total" + " (from the fringes)" * (not is_known))
    axes.plot(microns[shown], cube.totals[shown], "o", color="black", markerfacecolor=MARK_COLOUR, markersize=5)
    parts = [(one.kind, shares) for one, shares in zip(sky.data.model.others, cube.shares.T, strict=True)]
    for kind, shares in [("image", 1 - cube.shares.sum(axis=1))] * bool(parts and sky.data.model.has_image) + parts:
        axes.plot(microns, shares * cube.totals, linewidth=1, label=kind)
    if cube.line:
        axes.axvspan(*microns[cube.line.inside[[0, -1]]], color="0.93", zorder=0)
    axes.set(title="spectrum, with a dot for each map", xlabel="wavelength (µm)", ylabel="flux", ylim=(0, None))
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(axis="x", nbins=4 if cube.line else 9)
    axes.legend(fontsize=8, frameon=False)
