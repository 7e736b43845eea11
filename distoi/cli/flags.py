"""Flags that several commands share, and help that shows flags in groups."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

from distoi.support.errors import note

POINTS, SKY, METHOD, WHERE = "Which points to use", "The sky", "The method", "Where to run"

Store = Annotated[str, Argument(metavar="STORE", help="A result store: a path or an fsspec URL.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]


def flag(metavar: str | None, text: str, group: str | None = None, *names: str, **more: Any) -> Any:
    return Option(*names, metavar=metavar, help=text, rich_help_panel=group, **more)


Scheduler = Annotated[
    str | None, flag("ADDRESS", "Use a running Dask scheduler: its address, or its scheduler file.", WHERE)
]
Files = Annotated[
    list[Path], Argument(metavar="FILE.oifits...", help="OIFITS files, folders or patterns, read as one data set.")
]
Target = Annotated[list[str] | None, flag("NAME", "The target. Names joined by commas count as one object.", POINTS)]
Instrument = Annotated[list[str] | None, flag("NAME", "INSNAMEs, joined by commas; * matches any text.", POINTS)]
Band = Annotated[list[str] | None, flag("LOW..HIGH", "Wavelengths in microns, or a band such as H.", POINTS)]
Dates = Annotated[list[str] | None, flag("FIRST..LAST", "Days, as in 2019-06-01, or MJDs.", POINTS)]
Baselines = Annotated[list[str] | None, flag("LOW..HIGH", "Baseline lengths in metres.", POINTS)]
Dropped = Annotated[list[str] | None, flag("A-B,...", "Leave out these baselines, and their triangles.", POINTS)]
Visamp = Annotated[str | None, flag("KIND", "OI_VIS's amplitudes: absolute, correlated or none.", POINTS)]
Visphi = Annotated[str | None, flag("KIND", "OI_VIS's phases: absolute, differential or none.", POINTS)]
Size = Annotated[str, flag("PIXELS", "Pixels a side, or ROWSxCOLUMNS.", SKY, show_default=False)]
Fov = Annotated[str | None, flag("ANGLE", "The field's width: in mas, or as in 0.1arcsec.", SKY)]
Relative = Annotated[bool, flag(None, "Give offsets from the target in the WCS, as MiRA needs.", None, "--relative")]
# What joins the values of a flag that takes a list, when it is given more than once.
_JOINERS = dict.fromkeys(("target", "instrument", "drop_baselines"), ",") | dict.fromkeys(
    ("band", "dates", "baselines"), ";"
)


def selection_of(given: Mapping[str, Any]) -> dict[str, str]:
    """The flags that select points, out of all of a command's."""
    kinds = {name: given[name] for name in ("visamp", "visphi") if given.get(name)}
    return kinds | {name: joiner.join(given[name]) for name, joiner in _JOINERS.items() if given.get(name)}


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Says so where a flag that takes one value is given twice."""
        values, _, order = self.make_parser(ctx).parse_args(list(args))
        for parameter, count in Counter(order).items():
            if count > 1 and not parameter.multiple and isinstance(last := values.get(parameter.name or ""), str):
                note(f"{parameter.opts[0]} was given {count} times, and only the last counts: {last}.")
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Typer groups flags only in its rich help, which is slow to load."""
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
            if record := parameter.get_help_record(ctx):
                groups.setdefault(getattr(parameter, "rich_help_panel", None) or usual, []).append(record)
        for title, records in groups.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
