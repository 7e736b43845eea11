"""Reading a sweep file."""

import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distoi.grid.simulation import BOTH_PROFILES, Acquisition
from distoi.methods.own.parcel import Parcel
from distoi.methods.registry import Choice, Model
from distoi.rasters.sources import canonical_name
from distoi.regularisation.validation import MOST_RESAMPLINGS
from distoi.support.errors import InputError
from distoi.support.options import refuse_unknown
from distoi.support.text_files import read_text
from distoi.sweep.design.array_problems import ArrayProblems
from distoi.sweep.design.axes import Design, Settings
from distoi.sweep.design.cluster_table import QueueOptions
from distoi.sweep.design.method_tables import Terms, method_tables
from distoi.sweep.design.observed_problems import ObservedProblems
from distoi.sweep.design.own_figures import Metric, read_metrics
from distoi.sweep.design.ranges import listed
from distoi.sweep.design.search import POINT
from distoi.sweep.design.simulated_problems import SimulatedProblems
from distoi.sweep.design.survey import Survey, read_survey
from distoi.sweep.design.table_values import MOST_TRIALS, as_list, lowered_table, seeds_of, settings_of

MOST_CELLS = 10_000_000
#: By `Design.kind`.
KINDS: dict[str, Any] = {"ratio": SimulatedProblems, "like": ArrayProblems, "data": ObservedProblems}
_LARGEST_FILE = 10_000_000
# A user's function that has an option of one of these names keeps it.
_NEWER_THAN_OWN_OPTIONS = ("model", "epochs")


@dataclass(frozen=True)
class Sweep:
    path: Path
    text: str
    output: str
    #: `SimulatedProblems`, `ArrayProblems` or `ObservedProblems`.
    kind: Any
    #: Without checksums, since no input file has been read yet.
    design: Design
    #: What checks each method's options.
    models: Mapping[str, Model]
    terms: Mapping[str, Terms]
    #: Of users' own methods.
    parcels: Mapping[str, Parcel]
    metrics: Mapping[str, Metric]
    queue: QueueOptions | None
    survey: Survey | None = None


def read_sweep(path: Path, functions: Mapping[str, Choice] | None = None, text: str | None = None) -> Sweep:
    """`functions` are users' own, by the names that the file may call them. With `text`, the path only names it."""
    text = read_text(path, _LARGEST_FILE) if text is None else text
    try:
        return _interpret(path, text, _parse(text), functions or {})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if re.search("[“”‘’]", text):
            remedy = 'Use straight quotes, as in "am".'
        elif re.search("(?m)^```", text):
            remedy = "Remove the lines with ```."
        elif "\\" in text:
            remedy = "Write paths with / or in 'single quotes'."
        else:
            remedy = 'Text needs "quotes", a list [brackets], and a decimal a point.'
        raise InputError(f"not valid TOML: {error}. {remedy}") from None


