"""Figures of a sweep over observations."""

import json
from typing import Any

import numpy as np
import pandas as pd
import scipy.ndimage
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distoi.imaging.bootstrap import spread_of
from distoi.report.drawing import VERDICT_COLOURS, add_legend, draw_sky, panels, plain, series_style, unpadded
from distoi.report.sky_view import colour_scale, mark, visible_corners, zoom
from distoi.support.errors import InputError
from distoi.sweep.design.search import POINT
from distoi.sweep.store.labels import design_of
from distoi.sweep.store.trial_table import image_at, settings_text, trial_table

_MOST_FACETS, _MOST_IMAGES, _MOST_MAPS = 12, 60, 4
_MOST_DRAWS = 500


def l_curve(results: xr.Dataset) -> Figure:
    """χ² against the prior's value as the weight changes. The corner balances the two.

    Each method and prior has a curve. Further settings become panels.

    Parameters
    ----------
    results : xarray.Dataset
        The results of a sweep over observations, whole or after ``.sel``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> (curve,) = distoi.figures.l_curve(observed).axes[0].lines
    >>> curve.get_ydata().round(1)
    array([0.9, 0.9, 0.9])
    """
    return _curves(results, "prior_value", "chi2", ("value of the prior", "χ² per point"))


def validation(results: xr.Dataset) -> Figure:
    """The score on held-out data against the weight. Lower is better.

    The score is a robust χ² per measurement that was left out of the fit. Each method and prior has a curve. Further
    settings become panels.

    Parameters
    ----------
    results : xarray.Dataset
        The results of a sweep over observations, whole or after ``.sel``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> (curve,) = distoi.figures.validation(observed).axes[0].lines
    >>> curve.get_xdata()
    array([ 0.1,  1. , 10. ])
    """
    return _curves(results, "used_weight", "validation", ("weight", "validation score"))


def gallery(results: xr.Dataset) -> Figure:
    """The image at each setting, from the start that reached the lowest objective.

    It shows up to 60 images, each with its reduced χ² and its verdict. East is left and North is up, in mas.

    Parameters
    ----------
    results : xarray.Dataset
        The results of a sweep over observations, whole or after ``.sel``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> [axes.get_title().splitlines()[0] for axes in distoi.figures.gallery(observed).axes]
    ['weight=0.1', 'weight=1.0', 'weight=10.0']
    """
    best, names = _best_starts(results), _settings(results)
    # Every data set gets a panel before any gets a second.
    ranked = best.sort_values("validation", kind="stable")
    ranks = ranked.groupby("data").cumcount().sort_values(kind="stable")
    shown = best.loc[ranks.index[:_MOST_IMAGES]].sort_index()
    figure, grid = panels(len(best), _MOST_IMAGES, columns=4, size=(2.9, 3.3))
    varied = [name for name in names if best[name].nunique(dropna=False) > 1] or ["method"]
    is_named = best["object"].nunique() == best["data"].nunique()
    for axes, (position, row) in zip(grid, shown.iterrows(), strict=False):
        _draw_thumbnail(axes, unpadded(image_at(results, position)), row)
        others = settings_text(row[[name for name in varied if name != "data" or not is_named]].to_dict())
        scores = f"χ²/N {row['chi2']:.2f}" + (
            f", validation {row['validation']:.3f}" if pd.notna(row["validation"]) else ""
        )
        name = f"{row['object']} " * ("data" in varied and is_named)
        axes.set_title(plain(f"{name}{others}\n{scores}", 38), fontsize="small")
        if verdict := row.get("verdict"):
            box = {"facecolor": VERDICT_COLOURS[verdict], "linewidth": 0, "pad": 2}
            axes.text(
                0.03, 0.97, verdict, transform=axes.transAxes, va="top", color="white", fontsize="small", bbox=box
            )
        axes.tick_params(labelsize="x-small")
    figure.supxlabel(
        "East is left and North is up, in mas. Each image has its own scale, and stars are marked.", fontsize="small"
    )
    return figure


def _draw_thumbnail(axes: Axes, image: np.ndarray, row: pd.Series) -> None:
    """The store has the whole sky, so the scale is set by what is left once the sharp peaks of stars are out."""
    parts = json.loads(row.get("components") or "[]")
    stars = [part for part in parts if part["kind"] in ("star", "companion") and part["flux"] is not None]
    has_image = row["chosen_prior"] != "none" or any(part["kind"] in ("gaussian", "ring") for part in parts)
    light = scipy.ndimage.median_filter(image, 5) if stars and has_image else image
    draw_sky(axes, image, row["pixel_size"], colour_scale(light, "auto" if has_image or len(stars) < 2 else "sqrt"))
    origin = np.array([row.get("origin_east", 0), row.get("origin_north", 0)], float)
    places = [origin + (part["east"], part["north"]) for part in stars]
    if has_image:
        zoom(axes, visible_corners(light, row["pixel_size"]), 24 * row["pixel_size"])
    for part, place in zip(stars, places, strict=True):
        if (part["diameter"] or 0) < 4 * row["pixel_size"]:
            mark(axes, part["kind"], place, f"{100 * part['flux']:.2g} %" * (part["kind"] == "companion"), 0.75)


