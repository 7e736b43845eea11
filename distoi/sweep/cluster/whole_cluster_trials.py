"""Trials that use all the workers at once.

Their solver runs in a thread of the submitter, and only their chunk tasks go to the cluster. So no
task ever waits for another, and one single-threaded worker is enough.
"""

import contextlib
import math
import queue
import threading
from collections.abc import Iterator

from distoi.regularisation.context import Context
from distoi.sweep.cluster.attempt import Abandoned, attempt
from distoi.sweep.cluster.workers import Fleet
from distoi.sweep.design.backlog import PendingTrial
from distoi.sweep.design.plan import usable_memory
from distoi.sweep.design.trial import Record

_STOP_SECONDS = 5.0
# A solve goes on from its checkpoint so many times after losing workers that did not crash.
_MOST_RESTARTS = 20


class SpreadTrials:
    def __init__(self, fleet: Fleet, trials: Iterator[PendingTrial], scratch: str) -> None:
        #: How the current solve is doing.
        self.activity = ""
        self._fleet, self._memory, self._scratch = fleet, usable_memory(fleet.memory), scratch
        self._ended: queue.SimpleQueue[tuple[PendingTrial, Record]] = queue.SimpleQueue()
        #: Set once no other trial is left.
        self.alone = threading.Event()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run_all, args=(trials,), name="distoi-spread", daemon=True)
        self._thread.start()

    @property
    def busy(self) -> bool:
        return self._thread.is_alive() or not self._ended.empty()

    def collect(self) -> list[tuple[PendingTrial, Record]]:
        ended = [self._ended.get() for _ in range(self._ended.qsize())]
        if any(record.failed for _, record in ended):
            self._fleet.check_connection()  # then the trial is not to blame
        return ended

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(_STOP_SECONDS)

    def _run_all(self, trials: Iterator[PendingTrial]) -> None:
        with contextlib.suppress(Abandoned):
            for trial in trials:
                self._ended.put((trial, self._run(trial)))
        self.activity = ""

    def _run(self, trial: PendingTrial) -> Record:
        def progress(iteration: int, residual: float) -> None:
            if self._stopping.is_set():
                raise Abandoned
            self.activity = trial.name + (
                f" iteration {iteration}, residual {residual:.2g}" if iteration else " starting"
            )

        while trial.case.timeout < math.inf and not self.alone.wait(0.2):  # or its clock would run while others do
            if self._stopping.is_set():
                raise Abandoned
        progress(0, 0)
        fleet = self._fleet
        context = Context(trial.seed, progress, self._memory, fleet.client, self._scratch)
        crashes, idle = fleet.crashes, fleet.seconds_without_workers
        for _ in range(_MOST_RESTARTS):
            record = attempt(
                trial.runnable(), trial.case.timeout, context, lambda: fleet.seconds_without_workers - idle
            )
            if fleet.crashes > crashes or not record.values.get("error", "").startswith("KilledWorker"):
                break
        return record