def _interpret(path: Path, text: str, document: dict[str, Any], functions: Mapping[str, Choice]) -> Sweep:
    document = lowered_table(document, "the file")
    for name in document.keys() & {*SimulatedProblems.settings.model_fields, "data", "survey", "like", "seed"}:
        raise InputError(f"'{name}' stands outside any table. Move it below a [sweep] line.")
    refuse_unknown(document, ["output", *Terms.model_fields, "sweep", "method", "metrics", "cluster"], "")
    if "sweep" not in document:
        raise InputError("there is no [sweep] table. `distoi init` writes a file to start from.")
    table = lowered_table(document["sweep"], "[sweep]")
    output = document.get("output", f"results/{path.stem}.zarr")
    if not isinstance(output, str) or not output.strip():
        raise InputError(f'output = {output!r} is not valid: it must be a path or URL, as in "results/a.zarr".')

    survey = None
    if "survey" in table:
        if mixed := sorted(table.keys() & {"data", "target"}):
            raise InputError(f"[sweep]: `survey` finds the targets and their files itself. Remove `{mixed[0]}`.")
        survey = read_survey(table.pop("survey"), path.parent)
        table["data"] = list(survey.targets)
    kind = _kind(table)
    if "data" in table:
        if type(count := listed("bootstrap", table.get("bootstrap"), "[sweep]")) is int and count > 0:
            if count > MOST_RESAMPLINGS:
                raise InputError(f"[sweep]: bootstrap = {count:,} is past the limit of {MOST_RESAMPLINGS:,}. Lower it.")
            table["bootstrap"] = list(range(count + 1))
        elif isinstance(count, list) and count:
            table["bootstrap"] = [0, *count]  # resamplings are compared with the data as they are
    settings = setting_names(kind, as_list("image", table.get("image"), "[sweep]"))
    taken = [name for name in settings if name not in _NEWER_THAN_OWN_OPTIONS]
    methods = method_tables(table.pop("method", None), document.get("method", {}), path.parent, functions, taken)
    theirs = {name for one in methods.values() for name in one.model.model_fields}
    settings = [name for name in settings if name in taken or name not in theirs]
    seeds = seeds_of(table.pop("seed", 1), "[sweep]")
    known = [*settings, "survey", "seed", "method", *Terms.model_fields, *kind.method_defaults]
    known += [name for one in methods.values() for name in one.option_names(table)]
    if "spikes" in table.keys() - known:
        raise InputError('[sweep]: `spikes` is the count for image = "spikes". List that image, or remove it.')
    refuse_unknown(table, known, "[sweep]: ")

    shared = settings_of(kind.settings, {name: table[name] for name in table if name in settings}, "[sweep]", {})
    values = {name: values for name, values in shared.values.items() if name in settings} | {"seed": seeds}
    shared = Settings(values, shared.swept | kind.dimensions | {"seed"}, shared.unstated & frozenset(settings))
    variants = {label: one.variant(table, shared, kind.method_defaults) for label, one in methods.items()}
    terms = {label: method.terms(document | table) for label, method in methods.items()}
    models = {label: method.model for label, method in methods.items()}
    design = Design(shared, variants, {})
    if any(variant.search for variant in variants.values()):
        for label in (label for label, model in models.items() if POINT in model.model_fields):
            raise InputError(f"[method.{label}]: a search needs the name `{POINT}`. Rename the function's option.")
    refuse_too_large(design)
    metrics = read_metrics(document.get("metrics", {}), path.parent, functions, design.is_observed)
    queue = (
        QueueOptions.parse(lowered_table(document["cluster"], "[cluster]"), "[cluster]")
        if "cluster" in document
        else None
    )
    parcels = {label: method.parcel for label, method in methods.items() if method.parcel}
    by_name = {one.name: one for one in metrics}
    return Sweep(path, text, output, kind, design, models, terms, parcels, by_name, queue, survey)


def setting_names(kind: Any, images: Iterable[Any]) -> list[str]:
    """Without the image "spikes", that name is free for an option of a user's own method."""
    has_spikes = any(canonical_name(str(image)) == "spikes" for image in images)
    return [name for name in kind.settings.model_fields if has_spikes or name != "spikes"]


def _kind(table: Mapping[str, Any]) -> Any:
    if "data" in table and (mixed := sorted(table.keys() & {"image", "like", "ratio", "isnr"})):
        raise InputError(f"[sweep]: `data` images observations, and `{mixed[0]}` belongs to a simulation. Remove one.")
    if "like" in table and (mixed := sorted(table.keys() & Acquisition.model_fields)):
        remedy = "Remove it, and scale the file's errors with `noise`." if mixed[0] == "isnr" else "Remove one."
        raise InputError(f"[sweep]: `like` gives the coverage and errors, and `{mixed[0]}` belongs to a grid. {remedy}")
    if table.keys() >= {"width", "cycles"}:
        raise InputError(f"[sweep]: {BOTH_PROFILES}.")
    return KINDS["data" if "data" in table else "like" if "like" in table else "ratio"]


def refuse_too_large(design: Design) -> None:
    for count, most, what in (
        (sum(map(design.trial_count, design.variants)), MOST_TRIALS, "trials"),
        (math.prod(design.shape), MOST_CELLS, "cells in its results"),
    ):
        if count > most:
            raise InputError(f"the sweep has {count:,} {what}, and the limit is {most:,}. Shorten a list, or split it.")
