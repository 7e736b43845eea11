"""What becomes of the trials whose worker has gone.

If the worker crashed, any trial that it held may be the cause. They become suspects, and run again after the
others, each alone on a worker. Only one that then crashes two workers is recorded as the cause. If the worker
was taken away, its trials simply run again.
"""

import itertools
import time
from collections import Counter, deque
from dataclasses import dataclass, field

from distoi.support.errors import RunError
from distoi.support.wording import counted
from distoi.sweep.cluster.bundling import Bundler
from distoi.sweep.cluster.workers import Fate, Fleet, Worker
from distoi.sweep.design.backlog import PendingTrial
from distoi.sweep.design.trial import Record
from distoi.version import fingerprint

# One crash could be another program's doing.
_CRASHES_TO_BLAME = 2
# A trial that keeps being cut off may need a job's whole time, or may be what ends the jobs, as where a queue
# kills a whole job for its memory. So it gets a fresh worker, then a job to itself, and is then left for a later run.
_CUTS_TO_NEED_FRESH, _CUTS_TO_NEED_OWN_JOB, _MOST_CUTS = 2, 3, 6
# A trial that has run this many times as long as its method's others may have been on a stalled worker.
_STALLED = 5


@dataclass(frozen=True, eq=False)
class Loss:
    """A task that ended without results."""

    trials: list[PendingTrial]
    #: Whether it had its worker to itself.
    was_alone: bool
    #: The worker that went, if that was the cause, and for how long the task had run on it.
    worker: Worker | None = None
    seconds: float = 0.0
    #: What the task raised, if that was the cause.
    error: str = ""
    at: float = field(default_factory=time.monotonic)


class Losses:
    def __init__(self, fleet: Fleet, waiting: Bundler) -> None:
        #: Trials that must each have a worker to themselves.
        self.suspects: deque[PendingTrial] = deque()
        self._fleet, self._waiting = fleet, waiting
        self._unexplained: list[Loss] = []
        self._crashes: Counter[PendingTrial] = Counter()
        self._cuts: Counter[PendingTrial] = Counter()
        self._set_aside: list[PendingTrial] = []

    def __len__(self) -> int:
        return len(self.suspects) + sum(len(loss.trials) for loss in self._unexplained)

    @property
    def may_return(self) -> bool:
        """Whether trials may yet go back among those that wait."""
        return not all(loss.was_alone for loss in self._unexplained)

    def add(self, loss: Loss) -> None:
        self._unexplained.append(loss)

    def needs_fresh_worker(self, trial: PendingTrial) -> bool:
        return self._cuts[trial] >= _CUTS_TO_NEED_FRESH

    def place(self, running: list[tuple[PendingTrial, Worker]]) -> list[tuple[PendingTrial, Worker]]:
        """A suspect for each idle worker that suits one. `running` holds the suspects that have a worker."""
        job_of, placed = self._fleet.supplier.job_of, list[tuple[PendingTrial, Worker]]()
        idle, used = set(self._fleet.workers.values()), set[str]()

        def occupy(trial: PendingTrial, worker: Worker) -> None:
            used.add(job := job_of(worker))
            is_exclusive = self._cuts[trial] >= _CUTS_TO_NEED_OWN_JOB
            idle.difference_update([one for one in idle if job_of(one) == job] if is_exclusive else [worker])

        for pair in running:
            occupy(*pair)
        fresh = set(filter(self._fleet.supplier.is_fresh, idle))
        for trial in itertools.takewhile(lambda _: idle, self.suspects):
            for worker in idle & fresh if self.needs_fresh_worker(trial) else idle:
                is_crowded = self._cuts[trial] >= _CUTS_TO_NEED_OWN_JOB and job_of(worker) in used
                if worker.holds(trial.cost.memory) and not is_crowded:
                    placed.append((trial, worker))
                    occupy(trial, worker)
                    break
        return placed

    def settle(self) -> list[tuple[PendingTrial, Record]]:
        """Deal with the losses whose cause is now known. Returns the trials that have failed for good."""
        failed: list[tuple[PendingTrial, Record]] = []
        losses, self._unexplained = self._unexplained, []
        for loss in losses:
            fate, error = self._fleet.fate(loss.worker, loss.at) if loss.worker else Fate.CRASHED, ""
            if fate is Fate.NOT_YET_KNOWN:
                self._unexplained.append(loss)
            elif fate is Fate.CRASHED:
                error = self._suspect(loss)
            elif fate is Fate.TAKEN_AWAY:
                error = self._cut_off(loss)
            else:
                self._run_again(loss)
            failed += [(loss.trials[0], Record({"error": error, "version": fingerprint()}))] if error else []
        return failed

    def check_none_set_aside(self) -> None:
        if self._set_aside:
            raise RunError(
                f"{counted(len(self._set_aside), 'trial')} could not be finished, such as {self._set_aside[0].name}: "
                f"{_MOST_CUTS} whole jobs or machines ended while it ran. See the workers' logs; more memory may help"
            )

    def _suspect(self, loss: Loss) -> str:
        if loss.was_alone:
            self._crashes[loss.trials[0]] += 1
            if self._crashes[loss.trials[0]] >= _CRASHES_TO_BLAME:
                return loss.error or "KilledWorker: its worker died twice while it ran alone (out of memory?)"
        self.suspects.extend(loss.trials)
        return ""

    def _cut_off(self, loss: Loss) -> str:
        trial, *others = loss.trials
        if others:  # halving ends in a size that a job can finish, or at the one trial that it cannot
            for member in loss.trials:
                member.most_together = (len(loss.trials) + 1) // 2
        elif reason := self._overran(loss):
            return f"WallTime: {reason}"
        else:
            self._cuts[trial] += 1
        if self._cuts[trial] >= _MOST_CUTS:
            self._set_aside.append(trial)
        else:
            self._run_again(loss)
        return ""

    def _overran(self, loss: Loss) -> str:
        """A worker can stall, as on loading libraries from a busy disk. So a usually short trial gets more tries."""
        (trial,) = loss.trials
        is_usually_short = _STALLED * self._waiting.usual_seconds(trial) < loss.seconds
        if not loss.worker or not loss.seconds or (is_usually_short and self._cuts[trial] < _CUTS_TO_NEED_FRESH):
            return ""
        return self._fleet.supplier.overran(loss.worker, loss.seconds)

    def _run_again(self, loss: Loss) -> None:
        if loss.was_alone or self.needs_fresh_worker(loss.trials[0]):
            self.suspects.extend(loss.trials)
        else:
            self._waiting.put_back(loss.trials)
