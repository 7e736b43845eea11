"""One setting for every compiled loop, and a clock that leaves compiling out.

The loops are written out element by element. An expression on whole arrays takes numba a second to compile.
"""

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba
from numba.core import event

COMPILING = "compiling the numerical loops, which each method does on its first use"
Function = TypeVar("Function", bound=Callable[..., Any])


_jit: Any = functools.partial(
    numba.njit, fastmath={"reassoc", "contract", "nsz", "arcp"}, error_model="numpy", no_cfunc_wrapper=True
)


def compiled(function: Function) -> Function:
    """Compile on first use and keep the result on disk. Sums may be reordered; NaN stays NaN.

    A loop leaves its vector form where two arrays lie within 256 bytes of each other. So an image of 5×5 or fewer
    pixels can round differently from run to run.
    """
    try:
        return _jit(nogil=True, cache=True)(function)
    except RuntimeError:  # nowhere to write the cache, as in a read-only container
        return _jit(nogil=True)(function)


def inner(function: Function) -> Function:
    """A part of compiled loops, which Python cannot call.

    It is always merged into its caller. A separate copy could round differently from the one in the caller's cache.
    """
    loop = _jit(no_cpython_wrapper=True, forceinline=True)(function)
    template = loop.get_call_template
    # Otherwise numba compiles it anew for each literal number that it is called with.
    loop.get_call_template = lambda kinds, keywords: template(tuple(map(numba.types.unliteral, kinds)), keywords)
    return loop


@functools.cache
def merged(loop: Function) -> Function:
    """A `compiled` loop as a part of another."""
    return inner(loop.py_func)  # type: ignore[attr-defined]


@contextlib.contextmanager
def when_compiling(tell: Callable[[], object]) -> Iterator[None]:
    """Within it, `tell` is called whenever one of our loops is not in the cache and must be compiled."""
    _told.append(tell)
    try:
        yield
    finally:
        _told.remove(tell)


class _CompileListener(event.Listener):
    def on_start(self, event: Any) -> None:
        if str(event.data["dispatcher"].py_func.__module__).startswith("distoi."):
            for tell in list(_told):
                tell()

    def on_end(self, event: object) -> None:
        """Only the start is of interest."""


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


class _StopwatchListener(event.Listener):
    def on_start(self, event: object) -> None:
        if hasattr(_running, "stopwatch"):
            _running.stopwatch.pause()

    def on_end(self, event: object) -> None:
        if hasattr(_running, "stopwatch"):
            _running.stopwatch.resume()


_running = threading.local()
_told: list[Callable[[], object]] = []
event.register("numba:compile", _CompileListener())
event.register("numba:compiler_lock", _StopwatchListener())
