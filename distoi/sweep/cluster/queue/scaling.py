"""Keeping as many jobs in the queue as a run has work for.

Dask's adaptive scaling thinks in workers: it cancels a whole job for one idle worker, and does not notice a
job that has ended. This thinks in jobs, and asks the queue what became of them.
"""

import contextlib
import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from distoi.support.errors import InputError, RunError
from distoi.support.wording import counted, duration
from distoi.sweep.cluster.queue.commands import JobState, Phase
from distoi.sweep.cluster.queue.job_script import end_of_log, logs_of, make_private_folder, queue_for, script_maker
from distoi.sweep.cluster.queue.keeper import Keeper
from distoi.sweep.cluster.queue.ledger import Ledger, new_job_name
from distoi.sweep.cluster.queue.shell import QueueError
from distoi.sweep.cluster.workers import Worker
from distoi.sweep.design.cluster_table import QueueOptions

_TICK_SECONDS = 0.5
# Sites ask that their queue be left in peace, so it is asked ever more rarely while nothing changes.
_SHORTEST_POLL_GAP, _LONGEST_POLL_GAP = 1.0, 30.0
_IDLE_SECONDS = 5.0
# A job whose workers have all been gone for this long is over, whatever the queue says.
_EMPTY_SECONDS = 60.0
# A queue may answer from a cache, which lacks a new job for up to this long.
_UNLISTED_SECONDS = 60.0
# A job has died young if it ends without having had workers for this long.
_YOUNG_SECONDS = 10.0
# With no worker left, the run stops after so many jobs in a row that never had one, or so many other failures.
# The pause after each doubles up to a limit, so that a queue's server may be away for a quarter of an hour.
_MOST_UNCONNECTED, _MOST_FAILURES, _LONGEST_PAUSE = 3, 12, 300.0
_AWAY_SECONDS = 900.0
# A trial has had a job's whole time if it started within this share of it, or within these seconds.
_HEAD_START_SHARE, _HEAD_START_SECONDS = 0.1, 6.0
_SUBMISSIONS_PER_TICK = 20


@dataclass(eq=False)
class _Job:
    #: Empty until the queue has made it plain.
    id: str
    state: JobState = field(default_factory=lambda: JobState(Phase.QUEUED))
    submitted: float = field(default_factory=time.monotonic)
    was_listed: bool = False
    #: When it was first seen running, and when it first had, last had, and last used a worker.
    started: float | None = None
    joined: float | None = None
    last_seen: float = 0.0
    last_busy: float = 0.0
    workers: int = 0

    @property
    def life(self) -> float:
        """For how long it has had workers."""
        return 0 if self.joined is None else self.last_seen - self.joined


