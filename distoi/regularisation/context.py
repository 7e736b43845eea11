"""A solve's surroundings: its seed, who watches it, and where its independent parts run."""

import math
import threading
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from distoi.support.native_libraries import tune_worker

Progress = Callable[[int, float], None]


Item = TypeVar("Item")


Answer = TypeVar("Answer")


def _ignore(iteration: int, residual: float) -> None:
    """The progress callback of a solve that is neither shown nor stopped."""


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
    #: An image that is known to lie in the right basin, for when the search finds none.
    start: np.ndarray | None = None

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
