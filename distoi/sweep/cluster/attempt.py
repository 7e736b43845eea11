"""One try at a trial, under its time limit, with whatever goes wrong turned into a record."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace

from distoi.methods.own.tracebacks import described
from distoi.regularisation.context import Context
from distoi.support.compiled import Stopwatch
from distoi.sweep.design.trial import Record, Trial, run_trial
from distoi.version import fingerprint

#: How long a trial that is past its limit gets to reach its next progress call.
GRACE_SECONDS = 2.0


class Abandoned(Exception):
    """Nobody wants this trial's result any more."""


def late(timeout: float) -> str:
    return f"ran past its timeout of {timeout:g} s"


def failure(error: str, seconds: float, stuck: bool = False) -> Record:
    return Record({"error": error, "seconds": seconds, "version": fingerprint()}, stuck)


def attempt(
    trial: Trial,
    timeout: float,
    context: Context,
    excused: Callable[[], float] = float,
    tell: Callable[[float], object] = float,
) -> Record:
    """`excused` gives seconds that do not count. `tell` hears the trial's own: at its start, and often if limited."""
    watches: list[Stopwatch] = []
    records: list[Record | Abandoned] = []

    def progress(iteration: int, residual: float) -> None:
        context.progress(iteration, residual)
        if watches[0].seconds() > timeout + excused():
            raise TimeoutError(late(timeout))

    def work() -> None:
        watches.append(Stopwatch())
        try:
            values = run_trial(trial, replace(context, progress=progress))
            records.append(Record(values | {"seconds": watches[0].seconds(), "version": fingerprint()}))
        except Abandoned as abandoned:
            records.append(abandoned)
        except (Exception, SystemExit) as error:
            records.append(failure(described(error), watches[0].seconds()))

    tell(0.0)
    if timeout == math.inf:
        work()
    else:
        thread = threading.Thread(target=work, name="distoi-trial", daemon=True)
        thread.start()
        thread.join(0.1)
        while thread.is_alive():
            tell(seconds := watches[0].seconds() if watches else 0.0)
            if seconds > timeout + excused() + GRACE_SECONDS:
                return failure(f"TimeoutError: {late(timeout)}", seconds, stuck=True)
            thread.join(0.1)
    if isinstance(records[0], Abandoned):
        raise records[0]
    return records[0]
