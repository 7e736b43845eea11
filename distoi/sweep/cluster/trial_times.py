"""How long trials really take, which sizes the tasks and gives the time left."""

import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

from distoi.sweep.design.backlog import PendingTrial

# The times of about this many recent trials count.
_MEMORY = 50
# The rate is taken over the last half minute, once there is a tenth of that.
_WINDOW_SECONDS, _LEAST_WINDOW_SECONDS = 30.0, 3.0
# Beside a trial this long, the service's own cost is nothing.
_LONG_TRIAL_SECONDS = 1.0
# Forecasts can be wrong tenfold, so the time left waits until methods that have been timed hold this share of it.
_TIMED_SHARE = 0.8


@dataclass
class _Timing:
    """Of one method. Both sums fade as newer trials come in."""

    forecast_left: float
    forecast: float = 0.0
    measured: float = 0.0


class Pace:
    """Times are those that the trials report, so they leave out compiling and waiting."""

    def __init__(self, forecasts: Mapping[str, float]) -> None:
        """`forecasts` holds the seconds forecast for all the trials of each method."""
        self._timings = {label: _Timing(seconds) for label, seconds in forecasts.items()}
        self._count, self._work = 0, 0.0
        self._history: deque[tuple[float, int, float]] = deque()

    def note(self, trial: PendingTrial, core_seconds: float | None) -> None:
        """A trial has ended. One that killed its worker has no time."""
        timing = self._timings[trial.case.label]
        timing.forecast_left -= trial.cost.seconds
        self._count += 1
        if core_seconds is not None:
            timing.forecast += trial.cost.seconds - timing.forecast / _MEMORY
            timing.measured += core_seconds - timing.measured / _MEMORY
            self._work += core_seconds

    def tick(self) -> None:
        """Call after each batch of `note`s."""
        now = time.monotonic()
        self._history.append((now, self._count, self._work))
        while len(self._history) > 2 and self._history[1][0] < now - _WINDOW_SECONDS:
            self._history.popleft()

    def seconds(self, trial: PendingTrial) -> float | None:
        """None until its method has been timed."""
        timing = self._timings[trial.case.label]
        return max(trial.cost.seconds * timing.measured / timing.forecast, 1e-6) if timing.forecast else None

    def estimate(self, threads: int) -> tuple[float | None, float | None]:
        """Trials a second and the seconds left, each None until it means something."""
        if not self._history or not threads:
            return None, None
        (start, first_count, first_work), (end, count, work) = self._history[0], self._history[-1]
        if self._work > _LONG_TRIAL_SECONDS * count:  # long trials end in bursts, which a window would misread
            rate, busy_threads = threads * count / work, float(threads)
        elif end - start > _LEAST_WINDOW_SECONDS and work > first_work:
            rate, busy_threads = (count - first_count) / (end - start), (work - first_work) / (end - start)
        else:
            return None, None
        timed = [timing for timing in self._timings.values() if timing.forecast]
        work_left = sum(timing.forecast_left * timing.measured / timing.forecast for timing in timed)
        untimed = sum(timing.forecast_left for timing in self._timings.values() if not timing.forecast)
        if work_left <= _TIMED_SHARE * (work_left + untimed):
            return rate, None
        return rate, (work_left + untimed) / busy_threads
