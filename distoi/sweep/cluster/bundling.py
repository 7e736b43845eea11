"""How many trials go into each Dask task: one, unless the scheduler could not then keep the workers busy."""

import math
from collections import deque
from collections.abc import Iterable

from distoi.sweep.cluster.trial_times import Pace
from distoi.sweep.design.backlog import PendingTrial

# A scheduler with its submitter passes 170 to 350 tasks a second. Up to the first rate a trial is a task.
# Past it, bundles are sized for the second, which leaves the submitter most of its core for the results.
_MOST_SINGLE_RATE, _BUNDLE_RATE = 120.0, 30.0
# So few trials cost the scheduler only seconds, however short they are.
_FEW_TRIALS = 1000
# A bundle's results wait for its last trial, and are lost with its worker.
_SHORTEST_BUNDLE_SECONDS, _LONGEST_BUNDLE_SECONDS = 0.25, 30.0
# On a shared cluster no task waits ready at a worker, which is idle for some 30 ms until the next one comes.
_SHARED_BUNDLE_SECONDS = 1.0
_LARGEST_BUNDLE_BYTES = 20e6
# A worker hands back the rest of a bundle that has taken this many times as long as it should.
_OVERRUN = 4.0


class Bundler:
    """The trials that wait for a task, with those that came back from one in front."""

    def __init__(self, trials: Iterable[PendingTrial], count: int, pace: Pace) -> None:
        self._fresh, self._front, self._pace = iter(trials), deque[PendingTrial](), pace
        self._count, self._may_bundle = count, count > _FEW_TRIALS

    def __len__(self) -> int:
        return self._count

    def put_back(self, trials: list[PendingTrial]) -> None:
        self._front.extendleft(reversed(trials))
        self._count += len(trials)

    def usual_seconds(self, trial: PendingTrial) -> float:
        """Infinite until its method has been timed."""
        return self._pace.seconds(trial) or math.inf

    def is_probe(self, trial: PendingTrial) -> bool:
        """Whether the trial goes alone only because its method has not been timed yet."""
        return self._may_bundle and not trial.case.per_task and self._pace.seconds(trial) is None

    def take(self, threads: int, is_shared: bool = False) -> tuple[list[PendingTrial], float]:
        """The next task's trials, and the seconds after which its worker should start no more of them."""
        first = self._peek()
        size, patience = (first.case.per_task, math.inf) if first.case.per_task else self._size(first, max(threads, 1))
        if is_shared and not first.case.per_task and (seconds := self._pace.seconds(first)):
            size = max(size, min(int(_SHARED_BUNDLE_SECONDS / seconds), self._count // max(threads, 1)))
            patience = patience if patience < math.inf else _OVERRUN * _SHARED_BUNDLE_SECONDS
        size = min(size, self._count, max(int(_LARGEST_BUNDLE_BYTES / first.result_bytes), 1))
        trials: list[PendingTrial] = []
        while len(trials) < size:
            trial = self._peek()
            size = min(size, trial.most_together)
            if trials and (len(trials) >= size or trial.case.label != first.case.label):
                break
            trials.append(self._front.popleft())
        self._count -= len(trials)
        return trials, patience

    def _peek(self) -> PendingTrial:
        if not self._front:
            self._front.append(next(self._fresh))
        return self._front[0]

    def _size(self, first: PendingTrial, threads: int) -> tuple[int, float]:
        seconds = self._pace.seconds(first)
        if not self._may_bundle or seconds is None or threads / seconds <= _MOST_SINGLE_RATE:
            return 1, math.inf
        length = min(max(threads / _BUNDLE_RATE, _SHORTEST_BUNDLE_SECONDS), _LONGEST_BUNDLE_SECONDS)
        # Towards the end bundles shrink, as far as the scheduler allows, so that the workers finish together.
        fair_share = max(self._count / (2 * threads), threads / seconds / _MOST_SINGLE_RATE)
        return math.ceil(min(length / seconds, fair_share)), _OVERRUN * length + 1
