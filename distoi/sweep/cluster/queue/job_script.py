"""The scheduler that queue jobs connect to, the script that each job runs, and the log that it leaves.

dask-jobqueue writes the script, so a site's jobqueue.yaml applies. The [cluster] table adds to its lists.
"""

import contextlib
import re
import shlex
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import dask
import distributed

from distoi import preload
from distoi.support.errors import InputError
from distoi.sweep.cluster.queue.commands import QUEUES, Queue, job_number
from distoi.sweep.cluster.queue.directives import directives_in
from distoi.sweep.design.cluster_table import LOOPBACK, ONE_THREAD, QueueOptions, parse_memory

# Where the scheduler listens is for the sweep file and the command line to say.
_OUR_SCHEDULER_OPTIONS = ("host", "interface", "dashboard_address", "protocol", "security")
_ANY_NAME = "DISTOI_NAME_OF_THIS_JOB"
# A worker that retires by itself hands its trial on unseen, so one that is too long would never be told.
_LIFETIME = re.compile(r"--lifetime(-stagger)?[= ]\S+|--(no-)?lifetime-restart")
_LOG_LINES, _LOG_SECONDS = 15, 10.0


def queue_for(options: QueueOptions) -> Queue:
    """The queue, knowing the directives that its jobs will have."""
    kind = QUEUES[options.type]
    return kind(directives_in(_template(options, f"tcp://{LOOPBACK}", []), kind.directive))


def log_folder(options: QueueOptions) -> Path:
    return Path(options.logs).absolute()


def start_scheduler(options: QueueOptions, dashboard: str) -> distributed.LocalCluster:
    _job_class(options)
    site = {name.replace("-", "_"): value for name, value in (_site(options, "scheduler-options") or {}).items()}
    return distributed.LocalCluster(
        n_workers=0,
        host=None if options.interface else options.host or LOOPBACK,
        interface=options.interface or None,
        security=options.tls or None,
        dashboard_address=dashboard,
        scheduler_kwargs={name: value for name, value in site.items() if name not in _OUR_SCHEDULER_OPTIONS},
        silence_logs="critical",
    )


def make_private_folder(options: QueueOptions) -> Path:
    """For a run's scripts and certificates."""
    try:
        log_folder(options).mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=".run-", dir=log_folder(options)))
    except OSError as error:
        raise _unwritable(options, error) from None


def script_maker(cluster: Any, options: QueueOptions, folder: Path) -> Callable[[str], str]:
    """Returns what gives the script of the job with a given name. `folder` gets the certificates."""
    try:
        certificates = _write_certificates(cluster.security, folder)
    except OSError as error:
        raise _unwritable(options, error) from None
    template = _template(options, cluster.scheduler.contact_address or cluster.scheduler.address, certificates)
    return lambda name: template.replace(_ANY_NAME, name)


def _unwritable(options: QueueOptions, error: OSError) -> InputError:
    return InputError(
        f"[cluster]: logs = {options.logs!r} cannot be written ({error.strerror}). Choose another folder."
    )


def _template(options: QueueOptions, scheduler: str, certificates: list[str]) -> str:
    _job_class(options)
    try:
        with warnings.catch_warnings(action="ignore"):  # about old names in a site's configuration
            return job_script(options, scheduler, _ANY_NAME, certificates)
    except (AttributeError, OSError, TypeError, ValueError) as error:
        raise InputError(
            f"[cluster]: no job script can be made ({error}). Correct jobqueue.{options.type} in Dask's configuration."
        ) from None


def _write_certificates(security: distributed.Security, folder: Path) -> list[str]:
    """Put the workers' certificates, if there are any, in a private folder. Returns the arguments that name them."""
    arguments = []
    for name, text in security.get_tls_config_for_role("worker").items():
        if name != "ciphers" and text and security.require_encryption:
            if "\n" in text:  # otherwise it is a path already
                (folder / name).write_text(text)
            arguments += [f"--tls-{name.replace('_', '-')}", str(folder / name if "\n" in text else text)]
    return arguments