class JobPool:
    """A `Supplier`. Its own thread talks to the queue, whose commands can take many seconds."""

    def __init__(self, cluster: Any, options: QueueOptions, keeper: Keeper, script_of: Callable[[str], str]) -> None:
        self.activity = ""
        self._cluster, self._options, self._keeper, self._script_of = cluster, options, keeper, script_of
        #: Every job by the name that its workers bear, and those that have not ended.
        self._jobs: dict[str, _Job] = {}
        self._live: dict[str, _Job] = {}
        self._to_cancel: list[str] = []
        self._workers_wanted = self._fresh_wanted = 0
        self._deaths: list[_Job] = []
        self._refusals: list[str] = []
        self._poll_error, self._cancel_failed = "", -math.inf
        self._changed = self._polled = self._answered = self._paused_until = time.monotonic()
        self._failure = ""
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._look_after_jobs, name="distoi-jobs", daemon=True)

    def start(self) -> None:
        try:
            self._submit()
        except QueueError as error:
            raise InputError(f"[cluster]: the queue refused the job ({error}). Correct the table.") from None
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()

    def want(self, workers: int, fresh: int) -> None:
        if self._failure:
            raise RunError(self._failure)
        self._workers_wanted, self._fresh_wanted = workers, fresh

    def is_fresh(self, worker: Worker) -> bool:
        return (job := self._jobs.get(_job_name(worker.name))) is None or self._is_fresh(job)

    def job_of(self, worker: Worker) -> str:
        return _job_name(worker.name)

    def has_ended(self, worker: Worker) -> bool:
        return (job := self._jobs.get(_job_name(worker.name))) is not None and job.state.phase is Phase.ENDED

    def overran(self, worker: Worker, seconds: float) -> str:
        job = self._jobs.get(_job_name(worker.name))
        if job is None or not job.state.timed_out or job.life - seconds >= min(_head_start(job.life), job.life / 2):
            return ""
        return (
            f"it ran for {duration(seconds)}, which is all that a job has, and did not finish. "
            f'Raise walltime = "{self._options.walltime}" under [cluster]'
        )

    def _is_fresh(self, job: _Job) -> bool:
        return job.joined is None or time.monotonic() - job.joined < _head_start(self._options.wall_seconds) / 2

    def _look_after_jobs(self) -> None:
        try:
            while not self._failure and not self._closing.wait(_TICK_SECONDS):
                self._count_workers()
                self._poll()
                self._shrink()
                if time.monotonic() - self._cancel_failed > _LONGEST_POLL_GAP:
                    self._cancel_ended()
                self._give_up_if_hopeless()
                self._grow()
                self.activity = self._describe()
        except Exception as error:  # the run must not wait for jobs that nobody submits
            self._failure = f"The jobs could not be looked after ({type(error).__name__}: {error})"

    def _count_workers(self) -> None:
        by_job, now = self._cluster.sync(self._busy_workers), time.monotonic()
        for name, job in self._live.items():
            busy = by_job.get(name, {})
            if len(busy) != job.workers:
                job.workers, self._changed = len(busy), now
            if busy and job.joined is None:
                job.state, job.started = JobState(Phase.RUNNING), job.started or now
                job.joined = job.last_busy = now
            was_young, job.last_seen = job.life < _YOUNG_SECONDS, now if busy else job.last_seen
            if was_young and job.life >= _YOUNG_SECONDS:
                self._deaths.clear()
            job.last_busy = now if any(busy.values()) else job.last_busy

    async def _busy_workers(self) -> dict[str, dict[str, bool]]:
        """For each job's workers by address, whether they run a task or hold a result."""
        by_job: dict[str, dict[str, bool]] = defaultdict(dict)
        for address, worker in self._cluster.scheduler.workers.items():
            by_job[_job_name(str(worker.name))][address] = bool(worker.processing or worker.has_what)
        return by_job

    def _poll(self) -> None:
        now = time.monotonic()
        gap = min(max((now - self._changed) / 4, _SHORTEST_POLL_GAP), _LONGEST_POLL_GAP)
        if not self._live or now - self._polled < gap:
            return
        self._polled = now
        try:
            states = self._keeper.states(self._live)
            self._answered, self._poll_error = now, ""
        except QueueError as error:  # the server is away, so what was known stands
            states, self._poll_error = {name: job.state for name, job in self._live.items()}, str(error)
        for name, job in list(self._live.items()):
            job.id = self._keeper.id_of(name)
            job.was_listed |= name in states
            is_new = not (job.was_listed or job.joined) and now - job.submitted < _UNLISTED_SECONDS
            if is_new and not logs_of(self._options, job.id):
                continue
            state = states.get(name, JobState(Phase.ENDED))
            if job.workers:  # its end counts once its workers have gone, so that it takes nothing with it
                continue
            if state.phase is Phase.QUEUED:  # perhaps anew, after it was preempted
                job.started = job.joined = None
            if state.phase is Phase.ENDED or (job.joined and now - job.last_seen > _EMPTY_SECONDS):
                self._note_end(name, state)
            else:
                self._changed = now if state.phase is not job.state.phase else self._changed
                job.state, job.started = state, job.started or (now if state.phase is Phase.RUNNING else None)

    def _note_end(self, name: str, state: JobState) -> None:
        """Of a job that we did not cancel."""
        job, timed_out = self._live[name], state.timed_out
        if timed_out is None and job.started:  # the start was seen up to a poll late, or when the workers came
            wall = self._options.wall_seconds
            timed_out = job.last_seen - job.started > min(0.8 * wall, wall - _HEAD_START_SECONDS)
        self._end(name, JobState(Phase.ENDED, state.reason if state.phase is Phase.ENDED else "", timed_out))
        if job.life < _YOUNG_SECONDS and not (timed_out and job.joined):
            self._deaths.append(job)
            self._pause(len(self._deaths))
        else:
            self._deaths.clear()

    def _end(self, name: str, state: JobState | None = None) -> None:
        """It is cancelled even if the queue says that it has ended, since it may be about to be requeued."""
        job = self._live.pop(name)
        job.state, self._changed = state or JobState(Phase.ENDED), time.monotonic()
        self._to_cancel.append(name)

    def _cancel_ended(self) -> None:
        if self._to_cancel:
            try:
                self._keeper.cancel(self._to_cancel)
                self._to_cancel = []
            except QueueError:  # they are tried again
                self._cancel_failed = time.monotonic()

    @property
    def _jobs_wanted(self) -> int:
        options = self._options
        return min(max(math.ceil(self._workers_wanted / options.cores), options.min_jobs), options.max_jobs)

    def _shrink(self) -> None:
        """Jobs that have not started go first, and then idle ones. An old idle one also makes way for a fresh one."""
        now, spare = time.monotonic(), len(self._live) - self._jobs_wanted
        stale = math.ceil(self._fresh_wanted / self._options.cores) - sum(map(self._is_fresh, self._live.values()))
        newest_first = list(self._live.items())[::-1]
        for name, job in sorted(newest_first, key=lambda entry: entry[1].started is not None):
            if job.joined is None:
                goes = spare > 0 and self._cluster.sync(self._retire_if_idle, name)  # it may have just joined
            else:
                is_idle = job.workers > 0 and now - job.last_busy > _IDLE_SECONDS
                is_unwanted = spare > 0 or (stale > 0 and not self._is_fresh(job))
                goes = is_idle and is_unwanted and self._cluster.sync(self._retire_if_idle, name)
            if goes:
                self._end(name)
                spare, stale = spare - 1, stale - (job.joined is not None)

    async def _retire_if_idle(self, name: str) -> bool:
        """On the scheduler's own loop, so that no task can arrive between the look and the removal."""
        busy = (await self._busy_workers()).get(name, {})
        if any(busy.values()):
            return False
        for address in busy:
            await self._cluster.scheduler.remove_worker(address, stimulus_id=f"retire-{name}", expected=True)
        return True

    def _grow(self) -> None:
        for _ in range(min(self._jobs_wanted - len(self._live), _SUBMISSIONS_PER_TICK)):
            if self._failure or self._is_dying or self._closing.is_set() or time.monotonic() < self._paused_until:
                return
            try:
                self._submit()
                self._refusals.clear()
            except QueueError as error:  # a limit on the jobs of one user, or a server that is away
                self._refusals.append(str(error))
                self._pause(len(self._refusals))

    def _submit(self) -> None:
        name = new_job_name()
        self._keeper.submit(name, self._script_of(name))
        self._jobs[name] = self._live[name] = _Job(self._keeper.id_of(name))
        self._changed = time.monotonic()

    def _pause(self, failures: int) -> None:
        self._paused_until = time.monotonic() + min(2.0 ** min(failures - 1, 20), _LONGEST_PAUSE)

    @property
    def _is_dying(self) -> bool:
        """One bad node among good ones must not stop the trials that run on those."""
        unconnected = sum(job.joined is None for job in self._deaths)
        has_failed_often = unconnected >= _MOST_UNCONNECTED or len(self._deaths) >= _MOST_FAILURES
        return has_failed_often and not any(job.workers for job in self._live.values())

    def _give_up_if_hopeless(self) -> None:
        if len(self._refusals) >= _MOST_FAILURES and not self._live:
            self._failure = f"The queue keeps refusing jobs ({self._refusals[-1]})"
        is_away = self._poll_error and time.monotonic() - self._answered > _AWAY_SECONDS
        if is_away and not any(job.workers for job in self._live.values()):
            self._failure = f"The queue does not say what became of the jobs ({self._poll_error})"
        if self._is_dying and not any(job.started for job in self._live.values()):
            state = self._deaths[0].state.reason
            self._failure = (
                f"{len(self._deaths)} jobs in a row ended{f' ({state})' * bool(state)} as they started. "
                "Check `python`, `prologue`, `interface` and `walltime` under [cluster]\n"
                + end_of_log(self._options, self._deaths[0].id)
            )

    def _describe(self) -> str:
        waiting = [job for job in self._live.values() if job.joined is None]
        queued = [job.state.reason for job in waiting if job.state.phase is Phase.QUEUED]
        parts = {
            f"{counted(len(queued), 'job')} queued" + (f" ({queued[0]})" if queued and queued[0] else ""): queued,
            f"{counted(len(waiting) - len(queued), 'job')} starting": len(waiting) > len(queued),
            f"{counted(len(self._deaths), 'job')} died at start-up": self._deaths,
            f"the queue does not answer ({self._poll_error})": self._poll_error,
            f"the queue refuses more jobs ({''.join(self._refusals[-1:])})": self._refusals,
        }
        return ", ".join(text for text, applies in parts.items() if applies)


@contextlib.contextmanager
def job_pool(cluster: Any, options: QueueOptions) -> Iterator[JobPool]:
    """Jobs for a scheduler in this process, from the first that the queue accepts until the last is cancelled."""
    queue, folder = queue_for(options), make_private_folder(options)
    with (
        contextlib.closing(Keeper(Ledger(queue, folder))) as keeper,  # before the folder holds any key
        contextlib.closing(JobPool(cluster, options, keeper, script_maker(cluster, options, folder))) as pool,
    ):
        pool.start()
        yield pool


def _job_name(worker_name: str) -> str:
    return worker_name.partition("-")[0]


def _head_start(seconds: float) -> float:
    return max(_HEAD_START_SHARE * seconds, _HEAD_START_SECONDS)
