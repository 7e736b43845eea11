"""The command line. Commands import their libraries when they run, which keeps --help quick."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from typing import Annotated, Any, TextIO

import typer

from distoi.cli import image, inspect, results, simulate, sweeps
from distoi.cli.flags import Command
from distoi.support.errors import InputError, InputWarning, RunError
from distoi.version import fingerprint

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    sweeps.init,
    sweeps.submit,
    sweeps.status,
    sweeps.cancel,
    results.merge,
    results.report,
    results.export,
    inspect.inspect,
    image.image,
    simulate.simulate,
):
    app.command(cls=Command)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"distoi {fingerprint()}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_show_version)] = False,
) -> None:
    """Optical-interferometric image reconstruction, swept over settings on Dask.

    Exit status: 0 for success, 1 when trials failed or the run was cut short, 2 for bad input.
    """


@contextlib.contextmanager
def _printing_notes(stream: TextIO) -> Iterator[None]:
    """Each once, and as plain text."""
    said, show = set[str](), warnings.showwarning

    def print_note(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if not issubclass(category, InputWarning):
            show(message, category, *place)
        elif str(message) not in said:
            said.add(str(message))
            print(f"Note: {message}", file=stream, flush=True)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = print_note  # type: ignore[assignment]
        yield


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a terminal that lacks ± or χ gets a stand-in
            stream.reconfigure(errors="replace")
    try:
        with _printing_notes(sys.stderr if "--json" in sys.argv else sys.stdout):
            app(prog_name="distoi")
    except (InputError, RunError) as error:
        print(f"distoi: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
