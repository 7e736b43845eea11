"""Who is writing to a store. The writer's heartbeat also carries its progress, and hears a cancel."""

import contextlib
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import psutil

from distoi.support.errors import InputError
from distoi.support.location import Location
from distoi.support.shared_disk import is_shared
from distoi.sweep.store.reader import PRIVATE

_RUN, _CANCEL, _LOCK = f"{PRIVATE}/run.json", f"{PRIVATE}/cancel", f"{PRIVATE}/lock"
_BEAT_SECONDS = 1.0
# A run on another machine counts as dead after this long without a heartbeat.
_SILENCE_SECONDS = 60.0


def last_run(store: Location) -> dict[str, Any]:
    """The latest heartbeat. Its `state` is running, finished, stopped, died, or none."""
    run = store.read_json(_RUN) or {"state": "none"}
    if run["state"] == "running" and not _is_alive(run):
        run = store.read_json(_RUN) or run  # it may have ended in good order just now
        if run["state"] == "running" and not _is_alive(run):
            run["state"] = "died"
    return run


def _is_alive(run: dict[str, Any]) -> bool:
    if run["host"] != socket.gethostname():
        return time.time() - run["heartbeat"] < _SILENCE_SECONDS
    try:
        process = psutil.Process(run["pid"])
        return abs(process.create_time() - run["born"]) < 5 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.AccessDenied:
        return True
    except psutil.NoSuchProcess:
        return False


def refuse_if_in_use(store: Location) -> None:
    if (run := last_run(store))["state"] == "running":
        raise _in_use(store, f"process {run['pid']} on {run['host']}")


def _in_use(store: Location, owner: str = "another run") -> InputError:
    return InputError(f"{store}: in use by {owner}. Wait for it, or stop it with `distoi cancel {store}`.")


def request_cancel(store: Location, run: dict[str, Any]) -> None:
    store.write(_CANCEL, run["token"].encode())


@contextlib.contextmanager
def _locked(store: Location) -> Iterator[bool]:
    """Hold the store's file lock, where there are locks. Yields whether that surely keeps all other runs out.

    On a shared disk a lock may bind one machine only, or outlive a machine that crashed, so there the
    heartbeat has the last word.
    """
    path = Path(store.path, _LOCK)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        try:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_alone = not is_shared(path)
        except BlockingIOError:
            if not is_shared(path):
                raise _in_use(store) from None
            time.sleep(2 * _BEAT_SECONDS)  # a holder that lives has a heartbeat by then
            is_alone = False
        except (ImportError, OSError):  # Windows, Lustre without its flock option, or NFS without a lock service
            is_alone = False
        yield is_alone


class Lease:
    """The right to write to a store, held for the length of a `with` block."""

    def __init__(self, store: Location) -> None:
        process = psutil.Process()
        self.token = uuid.uuid4().hex[:8]
        #: Why the run must stop, once it must.
        self.stop_reason = ""
        #: Published with every heartbeat.
        self.progress: dict[str, Any] = {}
        self._store = store
        self._owner = {
            "token": self.token,
            "host": socket.gethostname(),
            "pid": process.pid,
            "born": process.create_time(),
        }
        self._lock = contextlib.ExitStack()
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="distoi-heartbeat", daemon=True)

    def __enter__(self) -> Self:
        try:
            with contextlib.ExitStack() as undo:
                is_alone = self._store.is_local and undo.enter_context(_locked(self._store))
                refuse_if_in_use(self._store)
                self._publish("running")
                if not is_alone:
                    time.sleep(_BEAT_SECONDS)  # of two runs that start together, the later write wins
                    if not self.is_held():
                        raise _in_use(self._store)
                self._lock = undo.pop_all()
        except OSError as error:
            raise InputError(f"{self._store}: cannot be written ({error}). Choose another --output.") from None
        self._heart.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._released.set()
        self._heart.join()
        with contextlib.suppress(Exception):  # the disk may be full, or the server gone
            if self.is_held():
                self._store.remove(_CANCEL)
                try:
                    self._publish("stopped" if error else "finished", (str(error) or "interrupted") if error else "")
                except OSError:  # a notebook lives on, and would seem to be running still
                    self._store.remove(_RUN)
        self._lock.close()

    def is_held(self) -> bool:
        """False once another run has taken over, as it may after a long silence."""
        return (self._store.read_json(_RUN) or {}).get("token") == self.token

    def _publish(self, state: str, reason: str = "") -> None:
        self._store.write_json(
            _RUN, self.progress | self._owner | {"state": state, "reason": reason, "heartbeat": time.time()}
        )

    def _beat(self) -> None:
        while not self._released.wait(_BEAT_SECONDS):
            with contextlib.suppress(Exception):  # saving results will meet the same fault, and report it
                if self._store.read(_CANCEL) == self.token.encode():
                    self.stop_reason = "Cancelled"
                if not self.is_held():
                    self.stop_reason = "The store was removed, or taken over by another run"
                    return
                self._publish("running")
