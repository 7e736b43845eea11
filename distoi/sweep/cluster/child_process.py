"""Runs users' own methods in a process beside the worker's.

Their code may crash, leak, or hold Python's lock for minutes, as a numba loop does. In the worker that would
cut off its other trials and its heartbeat, and no timeout could end it. Each thread of a worker keeps one child.
"""

import contextlib
import faulthandler
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Callable
from typing import IO, Any

import distributed
import psutil

from distoi.fitting.context import Context
from distoi.methods.own.loose_files import UNPACK_VARIABLE
from distoi.methods.own.options import Call
from distoi.support.compiled import when_compiling
from distoi.support.native_libraries import tune_worker
from distoi.support.wording import describe_bytes
from distoi.sweep.cluster.attempt import GRACE_SECONDS, attempt, failure, late
from distoi.sweep.design.trial import Record, Trial

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
# The child and all that it starts join this shell's group, which it ends when the worker's end of its pipe closes.
_GUARD = ["sh", "-c", "read _; kill -9 0"]
_LOOK_SECONDS = 0.2
_COMPILING = "compiling"
_of_thread = threading.local()


def attempt_apart(
    trial: Trial, timeout: float, memory: float, check_wanted: Callable[[], None], compiling: Callable[[], None]
) -> Record:
    """As `attempt`. `memory` is the most that the child may take."""
    child = getattr(_of_thread, "child", None)
    if child is None or not child.is_alive:
        child = _of_thread.child = _Child(distributed.get_worker().local_directory)
    try:
        return child.run(trial, timeout, memory, check_wanted, compiling)
    except BaseException:
        child.kill()
        raise


class _Child:
    def __init__(self, folder: str) -> None:
        guard = subprocess.Popen(_GUARD, stdin=subprocess.PIPE, process_group=0) if os.name == "posix" else None
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {UNPACK_VARIABLE: folder},
            process_group=guard.pid if guard else None,
        )
        self.kill = weakref.finalize(self, _end, self._process, guard)
        #: The trial's seconds so far, that it is compiling, or its record.
        self._heard: queue.SimpleQueue[float | str | Record] = queue.SimpleQueue()
        threading.Thread(
            target=_listen, args=(self._process.stdout, self._heard), name="distoi-child", daemon=True
        ).start()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def run(
        self,
        trial: Trial,
        timeout: float,
        memory: float,
        check_wanted: Callable[[], None],
        compiling: Callable[[], None],
    ) -> Record:
        _send(self._process.stdin, (trial, timeout))
        started, looked = None, time.monotonic()
        while True:
            try:
                message = self._heard.get(timeout=_LOOK_SECONDS)
            except queue.Empty:
                message = ""
            now, error = time.monotonic(), ""
            if isinstance(message, Record):
                if message.stuck:
                    self.kill()
                return Record(message.values)
            if isinstance(message, float):
                started = now - message
            elif message == _COMPILING:
                compiling()
            seconds = 0.0 if started is None else now - started
            if not message and not self.is_alive:
                error = f"Crash: the method's process ended {self._how_it_ended()}"
            elif seconds > timeout + 1.5 * GRACE_SECONDS:  # the child's own watch is not getting a turn
                error = f"TimeoutError: {late(timeout)}"
            elif now - looked > _LOOK_SECONDS:
                check_wanted()
                looked = now
                if self._bytes() > memory:
                    error = f"MemoryError: the method took more than a worker can give, {describe_bytes(memory)}"
            if error:
                self.kill()
                return failure(error, seconds)

    def _bytes(self) -> int:
        with contextlib.suppress(psutil.Error):
            return int(psutil.Process(self._process.pid).memory_info().rss)
        return 0

    def _how_it_ended(self) -> str:
        status = self._process.returncode
        return f"with exit status {status}" if status >= 0 else f"by signal {-status} ({signal.strsignal(-status)})"


def _end(child: Any, guard: Any) -> None:
    child.kill()
    for process in filter(None, (child, guard)):
        with contextlib.suppress(OSError):
            process.stdin.close()
        process.wait()


def _listen(stream: IO[bytes], heard: queue.SimpleQueue[Any]) -> None:
    with contextlib.suppress(Exception), stream:
        while True:
            heard.put(pickle.load(stream))


def _send(stream: IO[bytes], message: object) -> None:
    with contextlib.suppress(BrokenPipeError):  # the other side has gone, which is noticed elsewhere
        stream.write(pickle.dumps(message))
        stream.flush()


def serve() -> None:
    """The child's life. What the user's code prints goes to the worker's log."""
    orders, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    faulthandler.enable()
    with contextlib.suppress(EOFError), when_compiling(lambda: _send(answers, _COMPILING)):
        while True:
            trial, timeout = pickle.load(orders)
            _import_ahead(trial.options)
            tune_worker()
            record = attempt(trial, timeout, Context(trial.seed), tell=lambda seconds: _send(answers, seconds))
            sys.stdout.flush()
            _send(answers, record)


def _import_ahead(call: Call) -> None:
    """So that it is not on the trial's clock. If it fails, it does so again in the trial."""
    with contextlib.suppress(Exception, SystemExit), call.code.loaded():
        return
