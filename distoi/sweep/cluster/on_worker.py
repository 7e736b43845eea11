"""What surrounds a trial on a worker: thread caps, the memory gate, the time limit, and error capture."""

import contextlib
import math
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import distributed

from distoi.fitting.context import Context
from distoi.support.compiled import Stopwatch, when_compiling
from distoi.support.errors import RunError
from distoi.support.native_libraries import tune_worker
from distoi.sweep.cluster.compile_notices import announce
from distoi.sweep.cluster.version_check import installed, mismatch
from distoi.sweep.design.backlog import PendingTrial
from distoi.sweep.design.plan import usable_memory
from distoi.sweep.design.trial import Record, Trial, run_trial
from distoi.version import fingerprint

# How long a trial that is past its limit gets to reach its next progress call.
_GRACE_SECONDS = 2.0
_LONGEST_ERROR = 500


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


class _RunsWhenLoaded:
    def __init__(self, order: Order) -> None:
        self._order = order

    def __reduce__(self) -> tuple[Any, ...]:
        return run_on_worker, (self._order,)


def pack(trials: list[PendingTrial], patience: float) -> bytes:
    """What `pickle.loads`, as a Dask task, turns into the trials' pickled records.

    To Dask it is plain bytes. So the scheduler has little to do, and a worker that lacks distoi fails the
    task, where a function that it cannot import would kill it.
    """
    runnable, memory = [trial.runnable() for trial in trials], max(trial.cost.memory for trial in trials)
    order = Order(pickle.dumps(runnable), installed(), memory, trials[0].case.timeout, patience)
    return pickle.dumps(_RunsWhenLoaded(order))


class Abandoned(Exception):
    """Nobody wants this trial's result any more."""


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


def run_on_worker(order: Order) -> bytes:
    """Returns the pickled records of the order's first trials: at least one, and usually all."""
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
    records = _RUNNING[key] = []
    try:
        with _GATE.admit(int(order.memory), budget, check_wanted), when_compiling(lambda: announce(worker)):
            deadline = time.monotonic() + order.patience
            for trial in pickle.loads(order.trials):
                check_wanted()
                records.append(attempt(trial, order.timeout, Context(trial.seed, check_wanted)))
                if records[-1].stuck or time.monotonic() > deadline:
                    break
        return pickle.dumps(records)
    finally:
        _RUNNING.pop(key, None)


def finished_so_far(token: str) -> dict[str, bytes]:
    """The pickled records of a run's unfinished tasks on this worker."""
    return {key: pickle.dumps(list(records)) for key, records in list(_RUNNING.items()) if token in key}


def attempt(trial: Trial, timeout: float, context: Context, excused: Callable[[], float] = float) -> Record:
    """Run a trial, and turn whatever goes wrong in it into a record. `excused` gives seconds that do not count."""
    watches: list[Stopwatch] = []
    records: list[Record | Abandoned] = []
    late = f"ran past its timeout of {timeout:g} s"

    def progress(iteration: int, residual: float) -> None:
        context.progress(iteration, residual)
        if watches[0].seconds() > timeout + excused():
            raise TimeoutError(late)

    def record(values: dict[str, object], stuck: bool = False) -> Record:
        return Record(values | {"seconds": watches[0].seconds(), "version": fingerprint()}, stuck)

    def work() -> None:
        watches.append(Stopwatch())
        try:
            records.append(record(run_trial(trial, replace(context, progress=progress))))
        except Abandoned as abandoned:
            records.append(abandoned)
        except (Exception, SystemExit) as error:
            records.append(record({"error": f"{type(error).__name__}: {error}"[:_LONGEST_ERROR]}))

    if timeout == math.inf:
        work()
    else:
        thread = threading.Thread(target=work, name="distoi-trial", daemon=True)
        thread.start()
        while thread.is_alive():
            if watches and watches[0].seconds() > timeout + excused() + _GRACE_SECONDS:
                return record({"error": f"TimeoutError: {late}"}, stuck=True)
            thread.join(0.1)
    if isinstance(records[0], Abandoned):
        raise records[0]
    return records[0]
