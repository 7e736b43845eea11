"""The loop of a run: launch trials, collect them, hand them to the recorder, and publish progress."""

import contextlib
import gc
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from typing import Any

from distoi.methods.own.parcel import Parcel
from distoi.support.errors import RunError
from distoi.support.wording import duration
from distoi.sweep.cluster.attempt import failure
from distoi.sweep.cluster.board.link import BoardLink
from distoi.sweep.cluster.bundling import Bundler
from distoi.sweep.cluster.compile_notices import listening
from distoi.sweep.cluster.dispatch import Dispatcher, Ended
from distoi.sweep.cluster.parcels import parcels_offered
from distoi.sweep.cluster.trial_times import Pace
from distoi.sweep.cluster.whole_cluster_trials import SpreadTrials
from distoi.sweep.cluster.workers import Fleet
from distoi.sweep.design.backlog import Backlog
from distoi.sweep.progress import Progress
from distoi.sweep.recorder import Recorder
from distoi.sweep.store.lock import Lease

# On a shared cluster a worker is idle until the run sees that its task has ended.
_POLL_SECONDS, _SHARED_POLL_SECONDS = 0.03, 0.01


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
        board: BoardLink,
        lease: Lease,
        progress: Progress,
        show: Callable[[Progress], None],
        recorder: Recorder | None,
    ) -> None:
        """The recorder may come later, with `run`."""
        self._fleet, self._board, self._lease, self._progress, self._show = fleet, board, lease, progress, show
        self._recorder = recorder
        self._last_had_workers = time.monotonic()

    def wait_for_workers(self) -> None:
        self._watch()
        while not self._fleet.workers:
            self._progress.started = True
            time.sleep(0.2)
            self._watch()

    def run(self, recorder: Recorder, backlog: Backlog, parcels: Mapping[str, Parcel], scratch: str) -> None:
        self._recorder = recorder
        with (
            _short_collections(),
            parcels_offered(self._fleet, self._lease.token, parcels),
            listening(self._fleet.client) as compiling,
        ):
            self._run(recorder, backlog, scratch, compiling)

    def close(self, reason: str) -> None:
        """Leaves the page with the last figures. `reason` is why the run was cut short, if it was."""
        with contextlib.suppress(Exception):  # the connection may be gone
            self._fleet.check_connection()
            self._board.close(self._for_page(now=True) | {"activity": "", "seconds_left": None}, reason)

    def _run(self, recorder: Recorder, backlog: Backlog, scratch: str, compiling: Callable[[], str]) -> None:
        self.wait_for_workers()  # laying out the store may have outlasted a job
        limit = self._fleet.memory
        for trial in backlog.take_too_large(limit):
            self._keep(recorder, [(trial, failure(f"MemoryError: {trial.case.shortage(limit)}", 0))])
        pace = Pace(backlog.forecasts(limit))
        waiting = Bundler(*backlog.trials(limit, spread=False), pace)
        dispatcher = Dispatcher(self._fleet, waiting, self._lease.token)
        spread = SpreadTrials(self._fleet, backlog.trials(limit, spread=True)[0], scratch)
        self._progress.started = True

        def is_busy() -> bool:
            chosen = recorder.searches.next_points()
            waiting.put_back([trial for point in chosen for trial in backlog.trials_at(*point, limit)])
            return dispatcher.busy or spread.busy

        try:
            while is_busy():
                # A spread trial has work for every worker that can be had.
                wanted = sys.maxsize if spread.busy else dispatcher.trials_left
                activity = compiling() or spread.activity or dispatcher.activity or self._held_by(recorder, wanted)
                self._watch(activity, wanted, dispatcher.fresh_workers_wanted, len(dispatcher.losses))
                if not dispatcher.busy:
                    spread.alone.set()
                share = self._board.share
                dispatcher.launch(share.threads if share else None)
                time.sleep(_SHARED_POLL_SECONDS if share else _POLL_SECONDS)
                if ended := dispatcher.collect() + spread.collect():
                    self._keep(recorder, ended)
                    self._time(ended, pace, wanted)
                recorder.save_if_due()
            dispatcher.losses.check_none_set_aside()
        except Exception:
            self._fleet.check_connection()  # the likeliest cause, and the clearest message
            raise
        finally:
            spread.stop()
            with contextlib.suppress(Exception):
                self._fleet.check_connection()
                self._keep(recorder, dispatcher.salvage() + spread.collect())
            dispatcher.cancel()
            recorder.save()
            self._progress.seconds_left, self._progress.activity = None, ""
            self._publish()

    def _held_by(self, recorder: Recorder, trials_left: int) -> str:
        if trials_left < self._fleet.threads / 2 and (labels := recorder.searches.unfinished):
            return f"workers wait for the search of {labels[0]}, and a higher `parallel` would use more of them"
        return ""

    def _keep(self, recorder: Recorder, ended: Ended) -> None:
        failures = sum(recorder.keep(trial, record).failed for trial, record in ended)
        self._progress.failed += failures
        self._progress.done += len(ended) - failures

    def _time(self, ended: Ended, pace: Pace, workers_wanted: int) -> None:
        threads = self._fleet.threads
        for trial, record in ended:
            seconds = record.values.get("seconds")
            pace.note(trial, seconds and seconds * (threads if trial.cost.scratch else 1))
        pace.tick()
        ours = self._board.share.threads if self._board.share else threads
        self._progress.rate, self._progress.seconds_left = pace.estimate(min(ours, workers_wanted))

    def _watch(self, activity: str = "", workers_wanted: int = 0, fresh_wanted: int = 0, held_back: int = 0) -> None:
        """The trials of lost workers are `held_back` until the end, and claim no share of the cluster meanwhile."""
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
        sharing = self._board.share.activity if self._board.share and self._fleet.workers and workers_wanted else ""
        self._progress.activity = ", ".join(filter(None, [activity, sharing, self._fleet.supplier.activity]))
        self._publish()
        if self._board.is_due(workers_wanted - held_back):
            self._board.post(workers_wanted - held_back, self._for_page())

    def _for_page(self, now: bool = False) -> dict[str, Any]:
        """The counts are those of the store, as `status` gives them. Before there is one, nothing is done."""
        progress = self._progress
        counts = self._recorder.tally.news(now) if self._recorder else {"total": progress.total, "done": 0, "failed": 0}
        return counts | {name: getattr(progress, name) for name in ("rate", "seconds_left", "workers", "activity")}

    def _publish(self) -> None:
        self._lease.progress = asdict(self._progress)
        self._show(self._progress)
