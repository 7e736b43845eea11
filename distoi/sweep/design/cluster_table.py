"""The [cluster] table: workers started as SLURM or PBS jobs."""

import datetime
import math
import re
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from distoi.support.errors import InputError
from distoi.support.options import Options
from distoi.support.wording import counted, describe_bytes, duration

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


def parse_walltime(text: Any) -> float:
    """Seconds, read as SLURM does whatever the queue: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S. 0 is no limit."""
    if not isinstance(text, str) or not (match := re.fullmatch(r"(?:(\d{1,9})-)?(\d{1,9}(?::\d\d){0,2})", text)):
        raise InputError('give hours, minutes and seconds, as in "02:00:00", or with days, as in "1-12:00:00"')
    numbers = list(map(int, match[2].split(":")))
    units = (3600, 60, 1) if match[1] or len(numbers) == 3 else (60, 1)
    return 86400 * int(match[1] or 0) + sum(map(math.prod, zip(numbers, units, strict=False))) or math.inf


class QueueOptions(Options):
    verbatim: ClassVar = frozenset({"queue", "account", "interface", "host", "python", "logs"})

    #: The queueing system.
    type: Literal["slurm", "pbs"]
    #: The cores of each job, which runs one worker on each.
    cores: Annotated[int, Field(ge=1, le=4096)] = 1
    #: The memory of each job.
    memory: str = "4GB"
    #: The length of each job, read as SLURM does: `H:M:S`, `D-H:M:S`, `D-H:M`, `D-H`, `M:S` or minutes. So `"02:00"` is
    #: two minutes.
    walltime: str = "01:00:00"
    #: The partition or queue. By default it is the site's.
    queue: Word = ""
    #: The account to charge. By default it is the site's.
    account: Word = ""
    #: The fewest jobs while trials are left.
    min_jobs: Annotated[int, Field(ge=1)] = 1
    #: The most jobs at once.
    max_jobs: Annotated[int, Field(ge=1, le=10_000)] = 4
    #: The network interface on which the scheduler listens. By default it is loopback, so jobs on other nodes need this
    #: or `host`.
    interface: Word = ""
    #: The address on which the scheduler listens, in place of `interface`.
    host: Word = ""
    #: Whether connections use certificates made for this run. They are put in `logs`, which the nodes must see.
    tls: bool = False
    #: The interpreter on the nodes. By default it is the submitter's.
    python: str = ""
    #: The folder for the jobs' output.
    logs: Word = "results/logs"
    #: Further `#SBATCH` or `#PBS` arguments, one in each string.
    directives: list[Annotated[str, Field(pattern=r"^-[^\n\r]*$")]] = []
    #: The names of directives to leave out, such as `"--mem"` or `"-l select"`. `--mem` also gives way to
    #: `--mem-per-cpu`. `memory` still limits the workers.
    skip_directives: list[Annotated[str, Field(pattern=r"^-.+$")]] = []
    #: Shell lines to run before the workers, such as `module load`, in the submitter's working directory. No other
    #: value is interpreted by the shell.
    prologue: list[str] = []

    @field_validator("walltime", mode="before")
    @classmethod
    def _readable(cls, walltime: Any) -> str:
        """TOML takes an unquoted 02:00:00 for a time of day, and 90 for a number."""
        text = str(walltime) if isinstance(walltime, datetime.time | int) else walltime
        parse_walltime(text)
        return text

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
    def wall_seconds(self) -> float:
        return parse_walltime(self.walltime)

    def describe(self) -> str:
        wall = "no wall time" if self.wall_seconds == math.inf else f"a wall time of {duration(self.wall_seconds)}"
        return (
            f"{self.type.upper()} jobs: {self.min_jobs} to {self.max_jobs}, each with {counted(self.cores, 'core')}, "
            f"{describe_bytes(parse_memory(self.memory))} and {wall}"
        )

    @property
    def is_loopback(self) -> bool:
        return not self.interface and self.host in ("", LOOPBACK, "localhost")