def bootstrap(results: xr.Dataset) -> Figure:
    """The mean and standard deviation over resamplings, at each data set's best validated setting.

    The sweep needs the setting ``bootstrap``.

    Parameters
    ----------
    results : xarray.Dataset
        The results of a sweep over observations, whole or after ``.sel``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> [axes.get_title().splitlines()[0] for axes in distoi.figures.bootstrap(observed).axes[:2]]
    ['mean of 2', 'standard deviation of 2']
    """
    names, done = _settings(results), _done(results)
    draws = done[done["bootstrap"] > 0] if "bootstrap" in done else done[:0]
    ranked = _best_starts(results).sort_values(["validation", "chi2"])
    maps = []
    for position, best in ranked.drop_duplicates(
        [name for name in ("data", "band", "dates", "target") if name in names]
    ).iterrows():
        own = draws[(draws[names].astype(str).fillna("") == best[names].astype(str).fillna("")).all(axis=1)]
        if len(own) > 1:
            maps.append((position, best, own.sort_values("objective").drop_duplicates("bootstrap").index[:_MOST_DRAWS]))
    figure, grid = panels(2 * len(maps), 2 * _MOST_MAPS, columns=2, size=(5, 4.4))
    for (position, best, positions), pair in zip(maps, zip(grid[::2], grid[1::2], strict=False), strict=False):
        given = best.get("star_flux", design_of(results).shared.values["star_flux"][0])
        has_star = (
            given not in ("auto", "0.0", 0)
            or pd.notna(best.get("fitted_star_flux"))
            or best.get("companion_count", 0) > 0
        )
        reference, *images = (unpadded(image_at(results, at)) for at in (position, *positions))
        planes = spread_of(images, reference, not has_star, pd.isna(best["chi2_t3phi"]))
        for axes, plane, what in zip(pair, planes, ("mean", "standard deviation"), strict=True):
            figure.colorbar(
                draw_sky(axes, plane, best["pixel_size"]), ax=axes, label="share of the image's flux", shrink=0.8
            )
            axes.set_title(
                plain(f"{what} of {len(positions)}\n{settings_text(best[names].to_dict())}", 60), fontsize="small"
            )
            axes.set(xlabel="East (mas)", ylabel="North (mas)")
    return figure


def _settings(results: xr.Dataset) -> list[str]:
    return [name for name in design_of(results).axes if name not in ("seed", "bootstrap")]


def _done(results: xr.Dataset) -> pd.DataFrame:
    if "chi2_vis2" not in results:
        raise InputError(
            "this figure needs the results of a sweep over observations. For simulations, see distoi.figures.snr."
        )
    table = trial_table(results)
    return table[table["status"] == "done"]


def _best_starts(results: xr.Dataset) -> pd.DataFrame:
    done = _done(results)
    done = done[done["bootstrap"] == 0] if "bootstrap" in done else done
    return done.sort_values("objective").drop_duplicates(_settings(results)).sort_index()


def _in_force(results: xr.Dataset, table: pd.DataFrame, name: str) -> list[Any]:
    """Each trial's prior or weight, whether `auto` chose it, or it was swept, searched or fixed."""
    design, blank = design_of(results), [None] * len(table)
    listed, searched = (table.get(column, blank) for column in (name, design.name_of_searched(name)))
    given = [one if pd.notna(one) else other for one, other in zip(listed, searched, strict=True)]
    rows = zip(table["method"], table[f"chosen_{name}"], given, strict=True)
    return [
        swept if pd.notna(swept) else design.variants[label].settings.values.get(name, (chosen,))[0]
        for label, chosen, swept in rows
    ]


def _curves(results: xr.Dataset, x: str, y: str, labels: tuple[str, str]) -> Figure:
    best = _best_starts(results)
    best["used_weight"] = np.array(_in_force(results, best, "weight"), float)
    best["series"] = [
        f"{label}: {prior}" for label, prior in zip(best["method"], _in_force(results, best, "prior"), strict=True)
    ]
    best = best[(best[x] > 0) & (best[y] > 0)].sort_values("used_weight")
    names = [name for name in _settings(results) if name not in ("method", "prior", "weight", POINT)]
    facets, series = list(best.groupby(names, dropna=False)), sorted(set(best["series"]))
    figure, grid = panels(len(facets), _MOST_FACETS, columns=2, size=(5.6, 3.9) if len(facets) > 1 else (8, 4.4))
    for axes, (_, facet) in zip(grid, facets, strict=False):
        for name, curve in facet.groupby("series"):
            axes.plot(curve[x], curve[y], gid=name, **series_style(series.index(name)))
        axes.set_title(plain(settings_text(facet[names].iloc[0].to_dict()), 56), fontsize="medium")
        scales = ["log" if facet[name].max() > 10 * facet[name].min() else "linear" for name in (x, y)]
        axes.set(xlabel=labels[0], ylabel=labels[1], xscale=scales[0], yscale=scales[1])
        axes.grid(alpha=0.3)
    add_legend(figure)
    return figure
