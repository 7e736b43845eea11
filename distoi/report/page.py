"""The report: one HTML page that needs nothing else."""

import base64
import functools
import io
import json
import math
import warnings
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import jinja2
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

from distoi.modelling.estimates import Estimate
from distoi.report import map_figure, observation_figures, simulation_figures
from distoi.report.sky_text import describe_component
from distoi.sweep.printed_summaries import describe_results, some_values
from distoi.sweep.status import count_trials
from distoi.sweep.store.labels import design_of, with_all_axes
from distoi.sweep.store.trial_table import failures_by_cause, trial_table

_MOST_CAUSES, _MOST_SKIES = 50, 1000
_LONGEST_SWEEP_TEXT = 200_000
_DPI = 100
Drawing = Callable[[xr.Dataset], Figure]


def render(results: xr.Dataset, threshold: float = map_figure.USUAL_THRESHOLD) -> str:
    results = with_all_axes(results)
    design, counts = design_of(results), count_trials(results)
    drawings: dict[str, Drawing]
    if design.is_observed:
        drawings = {"Images": observation_figures.gallery}
        if math.prod(design.shape) > len(design.axes["data"]):  # a survey has one point for each curve
            drawings |= {"Validation": observation_figures.validation, "L-curve": observation_figures.l_curve}
        drawings |= {"Bootstrap": observation_figures.bootstrap} if "bootstrap" in design.axes else {}
    else:
        drawings = {"Quality": simulation_figures.snr}
        drawings |= {"Paired differences": simulation_figures.differences} if len(design.variants) > 1 else {}
        if map_figure.map_rows(results):
            drawings["Maps"] = functools.wraps(map_figure.maps)(functools.partial(map_figure.maps, threshold=threshold))
        drawings |= {"Images": simulation_figures.reconstructions, "Time": simulation_figures.seconds}
        drawings |= {"Sampling": simulation_figures.sampling} if design.kind == "ratio" else {}
    template = jinja2.Environment(autoescape=True).from_string(
        files(__package__).joinpath("page.html").read_text("utf-8")
    )
    failures = failures_by_cause(results)
    ran_with = trial_table(results[["status", "version"]])["version"].value_counts().sort_index()
    return template.render(
        name=results.attrs["sweep_name"],
        counts=counts,
        axes={name: (len(values), some_values(name, values)) for name, values in design.axes.items()},
        summary=describe_results(results),
        figures=[
            {"title": title, "caption": draw.__doc__, "png": _png(draw, results)} for title, draw in drawings.items()
        ],
        skies=_skies(results) if "components" in results else [],
        failures=failures[:_MOST_CAUSES],
        more_failures=max(len(failures) - _MOST_CAUSES, 0),
        sweep=results.attrs["sweep"][:_LONGEST_SWEEP_TEXT],
        versions=json.loads(results.attrs["versions"]),
        ran_with={version: count for version, count in ran_with.items() if version},
    )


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
        for _, row in best.sort_index().head(_MOST_SKIES).iterrows()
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
