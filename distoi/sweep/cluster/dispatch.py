"""Trials in flight on a Dask cluster: a bounded window of tasks, and fetching their results."""

import contextlib
import itertools
import math
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from distributed import Future, KilledWorker

from distoi.methods.registry import OWN
from distoi.support.errors import RunError
from distoi.support.wording import describe_bytes
from distoi.sweep.cluster.bundling import Bundler
from distoi.sweep.cluster.fetching import Fetcher
from distoi.sweep.cluster.lost_trials import Loss, Losses
from distoi.sweep.cluster.on_worker import finished_so_far, forget, pack, withdraw
from distoi.sweep.cluster.workers import Fleet, Worker
from distoi.sweep.design.backlog import PendingTrial
from distoi.sweep.design.trial import Record

# The window has this many slots. A task takes one for each trial, up to a limit, or its share of the window's bytes.
# A trial that goes alone only to be timed takes more, so that few such are sent.
_WINDOW_BASE, _WINDOW_PER_THREAD = 512, 16
_WINDOW_BYTES = 100e6
_SLOTS_PER_BUNDLE, _SLOTS_PER_PROBE = 4, 16
_FETCH_SECONDS, _SALVAGE_SECONDS = 0.05, 3.0

Ended = list[tuple[PendingTrial, Record]]


@dataclass(eq=False)
class _Task:
    trials: list[PendingTrial]
    patience: float = math.inf
    slots: float = 1.0
    #: The only workers that may run it, if not all may.
    workers: list[str] | None = None
    alone_on: Worker | None = None
    #: Whether it is past being taken back.
    is_kept: bool = False
    sent: float = field(default_factory=time.monotonic)


