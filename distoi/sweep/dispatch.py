"""Trials in flight on a Dask cluster: a bounded window of them, and a quarantine for suspects.

When a worker dies, Dask blames every task that it held. Those become suspects, and run again after
the others, each alone on a worker. Only one that then loses two workers is recorded as the cause.
"""

import contextlib
import itertools
from collections import Counter, deque
from collections.abc import Iterable

from distributed import Future, KilledWorker

from distoi.errors import RunError, describe_bytes
from distoi.sweep.fleet import Fleet
from distoi.sweep.guard import Order, run_on_worker
from distoi.sweep.plan import Job
from distoi.sweep.trial import Record
from distoi.version import fingerprint

_WINDOW_BASE, _WINDOW_PER_THREAD = 512, 16
_WINDOW_BYTES = 100e6
# One loss could be the queue's wall time.
_LOSSES_TO_BLAME = 2
_GATHER_SECONDS, _LONGEST_GATHER_SECONDS = 5.0, 1000.0


class Dispatcher:
    def __init__(self, fleet: Fleet, jobs: Iterable[Job], token: str) -> None:
        self._fleet, self._client, self._token = fleet, fleet.client, token
        self._waiting = iter(jobs)
        self._next = next(self._waiting, None)
        self._flying: dict[Future, Job] = {}
        self._suspects: deque[Job] = deque()
        self._alone_on: dict[Future, str] = {}
        self._restricted: dict[Future, list[str]] = {}
        self._losses: Counter[Job] = Counter()
        self._batches = itertools.count()
        self._patience = _GATHER_SECONDS

    @property
    def busy(self) -> bool:
        return bool(self._next or self._flying or self._suspects)

    @property
    def activity(self) -> str:
        if self._suspects and not self._flying and self._large_enough(self._suspects[0]) == []:
            return f"waiting for a worker that can hold {describe_bytes(self._suspects[0].cost.memory)}"
        return "trying the trials of lost workers one by one" if self._alone_on else ""

    def launch(self) -> None:
        if self._next:
            self._fill_window(self._next)
        elif self._suspects and len(self._flying) == len(self._alone_on):
            self._fleet.refresh(now=True)  # a suspect sent to a worker that is gone would be blamed for it
            for address in self._fleet.workers.keys() - self._alone_on.values():
                if self._suspects and self._fleet.workers[address].holds(self._suspects[0].cost.memory):
                    (future,) = self._submit([self._suspects.popleft()], [address])
                    self._alone_on[future] = address

    def _fill_window(self, first: Job) -> None:
        threads, problem = self._fleet.threads, first.trial.problem
        payload = 16 * problem.shape[0] * problem.shape[1] + 100 * problem.measurements
        window = min(_WINDOW_BASE + _WINDOW_PER_THREAD * threads, max(int(_WINDOW_BYTES / payload), 2 * threads + 1))
        room = window - len(self._flying)
        if room < max(window // 4, 1):  # a batch costs the scheduler less than its tasks one by one
            return
        jobs = [first, *itertools.islice(self._waiting, room - 1)]
        self._next = next(self._waiting, None)
        for (_, workers), alike in itertools.groupby(jobs, lambda job: (job.cost.seconds, self._large_enough(job))):
            if workers == []:  # the large workers are away, so these wait with the suspects
                self._suspects.extend(alike)
            else:
                self._submit(list(alike), workers)

    def _large_enough(self, job: Job) -> list[str] | None:
        """None where any worker will do."""
        workers = self._fleet.workers
        able = [address for address, worker in workers.items() if worker.holds(job.cost.memory)]
        return able if len(able) < len(workers) else None

    def _submit(self, jobs: list[Job], workers: list[str] | None) -> list[Future]:
        batch = next(self._batches)
        futures = self._client.map(
            run_on_worker,
            [Order(job.trial, job.cost.memory, job.timeout, fingerprint()) for job in jobs],
            key=[f"{job.name}-{self._token}.{batch}" for job in jobs],
            priority=-batch,
            workers=workers,
        )
        self._flying.update(zip(futures, jobs, strict=True))
        if workers:
            self._restricted.update(dict.fromkeys(futures, workers))
        return futures

    def collect(self) -> list[tuple[Job, Record]]:
        """The trials that have ended since the last call."""
        ended = self.gather()
        self._fleet.check_connection()  # a lost scheduler cancels every future, through no trial's fault
        for future in [future for future in self._flying if self._has_failed(future)]:
            was_alone = future in self._alone_on
            error = future.exception() if future.status == "error" else None
            job = self._release(future)
            if isinstance(error, RunError):
                raise error
            if isinstance(error, ImportError):
                raise RunError(f"A worker cannot import what a trial needs ({error}). Install the same distoi there")
            self._losses[job] += was_alone
            if self._losses[job] < _LOSSES_TO_BLAME:
                self._suspects.append(job)
            elif error is None or isinstance(error, KilledWorker):
                ended.append((job, _failure("KilledWorker: its worker died twice while it ran alone (out of memory?)")))
            else:
                ended.append((job, _failure(f"{type(error).__name__}: {error}")))
        return ended

    def gather(self) -> list[tuple[Job, Record]]:
        """The results that are ready."""
        ready = [future for future in self._flying if future.status == "finished"]
        if not ready:
            return []
        try:
            # A result can be lost with its worker, and an unlimited gather would wait for it to be redone.
            records = self._client.sync(self._fetch, ready, callback_timeout=self._patience)
        except Exception as error:
            if all(future.status == "finished" for future in ready):
                self._patience *= 2  # nothing was lost: the link is slow
            if self._patience > _LONGEST_GATHER_SECONDS:
                raise RunError(f"Finished results cannot be fetched from the workers ({error!r})") from None
            return []
        self._patience = max(self._patience / 2, _GATHER_SECONDS)
        if stuck := [future for future, record in zip(ready, records, strict=True) if record.stuck]:
            self._restart_holders(stuck)
        return [(self._release(future), record) for future, record in zip(ready, records, strict=True)]

    async def _fetch(self, futures: list[Future]) -> list[Record]:
        return await self._client.gather(futures, asynchronous=True)

    def cancel(self) -> None:
        for future in list(self._flying):
            self._release(future)

    def _has_failed(self, future: Future) -> bool:
        if future.status in ("error", "cancelled"):
            return True
        allowed = self._restricted.get(future)
        return allowed is not None and self._fleet.workers.keys().isdisjoint(allowed)

    def _release(self, future: Future) -> Job:
        self._alone_on.pop(future, None)
        self._restricted.pop(future, None)
        future.release()
        return self._flying.pop(future)

    def _restart_holders(self, futures: list[Future]) -> None:
        """Code that ignores its time limit ends only with its process."""
        with contextlib.suppress(Exception):  # a worker without a nanny cannot be restarted
            holders = {address for addresses in self._client.who_has(futures).values() for address in addresses}
            self._client.restart_workers(list(holders), timeout=30, raise_for_error=False)


def _failure(error: str) -> Record:
    return Record({"error": error, "version": fingerprint()})
