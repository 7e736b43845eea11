"""Commands that run sweeps and look after them."""

import json
import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from distoi.support.errors import InputError

Store = Annotated[str, Argument(metavar="STORE", help="A result store: a path or an fsspec URL.")]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Use a running Dask scheduler: its address, or its scheduler file."),
]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]


def init(
    path: Annotated[Path, Argument(metavar="[SWEEP.toml]", show_default=False, help="[default: sweep.toml]")] = Path(
        "sweep.toml"
    ),
    observations: Annotated[bool, Option("--observations", help="For OIFITS data, not a simulation.")] = False,
) -> None:
    """Write a commented sweep file to start from."""
    template = Path(__file__).parent / "templates" / ("observations.toml" if observations else "simulation.toml")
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
    workers: Annotated[int | None, Option(metavar="N", help="Run here on N workers. [default: one a core]")] = None,
    memory: Annotated[str | None, Option(metavar="SIZE", help="Memory of each such worker, as in 4GB.")] = None,
    scheduler: Scheduler = None,
    dashboard: Annotated[str, Option(metavar="HOST:PORT", help="Where the dashboard listens.")] = "127.0.0.1:8787",
    dry_run: Annotated[bool, Option("--dry-run", help="Check the sweep and show its plan.")] = False,
    detach: Annotated[bool, Option("--detach", help="Return once the run has started.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Discard the stored results first.")] = False,
) -> None:
    """Run the trials of a sweep that its store still lacks."""
    from distoi.sweep.status import count_trials
    from distoi.sweep.submission import check, run

    submission = check(sweep, output, None, scheduler, workers, memory, dashboard, overwrite)
    if dry_run:
        from distoi.sweep.printed_summaries import describe_plan

        print(describe_plan(submission.plan, submission.target.worker_memory))
        if jobs := submission.target.jobs:
            print(jobs.describe())
        print(f"Results go to {submission.store}")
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
