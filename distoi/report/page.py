"""The report: one HTML page that needs nothing else."""

import base64
import io
import json
import math
import warnings
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

from distoi.inference.estimates import Estimate
from distoi.report import observation_figures, simulation_figures
from distoi.report.explorer.scripts import scripts
from distoi.report.explorer.trials import explorer_data
from distoi.report.map_figure import USUAL_THRESHOLD
from distoi.report.sky_text import describe_component
from distoi.sweep.design.axes import Design
from distoi.sweep.printed_summaries import describe_results, ranked_rows, some_values
from distoi.sweep.ranking.answer import Answer, answer
from distoi.sweep.status import count_trials
from distoi.sweep.store.labels import design_of, with_all_axes
from distoi.sweep.store.trial_table import failures_by_cause, trial_table

_MOST_CAUSES, _MOST_ROWS = 50, 1000
_LONGEST_SWEEP_TEXT = 200_000
_DPI = 100
Drawing = Callable[[xr.Dataset], Figure]


def render(results: xr.Dataset, threshold: float = USUAL_THRESHOLD) -> str:
    results = with_all_axes(results)
    design, found = design_of(results), answer(results)
    if explorer := explorer_data(results, found, threshold):
        explorer |= {name: _palette(name) for name in ("inferno", "viridis")}
    template = jinja2.Environment(autoescape=True).from_string(
        files(__package__).joinpath("page.html").read_text("utf-8")
    )
    ran_with = trial_table(results[["status", "version"]])["version"].value_counts().sort_index()
    return template.render(
        name=results.attrs["sweep_name"],
        counts=count_trials(results),
        answer=found,
        ranked=_ranked(found) if found else [],
        explorer=explorer,
        scripts=scripts() if explorer else [],
        pictures=[
            {"title": title, "caption": (draw.__doc__ or "").partition("\n")[0], "png": _png(draw, results)}
            for title, draw in (_fixed_pictures(design) if explorer else {}).items()
        ],
        axes={name: (len(values), some_values(name, values)) for name, values in design.axes.items()},
        summary=describe_results(results, found),
        skies=_skies(results) if "components" in results else [],
        failures=failures_by_cause(results),
        sweep=results.attrs["sweep"],
        versions=json.loads(results.attrs["versions"]),
        ran_with={version: count for version, count in ran_with.items() if version},
        most={"causes": _MOST_CAUSES, "rows": _MOST_ROWS, "letters": _LONGEST_SWEEP_TEXT},
    )


def _fixed_pictures(design: Design) -> dict[str, Drawing]:
    """What the reader's own choice of figure and axes cannot give."""
    if not design.is_observed:
        return {"Sampling": simulation_figures.sampling} if design.kind == "ratio" else {}
    drawings: dict[str, Drawing] = {"Gallery": observation_figures.gallery}
    if math.prod(design.shape) > len(design.axes["data"]):  # a survey has one point for each curve
        drawings |= {"Validation": observation_figures.validation, "L-curve": observation_figures.l_curve}
    return drawings | ({"Bootstrap": observation_figures.bootstrap} if "bootstrap" in design.axes else {})


def _ranked(found: Answer) -> list[dict[str, Any]]:
    """Each method's row, with the places of its interval, its difference and zero, in percent of one scale."""
    ends = found.best_of_each_method[["low", "high", "difference"]].assign(zero=0.0)
    ends = ends.fillna({"low": ends["difference"], "high": ends["difference"]})
    low, high = np.nanmin(ends), np.nanmax(ends)
    places = (100 * (ends - low) / (high - low or 1)).round(1).to_dict("records")
    return [row | {"at": at} for row, at in zip(ranked_rows(found), places, strict=True)]


def _palette(name: str) -> list[str]:
    return [matplotlib.colors.to_hex(colour) for colour in matplotlib.colormaps[name](np.arange(256))]


def _skies(results: xr.Dataset) -> list[dict[str, Any]]:
    """For each data set, what its best validated trial found."""
    table = trial_table(results)
    table = table[(table["status"] == "done") & (table["verdict"] != "") & (table.get("bootstrap", 0) == 0)]
    best = table.sort_values("validation", kind="stable").drop_duplicates(
        [name for name in ("data", "target") if name in table]
    )
    return [
        {
            **row[["object", "data", "verdict"]].to_dict(),
            "components": [describe_component(Estimate.from_dict(part)) for part in json.loads(row["components"])],
            "findings": json.loads(row["findings"]),
        }
        for _, row in best.sort_index().iterrows()
    ]


def _png(draw: Drawing, results: xr.Dataset) -> str:
    """With a palette, which takes a third of the space."""
    full, small = io.BytesIO(), io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # about letters in users' names that the font lacks
        draw(results).savefig(full, format="png", dpi=_DPI, bbox_inches="tight")
    Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        small, "png"
    )
    return base64.b64encode(small.getvalue()).decode()