def job_script(options: QueueOptions, scheduler: str, name: str, certificates: list[str]) -> str:
    """One single-threaded worker for each core. They are called NAME-0, NAME-1 and so on, or just NAME."""
    queue = QUEUES[options.type]()
    # A worker serves HTTP even without a dashboard, and by default on every interface.
    arguments = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    arguments += [*certificates, *(["--host", LOOPBACK] if options.is_loopback else [])]
    arguments += ["--preload", preload.__name__, "--preload-nanny", preload.__name__] if certificates else []
    job_class = _job_class(options)
    site_arguments = " ".join(map(str, _site(options, "worker-extra-args") or _site(options, "extra") or []))
    job = job_class(
        scheduler,
        name,
        job_name=name,
        cores=options.cores,
        processes=options.cores,
        memory=f"{parse_memory(options.memory)}B",
        queue=options.queue or None,
        account=options.account or None,
        interface="" if options.is_loopback else options.interface or None,
        protocol="tls" if certificates else None,
        python=shlex.quote(options.python or sys.executable),
        log_directory=".",  # or it would make the site's, even in a dry run
        job_extra_directives=[],
        job_directives_skip=[],
        job_script_prologue=[
            f"cd {shlex.quote(str(Path.cwd()))}",  # PBS starts in the home folder
            *(_site(options, "job-script-prologue") or _site(options, "env-extra") or []),
            *options.prologue,
            *(f"export {name}=1" for name in ONE_THREAD),
        ],
        worker_extra_args=[_LIFETIME.sub("", site_arguments), *map(shlex.quote, arguments)],
    )
    job.job_header = "\n".join(f"{queue.directive} {line}" for line in _directives(options, job.job_header))
    return job.job_script()


def _directives(options: QueueOptions, header: str) -> list[str]:
    """Those of dask-jobqueue's header, with our wall time and logs, between the site's and the user's own."""
    queue = QUEUES[options.type]()
    made = [line.removeprefix(f"{queue.directive} ") for line in header.splitlines()]
    made = [line for line in made if not line.startswith(("-t ", "-l walltime=", "-o ", "-e "))]
    made += queue.walltime_directives(options.wall_seconds) + queue.log_directives(log_folder(options))
    site_skips = _site(options, "job-directives-skip") or _site(options, "header-skip") or []
    made = [line for line in made if not any(skip in f"{queue.directive} {line}" for skip in site_skips)]
    # Of two directives that disagree the later holds, so the site's come first.
    made = [*(_site(options, "job-extra-directives") or _site(options, "job-extra") or []), *made]
    skips = list(options.skip_directives)
    if any(line.startswith("--mem-per-") for line in made + options.directives):  # SLURM refuses both together
        skips.append("--mem")
    kept = [line for line in made if not any(re.match(rf"{re.escape(skip)}(?![\w-])", line) for skip in skips)]
    return kept + options.directives


def logs_of(options: QueueOptions, job: str) -> list[Path]:
    if not job:
        return []
    number = re.compile(rf"(?<!\d){job_number(job)}(?!\d)")
    return sorted(path for path in log_folder(options).iterdir() if number.search(path.name) and path.is_file())


def end_of_log(options: QueueOptions, job: str) -> str:
    """PBS copies a log into place only after the job has ended."""
    folder, deadline = log_folder(options), time.monotonic() + _LOG_SECONDS
    if not job:
        return f"The queue did not say which job it was. Look for its log in {folder}."
    while not (logs := logs_of(options, job)):
        if time.monotonic() > deadline:
            return f"Job {job} left no log in {folder}. The nodes must be able to write there."
        time.sleep(0.5)
    parts = []
    for path in logs:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - 200 * _LOG_LINES, 0))
            lines = file.read().decode(errors="replace").splitlines()[-_LOG_LINES:]
        shown = ["  " + "".join(filter(str.isprintable, line.expandtabs())) for line in lines]
        parts += [f"The end of {path}:", *shown] if lines else []
    return "\n".join(parts) or f"The log of job {job} in {folder} is empty."


def _site(options: QueueOptions, key: str) -> Any:
    return dask.config.get(f"jobqueue.{options.type}.{key}", None)


def _job_class(options: QueueOptions) -> Any:
    """Importing dask-jobqueue also loads its configuration."""
    try:
        # Its import would make Ctrl-C a silent exit with status 0, and fail in any thread but the main one.
        with contextlib.nullcontext() if "dask_jobqueue" in sys.modules else mock.patch("signal.signal"):
            import dask_jobqueue
    except ImportError:
        raise InputError("[cluster] needs dask-jobqueue. Install it with `pip install dask-jobqueue`.") from None
    return (dask_jobqueue.SLURMCluster if options.type == "slurm" else dask_jobqueue.PBSCluster).job_cls
