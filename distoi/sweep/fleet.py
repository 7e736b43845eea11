"""The workers of a cluster as a run sees them: who is there, how large, and with which distoi."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from distributed import Client

from distoi.errors import InputError, RunError
from distoi.sweep.plan import usable_memory
from distoi.version import fingerprint

_REFRESH_SECONDS = 0.5
_ANSWER_SECONDS = 120
_LOST = "The connection to the scheduler was lost"


@dataclass(frozen=True)
class Worker:
    threads: int
    memory: float

    def holds(self, needed: float) -> bool:
        return needed <= usable_memory(self.memory)


def mismatch(who: str, found: str, wanted: str) -> str:
    return f"{who} has distoi {found}, and the submitter has {wanted}. Install the same distoi there"


class Fleet:
    def __init__(self, client: Client) -> None:
        self.client = client
        self.workers: dict[str, Worker] = {}
        self._refreshed = -math.inf

    @property
    def threads(self) -> int:
        return sum(worker.threads for worker in self.workers.values())

    @property
    def memory(self) -> float:
        """The limit of the largest worker."""
        return max(worker.memory for worker in self.workers.values())

    def ask(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Run one of the client's coroutines, with a limit on the wait."""
        try:
            return self.client.sync(call, *arguments, callback_timeout=_ANSWER_SECONDS, **options)
        except (OSError, RuntimeError) as error:
            raise RunError(f"{_LOST} ({type(error).__name__})") from None

    def check_connection(self) -> None:
        if self.client.status != "running" or self.client.scheduler is None:
            raise RunError(_LOST)

    def refresh(self, now: bool = False) -> None:
        self.check_connection()
        if now or time.monotonic() - self._refreshed > _REFRESH_SECONDS:
            found = self.ask(self.client.scheduler.identity, n_workers=-1)["workers"]
            self.workers = {
                address: Worker(info["nthreads"], info["memory_limit"] or math.inf) for address, info in found.items()
            }
            self._refreshed = time.monotonic()

    def check_versions(self) -> None:
        """The scheduler unpacks tasks, so it needs the same distoi as the workers."""

        def installed() -> str:  # nested, so that it is sent whole to a process that may lack distoi
            try:
                from distoi.version import fingerprint

                return fingerprint()
            except ImportError:
                return "missing"

        found = {"The scheduler": self.client.run_on_scheduler(installed)}
        with contextlib.suppress(OSError):  # a worker left meanwhile; every trial checks again
            found |= {f"Worker {at}": has for at, has in self.client.run(installed, on_error="ignore").items()}
        for who, has in found.items():
            if has != fingerprint():
                raise InputError(f"{mismatch(who, has, fingerprint())}.")
