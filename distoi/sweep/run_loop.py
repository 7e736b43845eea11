"""The loop of a run: launch trials, collect them, save them in batches, and publish progress."""

import contextlib
import gc
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict

from distoi.support.errors import RunError
from distoi.support.wording import duration
from distoi.sweep.cluster.bundling import Bundler
from distoi.sweep.cluster.compile_notices import listening
from distoi.sweep.cluster.dispatch import Dispatcher, Ended
from distoi.sweep.cluster.trial_times import Pace
from distoi.sweep.cluster.whole_cluster_trials import SpreadTrials
from distoi.sweep.cluster.workers import Fleet
from distoi.sweep.design.backlog import Backlog, Cell
from distoi.sweep.design.trial import Record
from distoi.sweep.progress import Progress
from distoi.sweep.store.lock import Lease
from distoi.sweep.store.writer import ResultArrays

_POLL_SECONDS = 0.03
# Saving waits at least this long for a batch to build up, and may take a twentieth of the time.
_SHORTEST_SAVE_GAP, _LONGEST_SAVE_GAP = 0.5, 10.0


@contextlib.contextmanager
def _short_collections() -> Iterator[None]:
    """A full garbage collection halts a scheduler in this process, so it is spared the objects made before the run."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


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
        with _short_collections(), listening(self._fleet.client) as compiling:
            self._run(arrays, backlog, scratch, compiling)

    def _run(self, arrays: ResultArrays, backlog: Backlog, scratch: str, compiling: Callable[[], str]) -> None:
        self.wait_for_workers()  # laying out the store may have outlasted a job
        limit = self._fleet.memory
        pace = Pace(backlog.forecasts(limit))
        dispatcher = Dispatcher(self._fleet, Bundler(*backlog.trials(limit, spread=False), pace), self._lease.token)
        spread = SpreadTrials(self._fleet, backlog.trials(limit, spread=True)[0], scratch)
        self._progress.started = True
        try:
            while dispatcher.busy or spread.busy:
                # A spread trial has work for every worker that can be had.
                wanted = sys.maxsize if spread.busy else dispatcher.trials_left
                activity = compiling() or spread.activity or dispatcher.activity
                self._watch(activity, wanted, dispatcher.fresh_workers_wanted)
                if not dispatcher.busy:
                    spread.alone.set()
                dispatcher.launch()
                time.sleep(_POLL_SECONDS)
                if ended := dispatcher.collect() + spread.collect():
                    self._keep(ended)
                    self._time(ended, pace, wanted)
                if time.monotonic() > self._next_save:
                    self._save(arrays)
            dispatcher.losses.check_none_set_aside()
        except Exception:
            self._fleet.check_connection()  # the likeliest cause, and the clearest message
            raise
        finally:
            spread.stop()
            with contextlib.suppress(Exception):
                self._fleet.check_connection()
                self._keep(dispatcher.salvage() + spread.collect())
            dispatcher.cancel()
            self._save(arrays)
            self._progress.seconds_left, self._progress.activity = None, ""
            self._publish()

    def _keep(self, ended: Ended) -> None:
        failures = sum(record.failed for _, record in ended)
        self._progress.failed += failures
        self._progress.done += len(ended) - failures
        self._unsaved += [(trial.cell, record) for trial, record in ended]

    def _time(self, ended: Ended, pace: Pace, workers_wanted: int) -> None:
        threads = self._fleet.threads
        for trial, record in ended:
            seconds = record.values.get("seconds")
            pace.note(trial, seconds and seconds * (threads if trial.cost.scratch else 1))
        pace.tick()
        self._progress.rate, self._progress.seconds_left = pace.estimate(min(threads, workers_wanted))

    def _watch(self, activity: str = "", workers_wanted: int = 0, fresh_wanted: int = 0) -> None:
        if self._lease.stop_reason:
            raise RunError(self._lease.stop_reason)
        self._fleet.refresh()
        self._fleet.supplier.want(workers_wanted, fresh_wanted)
        self._progress.workers = len(self._fleet.workers)
        if self._fleet.workers:
            self._last_had_workers = time.monotonic()
        else:
            activity = f"waiting for workers ({duration(time.monotonic() - self._last_had_workers)})"
            self._progress.rate = self._progress.seconds_left = None
        self._progress.activity = ", ".join(filter(None, [activity, self._fleet.supplier.activity]))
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
        self._next_save = now + min(max(20 * (now - started), _SHORTEST_SAVE_GAP), _LONGEST_SAVE_GAP)
