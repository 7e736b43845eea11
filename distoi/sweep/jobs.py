"""The [cluster] table: workers started as SLURM or PBS jobs."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from distoi.errors import InputError
from distoi.options import Options

LOOPBACK = "127.0.0.1"
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}

# These values go into a job script, where anything but a plain word could become a command.
Word = Annotated[str, Field(pattern=r"^[\w.,:@/+=-]*$")]


def parse_memory(text: str) -> int:
    from dask.utils import parse_bytes

    try:
        size = parse_bytes(text)
    except (ValueError, OverflowError):
        size = 0
    if size < 300e6:
        raise InputError('give at least 300 MB, with its unit, as in "4GB"')
    return size


class QueueOptions(Options):
    verbatim: ClassVar = frozenset({"queue", "account", "interface", "host", "python", "logs"})

    type: Literal["slurm", "pbs"]
    cores: Annotated[int, Field(ge=1, le=4096)] = 1
    memory: str = "4GB"
    walltime: Annotated[str, Field(pattern=r"^(\d+-)?\d+(:\d\d){0,2}$")] = "01:00:00"
    queue: Word = ""
    account: Word = ""
    min_jobs: Annotated[int, Field(ge=1)] = 1
    max_jobs: Annotated[int, Field(ge=1, le=10_000)] = 4
    interface: Word = ""
    host: Word = ""
    tls: bool = False
    python: str = ""
    logs: Word = "results/logs"
    directives: list[Annotated[str, Field(pattern=r"^-[^\n\r]*$")]] = []
    prologue: list[str] = []

    @field_validator("memory")
    @classmethod
    def _has_unit(cls, memory: str) -> str:
        parse_memory(memory)
        return memory

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_jobs > self.max_jobs:
            raise ValueError("min_jobs is above max_jobs. Raise max_jobs")
        if self.interface and self.host:
            raise ValueError("interface and host both say where the scheduler listens. Keep one")
        return self

    @property
    def worker_memory(self) -> int:
        return parse_memory(self.memory) // self.cores

    @property
    def is_loopback(self) -> bool:
        return not self.interface and self.host in ("", LOOPBACK, "localhost")


def cluster_class(options: QueueOptions) -> Any:
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError("[cluster] needs dask-jobqueue. Install it with `pip install dask-jobqueue`.") from None
    return dask_jobqueue.SLURMCluster if options.type == "slurm" else dask_jobqueue.PBSCluster


def check_queue(options: QueueOptions) -> None:
    command = cluster_class(options).job_cls.submit_command
    if shutil.which(command) is None:
        raise InputError(f"[cluster]: `{command}` was not found. Submit from a login node, or run here with --workers.")


def start_jobs(options: QueueOptions, dashboard: str) -> Any:
    """A cluster with no jobs yet: one single-threaded worker for each core of a job."""
    listen = {"interface": options.interface} if options.interface else {"host": options.host or LOOPBACK}
    worker_arguments = ["--no-dashboard", *(["--host", LOOPBACK] if options.is_loopback else [])]
    Path(options.logs).mkdir(parents=True, exist_ok=True)
    return cluster_class(options)(
        job_name="distoi",
        cores=options.cores,
        processes=options.cores,
        memory=f"{parse_memory(options.memory)}B",
        walltime=options.walltime,
        queue=options.queue or None,
        account=options.account or None,
        interface=options.interface or None,
        security=options.tls or None,
        shared_temp_directory=options.logs if options.tls else None,
        python=shlex.quote(options.python or sys.executable),
        log_directory=options.logs,
        job_extra_directives=options.directives,
        job_script_prologue=[*options.prologue, *(f"export {name}=1" for name in ONE_THREAD)],
        worker_extra_args=worker_arguments,
        scheduler_options=listen | {"dashboard_address": dashboard},
        silence_logs="critical",
    )


def submit_jobs(cluster: Any, options: QueueOptions) -> None:
    """Submit the first jobs and wait for the queue's verdict, then let the load set their number."""

    async def accepted() -> None:
        cluster.scale(jobs=options.min_jobs)
        await cluster

    try:
        cluster.sync(accepted)
    except RuntimeError as error:
        verdict = str(error).rpartition("stderr:")[2].strip()
        raise InputError(f"[cluster]: the queue refused the job ({verdict}). Correct the table.") from None
    cluster.adapt(minimum_jobs=options.min_jobs, maximum_jobs=options.max_jobs, interval="2s", wait_count=15)
