"""A small process that keeps a run's ledger of jobs, and closes it however the submitter ends.

It runs the queue's commands itself, so that it learns of a job even if the submitter dies in the middle of
sbatch. It loads none of the heavy libraries.
"""

import contextlib
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Collection
from multiprocessing.connection import Connection
from typing import Any

from distoi.support.errors import RunError
from distoi.sweep.cluster.queue.commands import JobState
from distoi.sweep.cluster.queue.ledger import Ledger
from distoi.sweep.cluster.queue.shell import QueueError

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_LOOK_SECONDS = 1.0


class Keeper:
    """The submitter's end. It holds a copy of the ledger, in case it is the other process that gets killed."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._is_closed = ledger, False
        try:
            self._start()
        except OSError as error:  # login nodes limit a user's processes
            ledger.close()
            raise RunError(f"No process could be started to look after the jobs ({error.strerror})") from None

    def id_of(self, name: str) -> str:
        return self._ledger.id_of(name)

    def submit(self, name: str, script: str) -> None:
        try:
            self._ask("submit", name, script)
        except _Gone:
            self._ledger.suspect(name)
            raise

    def states(self, names: Collection[str]) -> dict[str, JobState]:
        return self._ask("states", list(names))

    def cancel(self, names: Collection[str]) -> None:
        self._ask("cancel", list(names))

    def close(self) -> None:
        self._is_closed = True
        with self._socket, contextlib.suppress(OSError):  # a forked child's copy would outlast a plain close
            self._socket.shutdown(socket.SHUT_RDWR)
        if self._process.wait() != 0:
            self._ledger.close()

    def _start(self) -> None:
        self._socket, theirs = socket.socketpair()
        self._socket.setblocking(True)  # whatever default timeout the user's script has set
        theirs.setblocking(True)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, *sys.path],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                start_new_session=True,
            )
        self._line = Connection(os.dup(self._socket.fileno()))
        with contextlib.suppress(OSError):  # the first question finds that out
            self._line.send(self._ledger)

    def _ask(self, method: str, *arguments: Any) -> Any:
        try:
            if not self._is_closed and self._process.poll() is not None:
                self._socket.close()
                self._start()
            self._line.send((method, arguments))
            outcome, self._ledger = self._line.recv()
        except (EOFError, OSError):
            self._process.wait()
            raise _Gone("the process that runs its commands has ended") from None
        if isinstance(outcome, QueueError):
            raise outcome
        return outcome


class _Gone(QueueError):
    """The question may or may not have been acted on."""


def serve() -> None:
    """The process's life."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: None)  # the queue's commands, and their jobs, would inherit SIG_IGN
    line, parent = Connection(os.dup(0)), os.getppid()
    with contextlib.suppress(EOFError, OSError), contextlib.closing(line.recv()) as ledger:
        while os.getppid() == parent:  # a forked child may hold the line open
            if line.poll(_LOOK_SECONDS):
                method, arguments = line.recv()
                try:
                    outcome = getattr(ledger, method)(*arguments)
                except QueueError as error:
                    outcome = error
                line.send((outcome, ledger))
