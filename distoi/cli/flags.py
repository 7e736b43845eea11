"""Flags that several commands share, and help that shows flags in groups."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

POINTS, SKY, METHOD, WHERE = "Which points to use", "The sky", "The method", "Where to run"

Store = Annotated[str, Argument(metavar="STORE", help="A result store: a path or an fsspec URL.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]


def flag(metavar: str | None, text: str, group: str | None = None, *names: str, **more: Any) -> Any:
    return Option(*names, metavar=metavar, help=text, rich_help_panel=group, **more)


Scheduler = Annotated[
    str | None, flag("ADDRESS", "Use a running Dask scheduler: its address, or its scheduler file.", WHERE)
]
Files = Annotated[list[Path], Argument(metavar="FILE.oifits...", help="OIFITS files, read as one data set.")]
Target = Annotated[str, flag("NAME", "The target. Names joined by commas count as one object.", POINTS)]
Instrument = Annotated[str, flag("NAME", "INSNAMEs, joined by commas; * matches any text.", POINTS)]
Band = Annotated[str, flag("LOW..HIGH", "Wavelengths in microns.", POINTS)]
Dates = Annotated[str, flag("FIRST..LAST", "Days, as in 2019-06-01, or MJDs.", POINTS)]
Baselines = Annotated[str, flag("LOW..HIGH", "Baseline lengths in metres.", POINTS)]
Dropped = Annotated[str, flag("A-B,...", "Leave out these baselines, and their triangles.", POINTS)]
Size = Annotated[str, flag("PIXELS", "Pixels a side, or ROWSxCOLUMNS.", SKY, show_default=False)]
Fov = Annotated[float | None, flag("MAS", "The field's width.", SKY)]


class GroupedHelp(TyperCommand):
    """Typer groups flags only in its rich help, which is slow to load."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
            if record := parameter.get_help_record(ctx):
                groups.setdefault(getattr(parameter, "rich_help_panel", None) or usual, []).append(record)
        for title, records in groups.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
