"""Runs users' own methods in a process beside the worker's.

Their code may crash, leak, or hold Python's lock for minutes, as a numba loop does. In the worker that would
cut off its other trials and its heartbeat, and no timeout could end it. A child serves one method at a time.
"""

import contextlib
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import weakref
from collections.abc import Callable
from typing import IO, Any

import distributed
import psutil

from distoi.methods.own.loose_files import UNPACK_VARIABLE
from distoi.methods.own.watch import Usage
from distoi.support.wording import describe_bytes
from distoi.sweep.cluster import in_child
from distoi.sweep.cluster.attempt import GRACE_SECONDS, failure, late
from distoi.sweep.cluster.parcels import fetch_parcel
from distoi.sweep.design.trial import Record, Trial

#: A run's token, and a method's label.
RunsMethod = tuple[str, str]
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {in_child.__name__} import serve; serve()"
# The child and all that it starts join this shell's group, which it ends when the worker's end of its pipe closes.
_GUARD = ["sh", "-c", "read _; kill -9 0"]
_LOOK_SECONDS = 0.2
# Sweeps that share a worker keep a child each, so that they need not import their code anew at each turn.
_MOST_IDLE = 3
#: The children that run no trial now, with the one that has waited longest first.
_idle: list["_Child"] = []
_idle_lock = threading.Lock()


def attempt_apart(
    trial: Trial,
    method: RunsMethod,
    timeout: float,
    memory: float,
    check_wanted: Callable[[], None],
    compiling: Callable[[], None],
) -> Record:
    """As `attempt`. `memory` is the most that the child may take."""
    worker = distributed.get_worker()
    child = _idle_child(method) or _Child(worker.local_directory)
    try:
        if child.method != method:
            child.take_up(method, fetch_parcel(worker, *method))
        record = child.run(trial, timeout, memory, check_wanted, compiling)
    except BaseException:
        child.kill()
        raise
    with _idle_lock:
        _idle.append(child)
    return record


def _idle_child(method: RunsMethod) -> "_Child | None":
    """One that has the method, or else one that no other run needs."""
    with _idle_lock:
        _idle[:] = [child for child in _idle if child.is_alive]
        chosen = [child for child in _idle if child.method == method]
        chosen += [child for child in _idle if child.method is None or child.method[0] == method[0]]
        chosen += _idle[:1] if len(_idle) >= _MOST_IDLE else []
        child = _idle.pop(_idle.index(chosen[0])) if chosen else None
    if child and child.method != method:
        child.dismiss()
    return child if child and child.is_alive else None


def dismiss_methods_of(token: str) -> None:
    """On a worker, once the run is over."""
    with _idle_lock:
        for child in _idle:
            if child.method and child.method[0] == token and child.is_alive:
                child.dismiss()


class _Child:
    def __init__(self, within: str) -> None:
        folder = tempfile.mkdtemp(prefix="distoi-", dir=os.path.abspath(within))
        guard = subprocess.Popen(_GUARD, stdin=subprocess.PIPE, process_group=0) if os.name == "posix" else None
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *map(os.path.abspath, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {UNPACK_VARIABLE: folder},
            process_group=guard.pid if guard else None,
        )
        self.kill = weakref.finalize(self, _end, self._process, guard, folder)
        self.method: RunsMethod | None = None
        #: The method's parcel until it is sent, the process that runs the method, and what that has used.
        self._parcel, self._pid = b"", self._process.pid
        self._usage: Usage | None = None
        #: That it is ready for a method, the trial's seconds so far, that it is compiling, or its record.
        self._heard: queue.SimpleQueue[in_child.Ready | float | str | Record] = queue.SimpleQueue()
        threading.Thread(
            target=_listen, args=(self._process.stdout, self._heard), name="distoi-child", daemon=True
        ).start()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def take_up(self, method: RunsMethod, parcel: bytes) -> None:
        self.method, self._parcel, self._usage = method, parcel, None

    def dismiss(self) -> None:
        """Ends the method that it has, if any."""
        if self.method and in_child.SERVES_MANY:
            in_child.send(self._process.stdin, None)
        elif self.method:
            self.kill()
        self.method = None

    def run(
        self,
        trial: Trial,
        timeout: float,
        memory: float,
        check_wanted: Callable[[], None],
        compiling: Callable[[], None],
    ) -> Record:
        if not self._parcel:
            in_child.send(self._process.stdin, (trial, timeout))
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
                self._usage = message.usage or self._usage
                return Record(message.values, usage=self._usage)
            if isinstance(message, in_child.Ready):
                in_child.send(self._process.stdin, self._parcel)
                in_child.send(self._process.stdin, (trial, timeout))
                self._parcel, self._pid = b"", message.pid
            elif isinstance(message, float):
                started = now - message
            elif message == in_child.COMPILING:
                compiling()
            seconds = 0.0 if started is None else now - started
            if not message and not self.is_alive:
                error = f"Crash: the method's process ended {self._how_it_ended()}"
            elif seconds > timeout + 1.5 * GRACE_SECONDS:  # the child's own watch is not getting a turn
                error = f"TimeoutError: {late(timeout)}"
            elif now - looked > _LOOK_SECONDS:
                check_wanted()
                looked = now
                if not self._parcel and self._bytes() > memory:
                    error = f"MemoryError: the method took more than a worker can give, {describe_bytes(memory)}"
            if error:
                self.kill()
                return failure(error, seconds)

    def _bytes(self) -> int:
        with contextlib.suppress(psutil.Error):
            return int(psutil.Process(self._pid).memory_info().rss)
        return 0

    def _how_it_ended(self) -> str:
        status = self._process.returncode
        return f"with exit status {status}" if status >= 0 else f"by signal {-status} ({signal.strsignal(-status)})"


def _end(child: Any, guard: Any, folder: str) -> None:
    child.kill()
    for process in filter(None, (child, guard)):
        with contextlib.suppress(OSError):
            process.stdin.close()
        process.wait()
    shutil.rmtree(folder, ignore_errors=True)


def _listen(stream: IO[bytes], heard: queue.SimpleQueue[Any]) -> None:
    with contextlib.suppress(Exception), stream:
        while True:
            heard.put(pickle.load(stream))
