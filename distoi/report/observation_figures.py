"""Figures of a sweep over observations."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from distoi.imaging.bootstrap import spread_of
from distoi.report.drawing import add_legend, draw_sky, panels, plain, series_style, unpadded
from distoi.support.errors import InputError
from distoi.sweep.store.trial_table import design_of, image_at, settings_text, trial_table

_MOST_FACETS, _MOST_IMAGES, _MOST_MAPS = 12, 36, 4
_MOST_DRAWS = 500


def l_curve(results: xr.Dataset) -> Figure:
    """χ² against the prior's value as the weight changes. The corner balances the two."""
    return _curves(results, "prior_value", "chi2", ("value of the prior", "χ² per point"))


def validation(results: xr.Dataset) -> Figure:
    """The score on held-out data against the weight. Lower is better."""
    return _curves(results, "used_weight", "validation", ("weight", "validation score"))


def gallery(results: xr.Dataset) -> Figure:
    """The image at each setting, from the start that reached the lowest objective."""
    best, names = _best_starts(results), _settings(results)
    shown = best.sort_values("validation", kind="stable").head(_MOST_IMAGES).sort_index()
    figure, grid = panels(len(best), _MOST_IMAGES, columns=4, size=(2.9, 3.2))
    varied = [name for name in names if best[name].nunique(dropna=False) > 1] or ["method"]
    for axes, (position, row) in zip(grid, shown.iterrows(), strict=False):
        draw_sky(axes, unpadded(image_at(results, position)), row["pixel_size"])
        scores = f"χ²/N {row['chi2']:.2f}" + (
            f", validation {row['validation']:.3f}" if pd.notna(row["validation"]) else ""
        )
        axes.set_title(plain(f"{settings_text(row[varied].to_dict())}\n{scores}", 38), fontsize="small")
        axes.tick_params(labelsize="x-small")
    figure.supxlabel(
        "East is left and North is up, in mas. Each image has its own square-root scale.", fontsize="small"
    )
    return figure


def bootstrap(results: xr.Dataset) -> Figure:
    """The mean and standard deviation over resamplings, at each data set's best validated setting."""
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
        has_star = best.get("star_flux", design_of(results).shared.values["star_flux"][0])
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
    """Each trial's prior or weight, whether `auto` chose it, it was swept, or it was fixed."""
    variants = design_of(results).variants
    rows = zip(table["method"], table[f"chosen_{name}"], table.get(name, [None] * len(table)), strict=True)
    return [
        swept if pd.notna(swept) else variants[label].settings.values.get(name, (chosen,))[0]
        for label, chosen, swept in rows
    ]


def _curves(results: xr.Dataset, x: str, y: str, labels: tuple[str, str]) -> Figure:
    best = _best_starts(results)
    best["used_weight"] = np.array(_in_force(results, best, "weight"), float)
    best["series"] = [
        f"{label}: {prior}" for label, prior in zip(best["method"], _in_force(results, best, "prior"), strict=True)
    ]
    best = best[(best[x] > 0) & (best[y] > 0)].sort_values("used_weight")
    names = [name for name in _settings(results) if name not in ("method", "prior", "weight")]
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