class Dispatcher:
    def __init__(self, fleet: Fleet, waiting: Bundler, token: str) -> None:
        self._fleet, self._client, self._token = fleet, fleet.client, token
        self._waiting = waiting
        self.losses = Losses(fleet, waiting)
        self._flying: dict[Future, _Task] = {}
        self._batches = itertools.count()
        self._fetcher = Fetcher(fleet.client)
        self._has_left_traces = False

    @property
    def busy(self) -> bool:
        return bool(self._waiting or self._flying or self.losses)

    @property
    def trials_left(self) -> int:
        return len(self._waiting) + len(self.losses) + sum(len(task.trials) for task in self._flying.values())

    @property
    def fresh_workers_wanted(self) -> int:
        return sum(map(self.losses.needs_fresh_worker, self.losses.suspects)) if self._is_suspects_turn else 0

    @property
    def activity(self) -> str:
        if self.losses.suspects and not self._flying and self._able(self.losses.suspects[0].cost.memory) == []:
            return f"waiting for a worker that can hold {describe_bytes(self.losses.suspects[0].cost.memory)}"
        return "trying the trials of lost workers one by one" if self._flying and self._is_suspects_turn else ""

    @property
    def _is_suspects_turn(self) -> bool:
        """Nothing else is left that could join a suspect on its worker."""
        return not (self._waiting or self.losses.may_return) and all(task.alone_on for task in self._flying.values())

    def launch(self, share: int | None) -> None:
        """`share` is how many threads the run may have, if other sweeps want some."""
        if share is not None:
            self._keep_within(share)
        if self._waiting and self._fleet.workers:
            self._send(self._window_full() if share is None else self._share_full(share), share is not None)
        elif self.losses.suspects and self._is_suspects_turn and self._placements():
            self._fleet.refresh(now=True)  # a suspect sent to a worker that is gone would be blamed for it
            for trial, worker in self._placements():
                self.losses.suspects.remove(trial)
                self._submit([_Task([trial], workers=[worker.address], alone_on=worker, is_kept=True)], True)

    def _placements(self) -> list[tuple[PendingTrial, Worker]]:
        return self.losses.place([(task.trials[0], task.alone_on) for task in self._flying.values() if task.alone_on])

    @property
    def _unfinished(self) -> dict[Future, _Task]:
        return {future: task for future, task in self._flying.items() if future.status == "pending"}

    def _keep_within(self, share: int) -> None:
        """If it has too many tasks out, takes back those that have not started. No trial is cut off."""
        unfinished = self._unfinished
        if len(unfinished) <= share or all(task.is_kept for task in unfinished.values()):
            return
        answers, self._has_left_traces = self._on_workers(withdraw, next(self._batches)), True
        started = {key for keys in (answers or {}).values() for key in keys}
        for future, task in reversed(unfinished.items()):
            # Without the answers nothing is known to be safe to take, and the workers hand the tasks back themselves.
            if task.is_kept or answers is None or future.key in started or future.status != "pending":
                task.is_kept = True
            else:
                self._waiting.put_back(self._release(future).trials)

    def _share_full(self, share: int) -> list[_Task]:
        """One task for each thread, since one that waited at a worker would take the next free thread, whosever."""
        room = range(share - len(self._unfinished))
        return [_Task(*self._waiting.take(share, is_shared=True)) for _ in room if self._waiting]

    def _window_full(self) -> list[_Task]:
        threads = self._fleet.threads
        window = _WINDOW_BASE + _WINDOW_PER_THREAD * threads
        room, tasks = window - sum(task.slots for task in self._flying.values()), []
        if room < window / 4:  # a batch costs the scheduler less than its tasks one by one
            return []
        while self._waiting and room > 0:
            trials, patience = self._waiting.take(threads)
            least = _SLOTS_PER_PROBE if self._waiting.is_probe(trials[0]) else min(len(trials), _SLOTS_PER_BUNDLE)
            payload = len(trials) * trials[0].result_bytes + 100 * trials[0].case.problem.measurements
            slots = min(max(least, window * payload / _WINDOW_BYTES), window / (2 * threads + 1))
            tasks.append(_Task(trials, patience, slots))
            room -= slots
        return tasks

    def _send(self, tasks: list[_Task], is_due: bool) -> None:
        def needs(task: _Task) -> tuple[float, float]:
            return task.trials[0].cost.seconds, max(trial.cost.memory for trial in task.trials)

        for (_, memory), group in itertools.groupby(tasks, needs):
            alike, workers = list(group), self._able(memory)
            for task in alike:
                task.workers = workers
            if workers == []:  # the large workers are away, so these wait with the suspects
                self.losses.suspects.extend(trial for task in alike for trial in task.trials)
            else:
                self._submit(alike, is_due)

    def _able(self, memory: float) -> list[str] | None:
        """The workers that can hold so much. None where any will do."""
        workers = self._fleet.workers
        able = [address for address, worker in workers.items() if worker.holds(memory)]
        return able if len(able) < len(workers) else None

    def _submit(self, tasks: list[_Task], is_due: bool) -> None:
        """Tasks that have a thread of their own due to them go before any that merely wait in a window."""
        batch = next(self._batches)
        self._has_left_traces |= any(task.trials[0].case.method == OWN for task in tasks)
        futures = self._client.map(
            pickle.loads,
            [pack(task.trials, task.patience, self._token, math.inf if task.is_kept else batch) for task in tasks],
            key=[f"{_name(task.trials)}-{self._token}.{batch}" for task in tasks],
            priority=1 if is_due else -batch,
            workers=tasks[0].workers,
        )
        self._flying.update(zip(futures, tasks, strict=True))

    def collect(self) -> Ended:
        """The trials that have ended since the last call."""
        ended = self._gather(_FETCH_SECONDS)
        self._fleet.check_connection()  # a lost scheduler cancels every future, through no trial's fault
        for future in [future for future, task in self._flying.items() if self._is_lost(future, task)]:
            self.losses.add(self._loss(future))
        return ended + self.losses.settle()

    def salvage(self) -> Ended:
        """Every trial that has finished, those of unfinished bundles too, for a run that is stopping."""
        partial: dict[str, bytes] = {}
        if any(len(task.trials) > 1 for task in self._flying.values()):
            answers = self._on_workers(finished_so_far) or {}
            partial = {key: records for answer in answers.values() for key, records in answer.items()}
        ended = self._gather(_SALVAGE_SECONDS)
        ended += self._gather(_SALVAGE_SECONDS)  # one by one, those that did not come together
        for future, task in self._flying.items():
            if future.key in partial:
                ended += zip(task.trials, pickle.loads(partial[future.key]), strict=False)
        return ended

    def _on_workers(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any] | None:
        """Calls it with the run's token. None if a worker is slow to answer."""

        async def ask() -> dict[str, Any]:
            return await self._client.run(function, self._token, *arguments, on_error="ignore")

        with contextlib.suppress(Exception):
            return self._client.sync(ask, callback_timeout=_SALVAGE_SECONDS)
        return None

    def cancel(self) -> None:
        self._fetcher.cancel()
        for future in list(self._flying):
            self._release(future)
        if self._has_left_traces:
            self._on_workers(forget)

    def _gather(self, patience: float) -> Ended:
        ended: Ended = []
        finished = (future for future in self._flying if future.status == "finished")
        for future, packed in self._fetcher.fetch(finished, patience).items():
            records = pickle.loads(packed)
            if records and records[-1].stuck:  # code that ignores its time limit ends only with its process
                with contextlib.suppress(Exception):
                    self._fleet.restart(self._client.who_has([future])[future.key])
            trials = self._release(future).trials
            ended += zip(trials, records, strict=False)
            self._waiting.put_back(trials[len(records) :])
        return ended

    def _is_lost(self, future: Future, task: _Task) -> bool:
        if future.status in ("error", "cancelled"):
            return True
        return task.workers is not None and self._fleet.workers.keys().isdisjoint(task.workers)

    def _loss(self, future: Future) -> Loss:
        error = future.exception() if future.status == "error" else None
        task = self._release(future)
        was_alone, since_sent = task.alone_on is not None, time.monotonic() - task.sent
        if isinstance(error, RunError):
            raise error
        if isinstance(error, ImportError):
            raise RunError(f"A worker cannot import what a trial needs ({error}). Install the same distoi there")
        if isinstance(error, KilledWorker):
            last: Any = error.last_worker
            worker = Worker(last.address, str(last.name), last.nanny, last.nthreads, last.memory_limit)
            return Loss(
                task.trials, was_alone, worker, since_sent if was_alone else last.executing.get(future.key, 0.0)
            )
        if error is None:
            return Loss(task.trials, was_alone, task.alone_on, since_sent)
        return Loss(task.trials, was_alone, error=f"{type(error).__name__}: {error}")

    def _release(self, future: Future) -> _Task:
        future.release()
        return self._flying.pop(future)


def _name(trials: list[PendingTrial]) -> str:
    """The dashboard shows this, and colours the task by what stands before the bracket."""
    return trials[0].name if len(trials) == 1 else f"{trials[0].name[:-1]} and {len(trials) - 1} more]"
