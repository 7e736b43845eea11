"""Commands that run sweeps and look after them."""

import json
import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from distoi.cli.flags import WHERE, AsJson, Scheduler, Store, flag
from distoi.support.errors import InputError


def init(
    path: Annotated[
        Path, Argument(metavar="[SWEEP.toml]", show_default=False, help="The file to write. [default: sweep.toml]")
    ] = Path("sweep.toml"),
    observations: Annotated[bool, Option("--observations", help="Write one for OIFITS data.")] = False,
    array: Annotated[bool, Option("--array", help="Write one for a simulation with a real array's coverage.")] = False,
) -> None:
    """Write a commented sweep file to start from."""
    if observations and array:
        raise InputError("--observations and --array are two kinds of sweep. Give one.")
    kind = "observations" if observations else "array" if array else "simulation"
    template = Path(__file__).parent / "templates" / f"{kind}.toml"
    if path.exists():
        raise InputError(f"{path}: exists already. Give another name.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(template.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Give another name.") from None
    print(f"Wrote {path}. Run it with: distoi submit {shlex.quote(str(path))}")


def submit(
    sweep: Annotated[Path, Argument(metavar="SWEEP.toml", help="The sweep file.")],
    output: Annotated[str | None, Option(metavar="STORE", help="Where the results go: a path or a URL.")] = None,
    workers: Annotated[int | None, flag("N", "Run here on N workers. [default: one a core]", WHERE)] = None,
    memory: Annotated[str | None, flag("SIZE", "Memory of each such worker, as in 4GB.", WHERE)] = None,
    scheduler: Scheduler = None,
    dashboard: Annotated[str, flag("HOST:PORT", "Where the dashboard listens.", WHERE)] = "127.0.0.1:8787",
    dry_run: Annotated[
        bool, Option("--dry-run", help="Check the sweep, and show its trials, memory and jobs.")
    ] = False,
    detach: Annotated[bool, Option("--detach", help="Return once the run has started.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Discard the stored results first.")] = False,
    redo: Annotated[
        list[str] | None, Option(metavar="METHOD", help="Run a method's trials again, and keep the others. Repeatable.")
    ] = None,
) -> None:
    """Run the trials of a sweep that its store still lacks."""
    from distoi.sweep.design.sweep_file import read_sweep
    from distoi.sweep.status import count_trials
    from distoi.sweep.submission import check, run

    submission = check(read_sweep(sweep), output, None, scheduler, workers, memory, dashboard, overwrite, redo or ())
    if dry_run:
        from distoi.sweep.printed_summaries import describe_plan

        try:
            obstacles = [f"Warning: a run from here would stop. {text}" for text in submission.target.obstacles()]
        except InputError as error:
            raise InputError(f"{sweep}: {error}") from None
        plan = describe_plan(submission.plan, submission.target.worker_memory)
        print(plan, *submission.notes, *obstacles, sep="\n")
    elif detach:
        from distoi.sweep.detach import detach as run_detached

        raise Exit(run_detached(submission, [argument for argument in sys.argv[1:] if argument != "--detach"]))
    elif count_trials(run(submission))["failed"]:
        raise Exit(1)


def status(store: Store, as_json: AsJson = False) -> None:
    """Show how far a sweep has come, and why trials failed."""
    from distoi.support.location import Location
    from distoi.sweep.printed_summaries import describe_status
    from distoi.sweep.status import read_status

    found = read_status(Location(store))
    print(json.dumps(found, indent=2) if as_json else f"{store}: {describe_status(found)}")


def cancel(store: Store) -> None:
    """Stop a run, keeping every trial that has finished."""
    from distoi.support.location import Location
    from distoi.sweep.status import cancel as cancel_run

    stopped = cancel_run(Location(store))
    print(f"{store}: stopped. Submit again to go on." if stopped else f"{store}: nothing is running.")
