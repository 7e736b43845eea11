"""A sweep's trials as the columns that the page's scripts read."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from distoi.rasters.sources import display_name
from distoi.report.explorer.held_arrays import held_curves, held_images
from distoi.report.explorer.packing import packed, size_of
from distoi.report.simulation_figures import axis_label
from distoi.support.wording import some
from distoi.sweep.design.axes import Design
from distoi.sweep.design.ranges import Range
from distoi.sweep.design.search import POINT
from distoi.sweep.ranking.answer import Answer
from distoi.sweep.ranking.contest import goal_of, rankable
from distoi.sweep.store.labels import design_of
from distoi.sweep.store.trial_table import settings_text, trial_table

# With Bokeh and the fixed pictures, the page then stays under the 20 MB that mail commonly takes.
_ROOM, _ROOM_FOR_FIGURES = 15_000_000, 9_000_000
# So many seeds of each method's best settings are held before any of its other settings.
_HEAD_START = 3


def explorer_data(results: xr.Dataset, found: Answer | None, threshold: float) -> dict[str, Any] | None:
    """None where no trial is done. The results have all their axes."""
    design, names = design_of(results), rankable(results)
    table = trial_table(results[["status", "outcome", *names]])
    if not (is_done := (table["status"] == "done").to_numpy()).any():
        return None
    options = [name for name in design.axes if name not in {*design.shared.swept, "method", "seed"}]
    varied = [name for name in (*design.axes, *design.searched) if name in table and table[name].nunique() > 1]
    coded = {name: _coded(results, table, name) for name in dict.fromkeys([*varied, "seed"]) if name != "method"}
    candidates, firsts = _candidates(table, options, found)
    methods, method_names = pd.factorize(table["method"].to_numpy()[firsts])
    leaders = firsts[np.unique(methods, return_index=True)[1]]
    # Trials on the same data are a pair.
    posed = {name: codes.clip(0) for name, (codes, _) in coded.items() if name in {*design.shared.swept, "seed"}}
    pairs = pd.DataFrame(posed).groupby(list(posed)).ngroup().to_numpy()
    outcomes, outcome_names = pd.factorize(table["outcome"].where(is_done, "failed").fillna(""))

    figures, left_out = _figures(results, table, names, is_done)
    data: dict[str, Any] = {
        "threshold": threshold if math.isfinite(threshold) else 0,
        "methods": [{"name": name, "leader": int(first)} for name, first in zip(method_names, leaders, strict=True)],
        "settings": [_setting(results, design, name, *coded[name]) for name in coded],
        "figures": figures,
        "method": packed(methods[candidates]),
        "candidate": packed(candidates),
        "pair": packed(pairs),
        "outcome": packed(outcomes),
        "outcomes": packed(list(outcome_names)),
    }
    standing = pd.Series(methods).groupby(methods).cumcount().to_numpy()[candidates]
    order = np.lexsort((candidates, pairs, standing, coded["seed"][0] + _HEAD_START * (standing > 0)))
    order, room = order[is_done[order]], _ROOM - size_of(data)
    data["curves"] = held_curves(results, table, order, room // 3)
    data["images"] = held_images(results, table, order, room - size_of(data["curves"]))
    data["omissions"] = [f"For want of room, the page lacks the figures {some(left_out)}."] * bool(left_out)
    return data


def _candidates(table: pd.DataFrame, options: list[str], found: Answer | None) -> tuple[np.ndarray, np.ndarray]:
    """For each trial, the place of its method and settings in the ranking; and for each place, one of its trials."""
    own = ["method", *options]
    groups = table.groupby(own, dropna=False, sort=False).ngroup().to_numpy()
    firsts = np.unique(groups, return_index=True)[1]
    ranked = found.ranking[own].to_dict("records") if found else []
    places = {settings_text(row): place for place, row in enumerate(ranked)}
    keys = [places.get(settings_text(row), len(places)) for row in table[own].iloc[firsts].to_dict("records")]
    order = np.argsort(keys, kind="stable")
    return np.argsort(order)[groups], firsts[order]


def _coded(results: xr.Dataset, table: pd.DataFrame, name: str) -> tuple[np.ndarray, list[Any]]:
    """Each trial's position among the values, which is -1 where the setting has no effect on it; and those values."""
    codes, values = pd.factorize(table[name])
    listed = {value: at for at, value in enumerate(results[name].values.tolist())} if name in results.dims else None
    order = sorted(range(len(values)), key=lambda at: listed[values[at]] if listed else values[at])
    return np.append(np.argsort(order), -1)[codes], values[order].tolist()


def _setting(results: xr.Dataset, design: Design, name: str, codes: np.ndarray, values: list[Any]) -> dict[str, Any]:
    is_numeric = all(type(value) in (int, float) and math.isfinite(value) for value in values)
    labels = values if is_numeric else [display_name(value) if name == "image" else str(value) for value in values]
    is_log = is_numeric and min(values) > 0 and max(values) > 30 * min(values)
    if spans := design.spans.get(name):
        kind, is_log = "searched", is_numeric and all(isinstance(span, Range) and span.is_log for span in spans)
    elif name == "seed" or (name == POINT and design.searched):
        kind, is_log = name, False
    else:
        kind = "problem" if name in design.shared.swept else "option"
    described = {"name": name, "label": axis_label(results, name), "kind": kind, "isNumeric": is_numeric}
    return described | {"isLog": is_log, "values": packed(labels), "codes": packed(codes)}


def _figures(
    results: xr.Dataset, table: pd.DataFrame, names: list[str], is_done: np.ndarray
) -> tuple[list[dict[str, Any]], list[str]]:
    """Those that fit, the goal first, and the names of the rest."""
    always, figures, left_out, room = (goal_of(results).figure, "seconds"), [], [], _ROOM_FOR_FIGURES
    for name in sorted(names, key=lambda name: (name != always[0], name not in always, name.lower())):
        if np.isfinite(values := np.where(is_done, table[name].to_numpy(float), np.nan)).any():
            units = results[name].attrs.get("units", "1")
            label = name if units == "1" or name == "seconds" else f"{name} ({units})"
            figure = {"name": name, "label": label, "sign": goal_of(results, name).sign, "values": packed(values)}
            if name in always or size_of(figure) <= room:
                figures.append(figure)
                room -= size_of(figure)
            else:
                left_out.append(name)
    return figures, left_out
