"""What surrounds a trial on a worker: thread caps, the memory gate, and the check that it is still wanted."""

import contextlib
import functools
import math
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import distributed

from distoi.methods.registry import OWN
from distoi.regularisation.context import Context
from distoi.support.compiled import when_compiling
from distoi.support.errors import RunError
from distoi.support.native_libraries import tune_worker
from distoi.sweep.cluster.attempt import Abandoned, attempt
from distoi.sweep.cluster.child_process import RunsMethod, attempt_apart, dismiss_methods_of
from distoi.sweep.cluster.compile_notices import announce
from distoi.sweep.cluster.version_check import installed, mismatch
from distoi.sweep.design.backlog import PendingTrial
from distoi.sweep.design.plan import usable_memory
from distoi.sweep.design.trial import Record, scored


@dataclass(frozen=True)
class Order:
    """The trials of one task, and the terms that they run on."""

    #: Pickled, so that the versions are compared before they are read.
    trials: bytes
    versions: dict[str, str]
    memory: float
    timeout: float
    #: Seconds after which no further trial is started.
    patience: float
    method: RunsMethod
    #: When it was sent, by the count of the run's batches. Infinite for one that is never withdrawn.
    batch: float


class _RunsWhenLoaded:
    def __init__(self, order: Order) -> None:
        self._order = order

    def __reduce__(self) -> tuple[Any, ...]:
        return run_on_worker, (self._order,)


def pack(trials: list[PendingTrial], patience: float, token: str, batch: float) -> bytes:
    """What `pickle.loads`, as a Dask task, turns into the trials' pickled records.

    To Dask it is plain bytes. So the scheduler has little to do, and a worker that lacks distoi fails the
    task, where a function that it cannot import would kill it.
    """
    runnable, memory = [trial.runnable() for trial in trials], max(trial.cost.memory for trial in trials)
    case = trials[0].case
    order = Order(pickle.dumps(runnable), installed(), memory, case.timeout, patience, (token, case.label), batch)
    return pickle.dumps(_RunsWhenLoaded(order))


class MemoryGate:
    """Makes a worker's threads wait while the trials already running leave too little memory."""

    def __init__(self) -> None:
        self._taken = 0
        self._changed = threading.Condition()

    @contextlib.contextmanager
    def admit(self, needed: int, budget: float, check: Callable[[], None]) -> Iterator[None]:
        with self._changed:
            while self._taken and self._taken + needed > budget:
                self._changed.wait(0.5)
                check()
            self._taken += needed
        try:
            yield
        finally:
            with self._changed:
                self._taken -= needed
                self._changed.notify_all()


_GATE = MemoryGate()


#: The records so far of each task that is running in this process, by its key.
_RUNNING: dict[str, list[Record]] = {}
#: By run: the last batch that was withdrawn, and those of its tasks that had started here by then.
_WITHDRAWN: dict[str, tuple[int, list[str]]] = {}


def run_on_worker(order: Order) -> bytes:
    """Returns the pickled records of the order's first trials: usually all, and at least one unless it is withdrawn."""
    worker = distributed.get_worker()
    if difference := mismatch(f"Worker {worker.address}", installed(), order.versions):
        raise RunError(difference)
    tune_worker()
    key = str(worker.get_current_task())
    task = worker.state.tasks.get(key)

    def check_wanted(iteration: int = 0, residual: float = 0) -> None:
        if task is not None and task.state == "cancelled":  # Dask itself never stops a running task
            raise Abandoned

    budget = usable_memory(worker.memory_manager.memory_limit or math.inf)

    def is_withdrawn() -> bool:
        batch, started = _WITHDRAWN.get(order.method[0], (-1, []))
        return order.batch <= batch and (bool(records) or key not in started)

    records: list[Record] = []
    _RUNNING[key] = records
    compiling = functools.partial(announce, worker)
    try:
        with _GATE.admit(int(order.memory), budget, check_wanted), when_compiling(compiling):
            deadline = time.monotonic() + order.patience
            for trial in pickle.loads(order.trials):
                check_wanted()
                if is_withdrawn():
                    break
                if trial.method == OWN:  # its process gets no metric, which would be handed the truth
                    alone = replace(trial, metrics=())
                    record = attempt_apart(alone, order.method, order.timeout, budget, check_wanted, compiling)
                else:
                    record = attempt(trial, order.timeout, Context(trial.seed, check_wanted))
                records.append(scored(trial, record))
                if records[-1].stuck or time.monotonic() > deadline:
                    break
        return pickle.dumps(records)
    finally:
        _RUNNING.pop(key, None)


def finished_so_far(token: str) -> dict[str, bytes]:
    """The pickled records of a run's unfinished tasks on this worker."""
    return {key: pickle.dumps(list(records)) for key, records in list(_RUNNING.items()) if token in key}


def withdraw(token: str, batch: int, dask_worker: Any) -> list[str]:
    """A run's tasks up to this batch start no further trial. Returns those that have begun, which finish one.

    This runs on the worker's event loop, so no task can start meanwhile.
    """
    tasks = dask_worker.state.tasks.items()
    started = [key for key, task in tasks if token in str(key) and task.state in ("executing", "memory", "error")]
    _WITHDRAWN[token] = batch, started
    return started


def forget(token: str) -> None:
    """Whatever this worker still keeps for a run that is over."""
    _WITHDRAWN.pop(token, None)
    dismiss_methods_of(token)
