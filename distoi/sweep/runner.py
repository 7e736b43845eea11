"""The loop of a run: launch trials, collect them, save them in batches, and publish progress."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import asdict

from distoi.errors import RunError
from distoi.sweep.arrays import ResultArrays
from distoi.sweep.dispatch import Dispatcher
from distoi.sweep.fleet import Fleet
from distoi.sweep.lease import Lease
from distoi.sweep.plan import Backlog, Cell, Job
from distoi.sweep.progress import Progress, duration
from distoi.sweep.spread import SpreadTrials
from distoi.sweep.trial import Record

_POLL_SECONDS = 0.03
# Saving waits at least this long for a batch to build up, and may take a tenth of the time.
_SHORTEST_SAVE_GAP, _LONGEST_SAVE_GAP = 0.5, 10.0


class Runner:
    def __init__(
        self,
        fleet: Fleet,
        lease: Lease,
        progress: Progress,
        show: Callable[[Progress], None],
    ) -> None:
        self._fleet, self._lease, self._progress, self._show = fleet, lease, progress, show
        self._unsaved: list[tuple[Cell, Record]] = []
        self._next_save = 0.0
        self._last_had_workers = time.monotonic()

    def wait_for_workers(self) -> None:
        self._watch()
        while not self._fleet.workers:
            self._progress.started = True
            time.sleep(0.2)
            self._watch()

    def run(self, arrays: ResultArrays, backlog: Backlog, scratch: str) -> None:
        limit = self._fleet.memory
        dispatcher = Dispatcher(self._fleet, backlog.jobs(limit, spread=False), self._lease.token)
        spread = SpreadTrials(self._fleet, backlog.jobs(limit, spread=True), scratch)
        self._progress.started = True
        started, count, seconds_ended, seconds_in_all = time.monotonic(), 0, 0.0, backlog.seconds(limit)
        try:
            while dispatcher.busy or spread.busy:
                self._watch(spread.activity or dispatcher.activity)
                if not dispatcher.busy:
                    spread.alone.set()
                dispatcher.launch()
                time.sleep(_POLL_SECONDS)
                if ended := dispatcher.collect() + spread.collect():
                    self._keep(ended)
                    count += len(ended)
                    seconds_ended += sum(job.cost.seconds for job, _ in ended)
                    elapsed = time.monotonic() - started
                    self._progress.rate = count / elapsed
                    self._progress.seconds_left = elapsed * max(seconds_in_all / seconds_ended - 1, 0)
                if time.monotonic() > self._next_save:
                    self._save(arrays)
        except Exception:
            self._fleet.check_connection()  # the likeliest cause, and the clearest message
            raise
        finally:
            spread.stop()
            with contextlib.suppress(Exception):
                self._fleet.check_connection()
                self._keep(dispatcher.gather() + spread.collect())
            dispatcher.cancel()
            self._save(arrays)
            self._progress.seconds_left = None
            self._publish()

    def _keep(self, ended: list[tuple[Job, Record]]) -> None:
        failures = sum(record.failed for _, record in ended)
        self._progress.failed += failures
        self._progress.done += len(ended) - failures
        self._unsaved += [(job.cell, record) for job, record in ended]

    def _watch(self, activity: str = "") -> None:
        if self._lease.stop_reason:
            raise RunError(self._lease.stop_reason)
        self._fleet.refresh()
        self._progress.workers = len(self._fleet.workers)
        if self._fleet.workers:
            self._last_had_workers, self._progress.activity = time.monotonic(), activity
        else:
            self._progress.activity = f"waiting for workers ({duration(time.monotonic() - self._last_had_workers)})"
        self._publish()

    def _publish(self) -> None:
        self._lease.progress = asdict(self._progress)
        self._show(self._progress)

    def _save(self, arrays: ResultArrays) -> None:
        if not self._unsaved:
            return
        started = time.monotonic()
        try:
            if not self._lease.is_held():
                raise OSError("the store was removed, or taken over by another run")
            arrays.commit(self._unsaved)
        except Exception as error:  # a remote file system has errors of its own
            raise RunError(f"Results could not be saved: {getattr(error, 'strerror', None) or error}") from None
        self._unsaved = []
        now = time.monotonic()
        self._next_save = now + min(max(10 * (now - started), _SHORTEST_SAVE_GAP), _LONGEST_SAVE_GAP)
