"""SLURM and PBS: each one's commands, and its words for a wall time, a log and a job's state."""

import math
import os
import re
import subprocess
from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

_COMMAND_SECONDS = 60


class QueueError(Exception):
    """A command of the queue failed. The text is what it said."""


class Phase(Enum):
    QUEUED = auto()
    RUNNING = auto()
    ENDED = auto()


@dataclass(frozen=True)
class JobState:
    phase: Phase
    #: Why it waits or has ended, in the queue's words.
    reason: str = ""
    #: Whether it ended at its wall time, if the queue says.
    timed_out: bool | None = None


class Slurm:
    submit_command, directive = "sbatch", "#SBATCH"
    _QUEUED = ("PENDING", "CONFIGURING", "REQUEUE", "RESV_DEL_HOLD", "SPECIAL_EXIT")
    _RUNNING = ("RUNNING", "SUSPENDED", "STOPPED", "RESIZING", "SIGNALING")

    def __init__(self) -> None:
        self._cluster: list[str] = []  # a directive can send the jobs to another cluster

    def walltime_directives(self, seconds: float) -> list[str]:
        days, rest = (0, 0) if seconds == math.inf else divmod(int(seconds), 86400)
        return [f"-t {days}-{_clock(rest)}" if days else f"-t {_clock(rest)}"]

    def log_directives(self, folder: Path) -> list[str]:
        stem = f"{str(folder).replace('%', '%%')}/distoi-%J"
        return [f'-o "{stem}.out"', f'-e "{stem}.err"']

    def submit(self, script: Path) -> str:
        answer = _run("sbatch", "--parsable", str(script))
        if not (match := re.search(r"(?m)^(\d+)(?:;(\S+))?$", answer)):
            raise QueueError(f"sbatch gave no job number: {answer}")
        self._cluster = [f"--clusters={match[2]}"] if match[2] else []
        return match[1]

    def cancel(self, jobs: Collection[str]) -> None:
        _run("scancel", *self._cluster, *jobs, harmless="Invalid job id|already complet")

    def states(self, jobs: Collection[str]) -> dict[str, JobState]:
        """A job that the queue has forgotten is left out."""
        words = ["--all", "--noheader", "--states=all", "--format=%i|%T|%r", f"--jobs={','.join(jobs)}"]
        found = {}
        for job, state, reason in re.findall(
            r"(?m)^(\d+)\|(\w+)\|(.*)$", _run("squeue", *self._cluster, *words, harmless="Invalid job id")
        ):
            if state.startswith(self._QUEUED):
                found[job] = JobState(Phase.QUEUED, "" if reason == "None" else reason)
            elif state.startswith(self._RUNNING):
                found[job] = JobState(Phase.RUNNING)
            else:
                found[job] = JobState(Phase.ENDED, state, state == "TIMEOUT" or reason == "TimeLimit")
        return found


class Pbs:
    submit_command, directive = "qsub", "#PBS"
    _GONE = "Unknown Job|Job has finished|invalid state"

    def walltime_directives(self, seconds: float) -> list[str]:
        return [] if seconds == math.inf else [f"-l walltime={_clock(int(seconds))}"]

    def log_directives(self, folder: Path) -> list[str]:
        return [f'-o "{folder}/"', f'-e "{folder}/"']

    def submit(self, script: Path) -> str:
        answer = _run("qsub", str(script))
        if not (match := re.search(r"(?m)^\d+(\.\S+)?$", answer)):
            raise QueueError(f"qsub gave no job number: {answer}")
        return match[0]

    def cancel(self, jobs: Collection[str]) -> None:
        _run("qdel", *jobs, harmless=self._GONE)

    def states(self, jobs: Collection[str]) -> dict[str, JobState]:
        """A job that the queue has forgotten is left out."""
        by_number, found = {job_number(job): job for job in jobs}, {}
        for entry in re.split(r"(?m)^Job Id: *", _run("qstat", "-f", *jobs, harmless=self._GONE))[1:]:
            fields = dict(re.findall(r"(?m)^ +(\S+) = (.*)$", entry.replace("\n\t", "")))
            letter = fields.get("job_state", "Q")
            phase = Phase.ENDED if letter in "CEFX" else Phase.RUNNING if letter in "RSUB" else Phase.QUEUED
            if job := by_number.get(job_number(entry)):
                found[job] = JobState(phase, fields.get("comment", "") if phase is Phase.QUEUED else "")
        return found


Queue = Slurm | Pbs
QUEUES: dict[str, type[Queue]] = {"slurm": Slurm, "pbs": Pbs}


def job_number(job: str) -> str:
    """PBS adds the server's name, in several spellings."""
    return re.split(r"\D", job, maxsplit=1)[0]


def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _run(*words: str, harmless: str = "") -> str:
    """The command's output. It may fail, if all that it complains of matches `harmless`."""
    # These variables would hide jobs from the two commands.
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SCANCEL_"))}
    try:
        done = subprocess.run(
            words,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            env=environment,
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # Ctrl-C must not cut a submission off from its job number
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise QueueError(str(error)) from None
    complaints = done.stderr.strip().splitlines()
    if done.returncode and not (harmless and complaints and all(re.search(harmless, line) for line in complaints)):
        raise QueueError(" ".join(complaints) or done.stdout.strip() or f"{words[0]} ended with {done.returncode}")
    return done.stdout
