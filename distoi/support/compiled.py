"""One setting for every compiled loop, and a clock that leaves compiling out."""

import functools
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


_jit: Any = functools.partial(
    numba.njit, fastmath={"reassoc", "contract", "nsz", "arcp"}, error_model="numpy", no_cfunc_wrapper=True
)


def compiled(function: Function) -> Function:
    """Compile on first use and keep the result on disk. Sums may be reordered; NaN stays NaN."""
    try:
        return _jit(nogil=True, cache=True)(function)
    except RuntimeError:  # nowhere to write the cache, as in a read-only container
        return _jit(nogil=True)(function)


def inner(function: Function) -> Function:
    """A part of compiled loops that Python cannot call, which takes half the time to compile."""
    return _jit(no_cpython_wrapper=True)(function)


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
