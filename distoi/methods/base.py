"""What every method takes and returns."""

import math
import threading
import uuid
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, TypeVar

import numpy as np

from distoi.measurements.base import Kind
from distoi.native import tune_worker
from distoi.options import Options

Progress = Callable[[int, float], None]
Item = TypeVar("Item")
Answer = TypeVar("Answer")


class Outcome(StrEnum):
    """Why a solver stopped."""

    CONVERGED = "converged"
    STOPPED_EARLY = "stopped_early"
    ITERATION_LIMIT = "iteration_limit"


@dataclass(frozen=True, eq=False)
class Result:
    """A reconstruction. `details` holds the figures that only some methods have."""

    image: np.ndarray
    objective: float
    iterations: int
    outcome: Outcome
    details: Mapping[str, float | str] = field(default_factory=dict)


def _ignore(iteration: int, residual: float) -> None:
    """Nobody is watching."""


@dataclass(frozen=True)
class Context:
    """A solve's surroundings."""

    seed: int = 0
    #: Called often with (iteration, residual). It may raise, to stop the solve.
    progress: Progress = _ignore
    #: Bytes that the solve may take in one process.
    memory: float = math.inf
    #: The Dask client over which the solve may spread its work.
    client: Any = None
    #: The default place for data too large for memory.
    scratch: str = "distoi-scratch"
    #: Threads that the solve may use where there is no client.
    threads: int = 1

    def each(self, function: Callable[[Item, Progress], Answer], items: Sequence[Item]) -> list[Answer]:
        """Independent parts of a solve, side by side where possible. The answers do not depend on where."""
        if self.client is not None:
            token = uuid.uuid4().hex
            keys = [f"solve-{token}-{at}" for at in range(len(items))]
            return self.client.gather(self.client.map(_OnWorker(function), list(items), key=keys))
        if self.threads == 1:
            return [function(item, self.progress) for item in items]
        abandoned = threading.Event()

        def progress(iteration: int, residual: float) -> None:
            if abandoned.is_set():
                raise CancelledError
            self.progress(iteration, residual)

        with ThreadPoolExecutor(self.threads) as pool:
            try:
                return list(pool.map(lambda item: function(item, progress), items))
            finally:
                abandoned.set()  # so that Ctrl-C need not wait for the other threads


class _OnWorker:
    def __init__(self, function: Callable[[Any, Progress], Any]) -> None:
        self._function = function

    def __call__(self, item: Any) -> Any:
        tune_worker()
        return self._function(item, _ignore)


@dataclass(frozen=True)
class Cost:
    """A rough forecast, to place and order trials: bytes of memory, and seconds on one core."""

    memory: float
    seconds: float
    #: Bytes of shared scratch space, and where it is, for a solve that is spread over all the workers.
    scratch: float = 0
    scratch_at: str = ""


@dataclass(frozen=True)
class Method:
    options: type[Options]
    solve: Callable[[Any, Any, Context], Result]
    #: From the image's shape, the number of measurements and the options.
    cost: Callable[[tuple[int, int], int, Any], Cost]
    #: The same, given the memory at hand too, if the solve would then be spread over all the workers.
    spread_cost: Callable[[tuple[int, int], int, Any, float], Cost | None] | None = None
    #: Kinds of data that the method cannot take, with the reason.
    refusals: Mapping[Kind, str] = field(default_factory=dict)
