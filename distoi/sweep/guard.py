"""What surrounds a trial on a worker: thread caps, the memory gate, the time limit, and error capture."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import distributed

from distoi.compiled import Stopwatch
from distoi.errors import RunError
from distoi.methods.base import Context
from distoi.native import tune_worker
from distoi.sweep.fleet import mismatch
from distoi.sweep.plan import usable_memory
from distoi.sweep.trial import Record, Trial, run_trial
from distoi.version import fingerprint

# How long a trial that is past its limit gets to reach its next progress call.
_GRACE_SECONDS = 2.0
_LONGEST_ERROR = 500


@dataclass(frozen=True, eq=False)
class Order:
    """A trial and the terms that it runs on."""

    trial: Trial
    memory: float
    timeout: float
    version: str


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


def run_on_worker(order: Order) -> Record:
    """The Dask task."""
    worker = distributed.get_worker()
    if order.version != fingerprint():
        raise RunError(mismatch(f"Worker {worker.address}", fingerprint(), order.version))
    tune_worker()
    task = worker.state.tasks.get(worker.get_current_task())

    def check_wanted(iteration: int = 0, residual: float = 0) -> None:
        if task is not None and task.state == "cancelled":  # Dask itself never stops a running task
            raise Abandoned

    budget = usable_memory(worker.memory_manager.memory_limit or math.inf)
    with _GATE.admit(int(order.memory), budget, check_wanted):
        return attempt(order.trial, order.timeout, Context(order.trial.seed, check_wanted))


def attempt(trial: Trial, timeout: float, context: Context) -> Record:
    """Run a trial, and turn whatever goes wrong in it into a record."""
    watches: list[Stopwatch] = []
    records: list[Record | Abandoned] = []
    late = f"ran past its timeout of {timeout:g} s"

    def progress(iteration: int, residual: float) -> None:
        context.progress(iteration, residual)
        if watches[0].seconds() > timeout:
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
            if watches and watches[0].seconds() > timeout + _GRACE_SECONDS:
                return record({"error": f"TimeoutError: {late}"}, stuck=True)
            thread.join(0.1)
    if isinstance(records[0], Abandoned):
        raise records[0]
    return records[0]
