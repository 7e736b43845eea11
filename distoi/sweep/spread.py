"""Trials that use all the workers at once.

Their solver runs in a thread of the submitter, and only their chunk tasks go to the cluster. So no
task ever waits for another, and one single-threaded worker is enough.
"""

import contextlib
import math
import queue
import threading
from collections.abc import Iterator

from distoi.methods.base import Context
from distoi.sweep.fleet import Fleet
from distoi.sweep.guard import Abandoned, attempt
from distoi.sweep.plan import Job, usable_memory
from distoi.sweep.trial import Record

_STOP_SECONDS = 5.0


class SpreadTrials:
    def __init__(self, fleet: Fleet, jobs: Iterator[Job], scratch: str) -> None:
        #: How the current solve is doing.
        self.activity = ""
        self._fleet, self._memory, self._scratch = fleet, usable_memory(fleet.memory), scratch
        self._ended: queue.SimpleQueue[tuple[Job, Record]] = queue.SimpleQueue()
        #: Set once no other trial is left.
        self.alone = threading.Event()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run_all, args=(jobs,), name="distoi-spread", daemon=True)
        self._thread.start()

    @property
    def busy(self) -> bool:
        return self._thread.is_alive() or not self._ended.empty()

    def collect(self) -> list[tuple[Job, Record]]:
        ended = [self._ended.get() for _ in range(self._ended.qsize())]
        if any(record.failed for _, record in ended):
            self._fleet.check_connection()  # then the trial is not to blame
        return ended

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(_STOP_SECONDS)

    def _run_all(self, jobs: Iterator[Job]) -> None:
        with contextlib.suppress(Abandoned):
            for job in jobs:
                self._ended.put((job, self._run(job)))
        self.activity = ""

    def _run(self, job: Job) -> Record:
        def progress(iteration: int, residual: float) -> None:
            if self._stopping.is_set():
                raise Abandoned
            self.activity = job.name + (
                f" iteration {iteration}, residual {residual:.2g}" if iteration else " starting"
            )

        while job.timeout < math.inf and not self.alone.wait(0.2):  # or its clock would run while others do
            if self._stopping.is_set():
                raise Abandoned
        progress(0, 0)
        context = Context(job.trial.seed, progress, self._memory, self._fleet.client, self._scratch)
        return attempt(job.trial, job.timeout, context)
