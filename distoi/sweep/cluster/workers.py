"""The workers of a cluster as a run sees them: who is there, how large, and why one has gone."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Protocol

from distributed import Client

from distoi.support.errors import RunError
from distoi.sweep.design.plan import usable_memory

# Listing the workers may take a twentieth of the time, within these bounds on the gap.
_SHORTEST_REFRESH_GAP, _LONGEST_REFRESH_GAP = 0.5, 5.0
_ANSWER_SECONDS = 120
# A nanny starts a new worker within this time, even from a slow disk.
_REVIVAL_SECONDS = 30.0
_LOST = "The connection to the scheduler was lost"


@dataclass(frozen=True)
class Worker:
    address: str
    name: str
    #: The address of the process that restarts it, if there is one.
    nanny: str | None
    threads: int
    memory: float

    def holds(self, needed: float) -> bool:
        return needed <= usable_memory(self.memory)

    @property
    def seat(self) -> tuple[str | None, str]:
        """The same for a worker and for the one that its nanny starts in its place."""
        return self.nanny, "" if self.name == self.address else self.name


class Fate(Enum):
    """Why a worker has gone."""

    NOT_YET_KNOWN = auto()
    #: Its process died alone, so what it was running may be the cause.
    CRASHED = auto()
    #: Its whole job or machine went, which is no fault of a trial.
    TAKEN_AWAY = auto()
    RESTARTED_BY_US = auto()


class Supplier(Protocol):
    """What starts and ends a cluster's workers during a run."""

    @property
    def activity(self) -> str:
        """What it is waiting for, if anything."""

    def want(self, workers: int, fresh: int) -> None:
        """Ask for so many workers, of which so many have their whole time ahead. Raises if none can be had."""

    def is_fresh(self, worker: Worker) -> bool: ...

    def job_of(self, worker: Worker) -> str:
        """The same for workers that would be taken away together."""

    def has_ended(self, worker: Worker) -> bool:
        """Whether the worker's job is known to be over."""

    def overran(self, worker: Worker, seconds: float) -> str:
        """Why a trial that ran for so long on this worker, until it went, can never finish. Empty if it may."""


class FixedSupply:
    """Workers that somebody else looks after."""

    activity = ""

    def want(self, workers: int, fresh: int) -> None:
        """There is nobody to ask."""

    def is_fresh(self, worker: Worker) -> bool:
        return True

    def job_of(self, worker: Worker) -> str:
        return worker.address.rpartition(":")[0]

    def has_ended(self, worker: Worker) -> bool:
        return False

    def overran(self, worker: Worker, seconds: float) -> str:
        return ""


class Fleet:
    def __init__(self, client: Client, supplier: Supplier, ends_with_run: bool = False) -> None:
        self.client, self.supplier, self.ends_with_run = client, supplier, ends_with_run
        self.workers: dict[str, Worker] = {}
        self.threads = 0
        #: How many workers have crashed, and for how many seconds there was none at all.
        self.crashes, self.seconds_without_workers = 0, 0.0
        #: When the last listing began and ended.
        self._listed = self._refreshed = time.monotonic()
        self._gap = 0.0
        self._seats: dict[tuple[str | None, str], list[str]] = {}
        self._restarted: dict[str, float] = {}

    @property
    def memory(self) -> float:
        """The limit of the largest worker."""
        return max(worker.memory for worker in self.workers.values())

    @property
    def dashboard(self) -> str:
        """Its address, if there is one."""
        with contextlib.suppress(KeyError):
            return self.client.dashboard_link or ""
        return ""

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
        started = time.monotonic()
        if not now and started - self._refreshed < self._gap:
            return
        found, before = self.ask(self.client.scheduler.identity, n_workers=-1)["workers"], self.workers
        self.workers = {
            address: Worker(
                address, str(info["name"]), info["nanny"], info["nthreads"], info["memory_limit"] or math.inf
            )
            for address, info in found.items()
        }
        self.threads = sum(worker.threads for worker in self.workers.values())
        for address in self.workers.keys() - before.keys():
            self._seat(self.workers[address])
        self.crashes += sum(not before[address].nanny for address in before.keys() - self.workers.keys())
        self.seconds_without_workers += 0 if before else started - self._refreshed
        self._listed, self._refreshed = started, time.monotonic()
        self._gap = min(max(20 * (self._refreshed - started), _SHORTEST_REFRESH_GAP), _LONGEST_REFRESH_GAP)

    def fate(self, worker: Worker, gone_at: float) -> Fate:
        """A trial can kill its own process but not the nanny, so a worker that is replaced has crashed."""
        if gone_at - self._restarted.get(worker.address, -math.inf) < 2 * _REVIVAL_SECONDS:
            return Fate.RESTARTED_BY_US
        now_there = self.workers.get(worker.address)  # with fixed ports, a replacement has the same address
        is_back = now_there is not None and now_there.seat == worker.seat and self._listed > gone_at
        if is_back or not worker.nanny or self._seat(worker)[-1] != worker.address:
            return Fate.CRASHED
        if self.supplier.has_ended(worker) or time.monotonic() - gone_at > _REVIVAL_SECONDS:
            return Fate.TAKEN_AWAY
        return Fate.NOT_YET_KNOWN

    def restart(self, addresses: Iterable[str]) -> None:
        addresses = list(addresses)
        self._restarted.update(dict.fromkeys(addresses, time.monotonic()))
        with contextlib.suppress(Exception):  # a worker without a nanny cannot be restarted
            self.client.restart_workers(addresses, timeout=30, raise_for_error=False)

    def _seat(self, worker: Worker) -> list[str]:
        """The workers that its nanny has had, in order."""
        if not worker.nanny:
            return [worker.address]
        line = self._seats.setdefault(worker.seat, [])
        if worker.address not in line:
            self.crashes += bool(line) and line[-1] not in self._restarted
            line.append(worker.address)
        return line
