"""The picture that goes with an image of observations: the sky and its verdict, the coverage, and the fit."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from distoi.imaging.pipeline import JudgedImage
from distoi.model.components import Companion, Disc, Star
from distoi.model.sky import Sky
from distoi.model.source import Source
from distoi.oifits.dates import day_of
from distoi.report.cube_panels import cube_height, draw_cube
from distoi.report.drawing import VERDICT_COLOURS, NotebookFigure, draw_sky, plain
from distoi.report.epoch_panels import draw_series, series_height
from distoi.report.error_panels import draw_errors
from distoi.report.fit_panels import Colouring, draw_coverage, draw_fit
from distoi.report.picture_style import PictureStyle
from distoi.report.sky_text import describe_components, describe_cube, describe_epochs, describe_fit
from distoi.report.sky_view import (
    LEAST_FRINGES,
    colour_scale,
    convolved,
    corners,
    draw_beam,
    mark,
    picture_of,
    visible_corners,
    zoom,
)

# In inches. The layout is fixed, since matplotlib's own takes longer than a small image does.
_WIDTH, _MARGIN, _SKY, _SMALL, _FIT, _RESIDUALS, _GAP, _LINE = 14.5, 0.85, 5.6, 2.4, 2.3, 1.1, 0.8, 0.2
_ERRORS, _RIVAL = 3.35, 2.0
_LETTERS_IN_A_LINE, _MOST_FINDINGS = 175, 6
# A companion is kept in view if that makes the view at most this many times as wide, or if it has this share.
_MOST_WIDENING, _BRIGHT = 2.0, 0.25


def sky_figure(sky: JudgedImage, style: PictureStyle) -> Figure:
    lines = [
        *describe_components(sky),
        *describe_cube(sky),
        *describe_epochs(sky),
        describe_fit(sky),
        *(one.text for one in sky.findings[:_MOST_FINDINGS]),
    ]
    lines = [
        part
        for line in lines
        for part in textwrap.wrap(line, _LETTERS_IN_A_LINE, subsequent_indent="    ", max_lines=2)
    ]
    resamplings = _SKY + _GAP if sky.spread else 0
    maps = resamplings + (_ERRORS + 1.2 * _GAP if sky.samples else 0)
    top = _GAP + _RESIDUALS + _FIT + 1.2 * _GAP
    planes = cube_height(sky.cube) if sky.cube else series_height(sky.series) if sky.series else 0
    height = top + maps + _SKY + 0.45 + planes + _LINE * len(lines) + 0.65
    figure = NotebookFigure(figsize=(_WIDTH, height))

    def panel(left: float, bottom: float, width: float, tall: float) -> Axes:
        return figure.add_axes((left / _WIDTH, bottom / height, width / _WIDTH, tall / height))

    def sky_panel(left: float, bottom: float, side: float = _SKY) -> tuple[Axes, Axes]:
        return panel(left, bottom, side, side), panel(left + side + 0.08, bottom, 0.16, side)

    title = plain(sky.initial.observations.only_target().name, 60)
    figure.text(_MARGIN / _WIDTH, 1 - 0.42 / height, title, size=18, weight="bold")
    colour = VERDICT_COLOURS[sky.verdict]
    figure.text(0.98, 1 - 0.42 / height, f"verdict: {sky.verdict}", size=16, weight="bold", color=colour, ha="right")
    figure.text(
        _MARGIN / _WIDTH, 1 - 0.58 / height, "\n".join(lines), size=10, va="top", linespacing=1.4, parse_math=False
    )

    if sky.cube:
        draw_cube(panel, _MARGIN, top + maps + _SKY + 1.3 * _GAP, sky, style)
    if sky.series:
        draw_series(panel, _MARGIN, top + maps + _SKY + 1.2 * _GAP, sky, style)
    main, bar = sky_panel(_MARGIN, top + maps)
    _draw_source(main, bar, sky, style)
    if sky.samples:
        lefts = _MARGIN + np.arange(3) * (_WIDTH - _MARGIN + 0.35) / 3
        draw_errors([sky_panel(left, top + resamplings, _ERRORS) for left in lefts], sky, style, main)
    for left, name, plane in zip((_MARGIN, 7.9), ("mean", "standard deviation"), sky.spread or (), strict=False):
        axes, bar = sky_panel(left, top)
        shown = plane - sky.compact if name == "mean" and sky.data.model.has_image else plane
        figure.colorbar(
            draw_sky(axes, shown, sky.initial.canvas.grid.pixel, colour_scale(shown, style.stretch)),
            cax=bar,
            format="%.0e",
        )
        axes.set(
            title=f"bootstrap {name}",
            xlabel="East (mas)",
            facecolor="black",
            xlim=np.add(main.get_xlim(), sky.initial.canvas.origin[0]),
            ylim=np.add(main.get_ylim(), sky.initial.canvas.origin[1]),
        )

    colouring, series, right = Colouring(sky.initial.observations, style.colour_by), sky.points.series, 8.6
    draw_coverage(panel(right, top + maps + _SKY - _SMALL, _SMALL, _SMALL), series["vis2"], colouring)
    colouring.explain(panel(right + _SMALL + 0.1, top + maps + _SKY - _SMALL, 0.14, _SMALL))
    if rival := next((one for one in sky.alternatives if one.is_ambiguous), None):
        _draw_rival(
            panel(_WIDTH - _RIVAL - 0.1, top + maps + _SKY - _RIVAL, _RIVAL, _RIVAL), rival.sky, sky.data.finest_fringe
        )
    _draw_limits(panel(right, top + maps, _WIDTH - right - 0.3, _SKY - _SMALL - 0.95), sky)
    kinds = [("vis2", "V²", "baseline (Mλ)"), ("t3phi", "closure phase (°)", "longest baseline (Mλ)")]
    kinds += [("visphi", "baseline phase (°)", "baseline (Mλ)")] * ("visphi" in series)
    wide = (_WIDTH - 0.2) / len(kinds) - _MARGIN - 0.1
    for column, (kind, name, across) in enumerate(kinds):
        left = _MARGIN + column * (wide + _MARGIN + 0.1)
        above, below = panel(left, 0.7 * _GAP + _RESIDUALS + 0.1, wide, _FIT), panel(left, 0.7 * _GAP, wide, _RESIDUALS)
        chi2 = sky.points.chi2.get(f"chi2_{kind}")
        above.set_title("none in use" if chi2 is None else f"χ²/N = {chi2:.2f}", loc="left")
        above.set_ylabel(name)
        below.set_xlabel(across)
        if kind in series:
            draw_fit(above, below, series[kind], colouring, is_phase=kind != "vis2")
    return figure


def _draw_source(axes: Axes, bar: Axes, sky: JudgedImage, style: PictureStyle) -> None:
    """Beside other light the stars are only marked, since they would outshine it."""
    model, fringe, discs = sky.data.model, sky.data.finest_fringe, sky.data.model.all_of(Disc)
    places, are_marked = np.array([(one.east, one.north) for one in discs]).reshape(-1, 2), model.has_extended_light
    if model.has_image:
        image, pixel = sky.extended, sky.initial.canvas.grid.pixel
    else:
        image, pixel = picture_of([one for one in model.all_of(Source) if not (are_marked and one in discs)], fringe)
    if are_marked:
        held = visible_corners(image, pixel)
        widest = _MOST_WIDENING * max(np.ptp(held, axis=0).max(), LEAST_FRINGES * fringe)
        for disc, place in zip(discs, places, strict=True):
            wider = np.vstack([held, place])
            held = wider if disc.flux > _BRIGHT or np.ptp(wider, axis=0).max() <= widest else held
    else:
        held = corners(discs, fringe)
    is_in_field = model.has_image and np.abs(held).max() <= pixel * min(image.shape) / 2
    major, minor, angle = sky.data.observations.beam
    if style.convolve:
        major, minor = style.convolve * major, style.convolve * minor
        image = convolved(image, pixel, major, minor, angle)
    stretch = "sqrt" if style.stretch == "auto" and not are_marked and len(discs) > 1 else style.stretch
    brightness = image / pixel**2
    scale = colour_scale(brightness, stretch, model.has_image and not model.all_of(Star))
    shown = draw_sky(axes, brightness, pixel, scale)
    extend = "max" if brightness.max() > scale.vmax else "neither"
    axes.figure.colorbar(shown, cax=bar, label="share of the flux per mas²", format="%.2g", extend=extend)
    zoom(axes, held, LEAST_FRINGES * fringe, within=is_in_field)
    draw_beam(axes, major, minor, angle)
    for disc, place in zip(discs, places, strict=True):
        is_plain_to_see = not are_marked and disc.diameter > 0.04 * abs(np.diff(axes.get_xlim())[0])
        if not is_plain_to_see:
            mark(axes, disc.kind, place, f"{100 * disc.flux:.2g} %" if isinstance(disc, Companion) else "")
    title = "image" if model.has_image else "model" if are_marked else "stars, with no image"
    title += ", without the marked stars" * bool(are_marked and discs)
    title += f", at {1e6 * sky.initial.observations.middle_wavelength:.5g} µm" * bool(sky.cube)
    title += f", on {day_of(sky.series.epochs[sky.series.shown].mjd)}" if sky.series and sky.series.changing else ""
    title += f", blurred by {style.convolve:g} of the beam" * bool(style.convolve)
    axes.set(title=title, xlabel="East (mas)", ylabel="North (mas)", facecolor="black")


def _draw_rival(axes: Axes, rival: Sky, fringe: float) -> None:
    """Its extended light, with its stars marked."""
    discs, sources = rival.all_of(Disc), rival.all_of(Source)
    if rival.has_image:
        image, pixel = rival.image.planes[0], rival.grid.pixel
    else:
        image, pixel = picture_of([one for one in sources if one not in discs] or sources, fringe)
    draw_sky(axes, image, pixel, colour_scale(image, "sqrt"))
    zoom(
        axes,
        np.vstack([visible_corners(image, pixel), *corners(discs, fringe)]),
        LEAST_FRINGES * fringe,
        within=False,
    )
    for disc in discs:
        mark(axes, disc.kind, np.array([disc.east, disc.north]), f"{100 * disc.flux:.2g} %", 0.8)
    axes.set(title="fits about as well", xlabel="East (mas)", facecolor="black")
    axes.tick_params(labelsize=8)


def _draw_limits(axes: Axes, sky: JudgedImage) -> None:
    if sky.limits is None or not len(sky.limits.fluxes):
        axes.remove()
        return
    separations, fluxes = sky.limits
    found = [one.values for one in sky.components if one.kind == "companion"]
    top = 3 * 100 * max([*fluxes, *(one["flux"] for one in found)])
    axes.fill_between(separations, 100 * fluxes, top, color="tab:blue", alpha=0.15, linewidth=0)
    axes.plot(separations, 100 * fluxes, color="tab:blue")
    axes.plot([one["separation"] for one in found], [100 * one["flux"] for one in found], "o", color="tab:red")
    axes.set(xscale="log", yscale="log", xlabel="separation (mas)", ylabel="share of the flux (%)")
    axes.set(title="a companion in the shaded part would have been found", ylim=(min(50 * fluxes.min(), top / 20), top))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(
            major_formatter=FuncFormatter(lambda value, _: f"{value:g}"), minor_formatter=FuncFormatter(_some_minor)
        )


def _some_minor(value: float, position: int) -> str:
    return f"{value:.2g}" if f"{value:e}"[0] == "3" and value < 100 else f"{value:.0f}" * (f"{value:e}"[0] == "3")
