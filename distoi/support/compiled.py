"""One setting for every compiled loop, and a clock that leaves compiling out."""

import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use and keep the result on disk. Sums may be reordered; NaN stays NaN."""
    jit: Any = numba.njit
    options = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}
    try:
        return jit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write the cache, as in a read-only container
        return jit(**options)(function)


class Stopwatch:
    """Seconds since it was made, less those that its thread spent compiling or loading loops."""

    def __init__(self) -> None:
        self._started, self._paused_at, self._depth = time.perf_counter(), 0.0, 0
        _running.stopwatch = self

    def seconds(self) -> float:
        return (self._paused_at if self._depth else time.perf_counter()) - self._started

    def pause(self) -> None:
        if not self._depth:
            self._paused_at = time.perf_counter()
        self._depth += 1

    def resume(self) -> None:
        if self._depth == 1:
            self._started += time.perf_counter() - self._paused_at
        self._depth -= 1


class _CompilerListener(event.Listener):
    def on_start(self, event: object) -> None:
        if hasattr(_running, "stopwatch"):
            _running.stopwatch.pause()

    def on_end(self, event: object) -> None:
        if hasattr(_running, "stopwatch"):
            _running.stopwatch.resume()


_running = threading.local()
event.register("numba:compiler_lock", _CompilerListener())
