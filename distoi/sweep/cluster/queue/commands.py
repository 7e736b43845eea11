"""SLURM and PBS: each one's commands, and its words for a wall time, a log and a job's state."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path

from distoi.sweep.cluster.queue.answers import Answer, read_answer
from distoi.sweep.cluster.queue.directives import options_in, sbatch_value
from distoi.sweep.cluster.queue.shell import QueueError, output_of, run
from distoi.sweep.cluster.queue.variables import harmful_to_qsub, harmful_to_sbatch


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
    submit_command, list_command, cancel_command, directive = "sbatch", "squeue", "scancel", "#SBATCH"
    _QUEUED = ("PENDING", "CONFIGURING", "REQUEUE", "RESV_DEL_HOLD", "SPECIAL_EXIT")
    _RUNNING = ("RUNNING", "SUSPENDED", "STOPPED", "RESIZING", "SIGNALING")

    def __init__(self, directives: Iterable[str] = ()) -> None:
        self._options = options_in(directives)

    def walltime_directives(self, seconds: float) -> list[str]:
        days, rest = (0, 0) if seconds == math.inf else divmod(int(seconds), 86400)
        return [f"-t {days}-{_clock(rest)}" if days else f"-t {_clock(rest)}"]

    def log_directives(self, folder: Path) -> list[str]:
        stem = f"{str(folder).replace('%', '%%')}/distoi-%J"
        return [f'-o "{stem}.out"', f'-e "{stem}.err"']

    def harmful_variables(self) -> dict[str, str]:
        return harmful_to_sbatch(self._options)

    def unworkable_directive(self) -> str:
        return next(
            (f"--{name}" for name in ("wait", "test-only") if sbatch_value(self._options, name) is not None), ""
        )

    def submit(self, script: Path) -> Answer:
        return read_answer(run("sbatch", "--parsable", str(script), without=self.harmful_variables()))

    def cancel(self, jobs: Collection[str]) -> None:
        failure = None
        for cluster, by_number in _by_cluster(jobs).items():
            try:
                output_of("scancel", *_on(cluster), *by_number, harmless="Invalid job id|already complet")
            except QueueError as error:  # the other clusters may still answer
                failure = error
        if failure:
            raise failure

    def states(self, jobs: Collection[str]) -> dict[str, JobState]:
        """A job that the queue has forgotten is left out."""
        found = {}
        for cluster, by_number in _by_cluster(jobs).items():
            words = ["--all", "--noheader", "--states=all", "--format=%i|%T|%r", f"--jobs={','.join(by_number)}"]
            listing = output_of("squeue", *_on(cluster), *words, harmless="Invalid job id")
            for number, state, reason in re.findall(r"(?m)^(\d+)\|(\w+)\|(.*)$", listing):
                if job := by_number.get(number):
                    found[job] = self._state(state, reason)
        return found

    def labels(self) -> dict[str, list[str]]:
        """The name and the script of each of the user's jobs, on the clusters that ours go to."""
        clusters = sbatch_value(self._options, "clusters") or os.environ.get("SBATCH_CLUSTERS", "")
        words = ["--all", "--states=all", "--format=%i|%j|%o", f"--user={os.getuid()}"]
        found, suffix = {}, ""
        for line in output_of("squeue", *_on(clusters), *words).splitlines():
            if line.startswith("CLUSTER: "):
                suffix = f";{line.removeprefix('CLUSTER: ').strip()}"
            elif match := re.match(r"(\d+)[^|]*\|(.*)", line):
                found[match[1] + suffix] = match[2].strip().split("|")
        return found

    def _state(self, state: str, reason: str) -> JobState:
        if state.startswith(self._QUEUED):
            return JobState(Phase.QUEUED, "" if reason == "None" else reason)
        if state.startswith(self._RUNNING):
            return JobState(Phase.RUNNING)
        return JobState(Phase.ENDED, state, state == "TIMEOUT" or reason == "TimeLimit")


class Pbs:
    submit_command, list_command, cancel_command, directive = "qsub", "qstat", "qdel", "#PBS"
    _GONE = "Unknown Job|Job has finished|invalid state"

    def __init__(self, directives: Iterable[str] = ()) -> None:
        self._options = options_in(directives)

    def walltime_directives(self, seconds: float) -> list[str]:
        return [] if seconds == math.inf else [f"-l walltime={_clock(int(seconds))}"]

    def log_directives(self, folder: Path) -> list[str]:
        return [f'-o "{folder}/"', f'-e "{folder}/"']

    def harmful_variables(self) -> dict[str, str]:
        return harmful_to_qsub()

    def unworkable_directive(self) -> str:
        for flag, value in self._options:
            if flag == "-I" or (flag == "-W" and "block=true" in value.lower()):
                return f"{flag} {value}".strip()
        return ""

    def submit(self, script: Path) -> Answer:
        answer = read_answer(run("qsub", str(script), without=self.harmful_variables()))
        return replace(answer, job=answer.job.partition(";")[0])  # qdel knows nothing of SLURM's clusters

    def cancel(self, jobs: Collection[str]) -> None:
        output_of("qdel", *jobs, harmless=self._GONE)

    def states(self, jobs: Collection[str]) -> dict[str, JobState]:
        """A job that the queue has forgotten is left out."""
        by_number, found = {job_number(job): job for job in jobs}, {}
        for listed, fields in self._entries(*jobs).items():
            letter = fields.get("job_state", "Q")
            phase = Phase.ENDED if letter in "CEFX" else Phase.RUNNING if letter in "RSUB" else Phase.QUEUED
            if job := by_number.get(job_number(listed)):
                found[job] = JobState(phase, fields.get("comment", "") if phase is Phase.QUEUED else "")
        return found

    def labels(self) -> dict[str, list[str]]:
        """The name and the script of each job, on the server that ours go to."""
        server = dict(self._options).get("-q", "").partition("@")[2]
        keys = ("Job_Name", "Submit_arguments", "submit_args")  # the last is Torque's
        entries = self._entries(*([f"@{server}"] if server else []))
        return {job: [fields[key] for key in keys if key in fields] for job, fields in entries.items()}

    def _entries(self, *which: str) -> dict[str, dict[str, str]]:
        listing = output_of("qstat", "-f", *which, harmless=self._GONE).replace("\n\t", "")
        return {
            entry.partition("\n")[0].strip(): dict(re.findall(r"(?m)^ +(\S+) = (.*?) *$", entry))
            for entry in re.split(r"(?m)^Job Id:\s*", listing)[1:]
        }


Queue = Slurm | Pbs
QUEUES: dict[str, type[Queue]] = {"slurm": Slurm, "pbs": Pbs}


def job_number(job: str) -> str:
    """SLURM may add the cluster's name, and PBS adds the server's, in several spellings."""
    return re.split(r"\D", job, maxsplit=1)[0]


def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _by_cluster(jobs: Iterable[str]) -> dict[str, dict[str, str]]:
    """The jobs by their numbers. A directive can offer SLURM several clusters, which each count for themselves."""
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for job in jobs:
        groups[job.partition(";")[2]][job_number(job)] = job
    return groups


def _on(clusters: str) -> list[str]:
    return [f"--clusters={clusters}"] if clusters else []
