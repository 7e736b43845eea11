"""Runs users' own methods in a process beside the worker's.

Their code may crash, leak, or hold Python's lock for minutes, as a numba loop does. In the worker that would
cut off its other trials and its heartbeat, and no timeout could end it. Each thread of a worker keeps one child.
"""

import contextlib
import ctypes
import faulthandler
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import IO, Any

import psutil

from distoi.fitting.context import Context
from distoi.methods.own.options import Call
from distoi.support.compiled import when_compiling
from distoi.support.native_libraries import tune_worker
from distoi.support.wording import describe_bytes
from distoi.sweep.cluster.attempt import GRACE_SECONDS, attempt, failure, late
from distoi.sweep.design.trial import Record, Trial

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_LOOK_SECONDS = 0.2
_COMPILING = "compiling"
_SIGNAL_ON_PARENTS_DEATH = 1
_of_thread = threading.local()


def attempt_apart(
    trial: Trial, timeout: float, memory: float, check_wanted: Callable[[], None], compiling: Callable[[], None]
) -> Record:
    """As `attempt`. `memory` is the most that the child may take."""
    child = getattr(_of_thread, "child", None)
    if child is None or not child.is_alive:
        child = _of_thread.child = _Child()
    try:
        return child.run(trial, timeout, memory, check_wanted, compiling)
    except BaseException:
        child.kill()
        raise


class _Child:
    def __init__(self) -> None:
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *sys.path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        #: The trial's seconds so far, that it is compiling, its record, or None once the child has gone.
        self._heard: queue.SimpleQueue[float | str | Record | None] = queue.SimpleQueue()
        threading.Thread(target=self._listen, name="distoi-child", daemon=True).start()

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
            if message is None:
                error = f"Crash: the method's process ended {self._how_it_ended()}"
            elif seconds > timeout + 1.5 * GRACE_SECONDS:  # the child's own watch is not getting a turn
                error = f"TimeoutError: {late(timeout)}"
            elif now - looked > _LOOK_SECONDS:
                check_wanted()
                looked = now
                if self._bytes() > memory:
                    error = (
                        f"MemoryError: the method took more than the {describe_bytes(memory)} that a worker can give"
                    )
            if error:
                self.kill()
                return failure(error, seconds)

    def kill(self) -> None:
        with contextlib.suppress(psutil.Error):
            for process in psutil.Process(self._process.pid).children(recursive=True) if self.is_alive else []:
                process.kill()
        self._process.kill()
        self._process.wait()
        with contextlib.suppress(OSError):
            self._process.stdin.close()

    def _listen(self) -> None:
        with contextlib.suppress(Exception), self._process.stdout as stream:
            while True:
                self._heard.put(pickle.load(stream))
        self._heard.put(None)

    def _bytes(self) -> int:
        with contextlib.suppress(psutil.Error):
            return int(psutil.Process(self._process.pid).memory_info().rss)
        return 0

    def _how_it_ended(self) -> str:
        with contextlib.suppress(subprocess.TimeoutExpired):
            status = self._process.wait(GRACE_SECONDS)
            return f"with exit status {status}" if status >= 0 else f"by signal {-status} ({signal.strsignal(-status)})"
        return "its connection"


def _send(stream: IO[bytes], message: object) -> None:
    with contextlib.suppress(BrokenPipeError):  # the listener notices that the other side has gone
        stream.write(pickle.dumps(message))
        stream.flush()


def serve() -> None:
    """The child's life. What the user's code prints goes to the worker's log."""
    orders, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    with contextlib.suppress(AttributeError, OSError, TypeError):  # not Linux
        ctypes.CDLL(None).prctl(_SIGNAL_ON_PARENTS_DEATH, signal.SIGKILL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the run decides what Ctrl-C ends
    faulthandler.enable()
    with contextlib.suppress(EOFError), when_compiling(lambda: _send(answers, _COMPILING)):
        while True:
            trial, timeout = pickle.load(orders)
            if isinstance(trial.options, Call):
                with contextlib.suppress(
                    Exception, SystemExit
                ):  # not on the trial's clock; a failure comes again there
                    trial.options.code.load()
            tune_worker()
            record = attempt(trial, timeout, Context(trial.seed), tell=lambda seconds: _send(answers, seconds))
            sys.stdout.flush()
            _send(answers, record)
