"""Writes the reference of commands, settings and result variables from the code. `--check` only compares them."""

import json
import math
import sys
import typing
from pathlib import Path

import typer
from sphinx.pycode import ModuleAnalyzer

from distoi.cli import app
from distoi.grid.simulation import Acquisition
from distoi.imaging.samples import ErrorSettings
from distoi.inference.cubes.line_settings import LineSettings
from distoi.inference.cubes.settings import CubeSettings
from distoi.inference.epochs.settings import EpochSettings
from distoi.inference.settings import SkySettings
from distoi.methods.registry import METHODS
from distoi.oifits.selection import Selection
from distoi.report.picture_style import PictureStyle
from distoi.simulator.series import Binary
from distoi.sweep.design.array_problems import ArraySettings
from distoi.sweep.design.cluster_table import QueueOptions
from distoi.sweep.design.method_tables import Terms
from distoi.sweep.design.observed_problems import ObservationSettings
from distoi.sweep.design.problem_files import TrueImageSettings
from distoi.sweep.design.search import SearchTable
from distoi.sweep.design.simulated_problems import SimulationSettings
from distoi.sweep.store.schema import GROUPS, IS_COPY, IS_COPY_ATTRIBUTES

BANNER = "<!-- Written by docs/generate.py. Edit the code, and run that. -->"
#: Each heading, with what it says first and the classes whose own settings it lists.
SECTIONS = {
    "A simulation on a grid": ("These keys go under `[sweep]`.", TrueImageSettings, Acquisition, SimulationSettings),
    "A simulation through an array": (
        "With `like` in place of `ratio`, `[sweep]` takes `image`, `spikes`, these keys, and those of the "
        "[selection](#selecting-data), the [error map](#the-error-map) and [cubes](#cubes).",
        ArraySettings,
    ),
    "A sweep over observations": (
        "With `data` or `survey` in place of `image`, `[sweep]` takes these keys and those of the next five sections. "
        "`survey` names files, folders or patterns, and makes a data set of each target in them.",
        ObservationSettings,
    ),
    "Selecting data": (
        "A range is written `LOW..HIGH`, and either end may be left out. Several ranges are joined by `;`.",
        Selection,
    ),
    "The sky": ('`"auto"` lets the data decide, and `"fit"` fits a number whatever the data say.', SkySettings),
    "The error map": ("", ErrorSettings),
    "Cubes": ("", CubeSettings),
    "Epochs": ("On the command line, `--epochs` means nights and `--epochs-by` takes the other values.", EpochSettings),
    "A cube's line": ("These belong to `distoi image`, and are no sweep keys.", LineSettings),
    "The picture": ("These belong to `distoi image`, and are no sweep keys.", PictureStyle),
    **{f"Options of `{name}`": ("", METHODS[name].options) for name in ("auto", "map", "am", "nm")},
    "Running trials": ("These may stand at the top of the file, under `[sweep]`, or in a method's table.", Terms),
    "A search": ("These go in a method's `search = {...}`.", SearchTable),
    "A queue": ("These go under `[cluster]`.", QueueOptions),
    "A simulated orbit": ("These go in `distoi simulate --orbit NAME=VALUE,...`.", Binary),
}


def table(heading, rows):
    lines = (heading, ["---"] * len(heading), *rows)
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def as_text(help_text):
    return help_text.replace("*", r"\*").replace("[", r"\[").replace("<", r"\<")


def commands():
    root = typer.main.get_command(app)
    parts = [
        "# Commands",
        " ".join(root.help.split()),
        "`distoi --version` shows the release and a hash of its source.",
    ]
    parts.append("Only distoi's own files are ever replaced. [Settings](settings.md) says more of the flags.")
    for name, command in root.commands.items():
        context, rows = command.make_context(name, [], resilient_parsing=True), []
        for parameter in command.params:
            flag, text = parameter.get_help_record(context)
            rows.append([f"`{flag.partition(' <')[0]}`", as_text(" ".join(text.split()))])
        usage = " ".join(
            ["distoi", name, *(one.metavar for one in command.params if one.param_type_name == "argument")]
        )
        parts += [
            f"## {name}",
            " ".join(command.help.split()),
            f"```text\n{usage} [OPTIONS]\n```",
            table(["Argument", "Meaning"], rows),
        ]
    return parts


def choices(annotation):
    """The words that a setting takes, where it takes nothing else."""
    if typing.get_origin(annotation) is typing.Annotated:
        return choices(typing.get_args(annotation)[0])
    return typing.get_args(annotation) if typing.get_origin(annotation) is typing.Literal else ()


def settings_of(group):
    comments = ModuleAnalyzer.for_module(group.__module__).find_attr_docs()
    for name in (name for name in group.model_fields if name in vars(group)["__annotations__"]):
        field, meaning = group.model_fields[name], " ".join(comments[group.__name__, name]).strip()
        if (words := choices(field.annotation)) and not all(f'"{word}"' in meaning for word in words):
            meaning += " One of " + ", ".join(f'`"{word}"`' for word in words) + "."
        is_blank = field.default in ("", None, [], math.inf)
        default = "required" if field.is_required() else "" if is_blank else f"`{json.dumps(field.default)}`"
        yield [f"`{name}`", default, meaning]


def settings():
    parts = [
        "# Settings",
        "A setting has one name as a key of a [sweep file](../guides/sweeps.md) and as a keyword in Python. As a flag "
        "of `distoi image` it has hyphens for underscores, and a method's option is given by `--set NAME=VALUE`.",
        "Every sweep also has `method`, a list of names, and `seed`, which is a count or a list and 1 by default. "
        "`output`, at the top of the file, names the store.",
    ]
    for heading, (text, *groups) in SECTIONS.items():
        rows = [row for group in groups for row in settings_of(group)]
        parts += [f"## {heading}", *[text] * bool(text), table(["Key", "Default", "Meaning"], rows)]
    return parts


def variables():
    parts = ["# Result variables", "A cell that never ran, or a number that its method lacks, is NaN or empty text."]
    for heading, group in GROUPS.items():
        rows = [
            [f"`{name}`", "" if one.units == "1" else one.units, ", ".join(one.axes), one.long_name]
            for name, one in group.items()
        ]
        rows += [[f"`{IS_COPY}`", "", "", IS_COPY_ATTRIBUTES["long_name"]]] * ("status" in group)
        parts += [f"## {heading}", table(["Variable", "Unit", "Own axes", "Meaning"], rows)]
    return parts


if __name__ == "__main__":
    for page in (commands, settings, variables):
        path, text = Path(__file__).parent / f"reference/{page.__name__}.md", "\n\n".join([BANNER, *page()]) + "\n"
        if "--check" not in sys.argv:
            path.write_text(text, "utf-8")
        elif path.read_text("utf-8") != text:
            sys.exit(f"{path} is out of date. Run python docs/generate.py.")
