"""The board itself, which lives in the scheduler's process from the first sweep on."""

import statistics
import time
from dataclasses import dataclass, field
from typing import Any

from distoi.sweep.cluster.board.fair_shares import Claim, allot, charge
from distoi.sweep.cluster.board.page import add_page

_NAME = "distoi_board"
#: Under this key of the scheduler's metadata, each run keeps the parcels of users' own methods.
PARCELS = "distoi-parcels"
# A submitter that is silent for longer has been suspended, and keeps no thread from the others.
_SILENCE_SECONDS = 30.0
_MOST_ENDED = 20
# An open page asks every second.
_WATCHED_SECONDS = 3.0


@dataclass
class _Entry:
    token: str
    client: str
    #: What the page shows.
    shown: dict[str, Any] = field(default_factory=dict)
    heard: float = 0.0
    claim: Claim = field(default_factory=Claim)


class Board:
    def __init__(self, scheduler: Any) -> None:
        self._scheduler = scheduler
        #: By store, with the latest run last.
        self._entries: dict[str, _Entry] = {}
        self._charged, self._viewed = time.monotonic(), -float("inf")
        #: Why the dashboard lacks the page, if it does.
        self.page_fault = ""
        try:
            add_page(scheduler, self.sweeps)
        except Exception as error:  # Dask's web server is not a public interface
            self.page_fault = f"{type(error).__name__}: {error}"

    def sweeps(self) -> list[dict[str, Any]]:
        """For the page: those that run, and then the others, each with the latest first."""
        self._viewed = time.monotonic()
        shown = [entry.shown | self._loss(entry) for entry in reversed(self._entries.values())]
        return sorted(shown, key=lambda sweep: sweep["state"] != "running")

    def post(self, store: str, token: str, client: str, wanted: int, shown: dict[str, Any]) -> dict[str, Any]:
        """`wanted` is in threads, and `shown` has only what changed. The answer has the run's share, if any."""
        if (entry := self._entries.get(store)) is None or entry.token != token:
            self._drop_parcels_of_the_dead()
            self._entries.pop(store, None)
            for ended in [name for name, other in self._entries.items() if not self._is_live(other)][:-_MOST_ENDED]:
                del self._entries[ended]
            entry = self._entries[store] = _Entry(token, client)
        others = [other for other in self._entries.values() if other is not entry and self._is_working(other)]
        if others and not self._is_working(entry):  # the time before it came is neither credit nor debt
            entry.claim = Claim(served=statistics.mean(other.claim.served for other in others))
        entry.shown |= shown
        entry.heard, entry.claim.wanted = time.monotonic(), wanted
        seconds, self._charged = entry.heard - self._charged, entry.heard
        answer: dict[str, Any] = {"is_watched": entry.heard - self._viewed < _WATCHED_SECONDS}
        if others:
            threads = self._share([entry, *others] if wanted else others, seconds)
            answer |= {"threads": entry.claim.allotted, "others": [other.shown["name"] for other in others]}
            answer |= {"is_kept_waiting": sum(other.claim.running for other in others) >= threads > 0}
        return answer

    def _share(self, entries: list[_Entry], seconds: float) -> int:
        """Returns the cluster's threads. What each worker runs is as of its last heartbeat."""
        workers, entries = self._scheduler.workers.values(), sorted(entries, key=lambda entry: entry.token)
        tasks = [(str(task.key), age) for worker in workers for task, age in worker.executing.items()]
        for entry in entries:
            ages = [age for key, age in tasks if entry.token in key]
            entry.claim.running, entry.claim.longest = len(ages), max([entry.claim.longest, *ages])
        claims, threads = [entry.claim for entry in entries], sum(worker.nthreads for worker in workers)
        charge(claims, threads, seconds)
        allot(claims, threads)
        return threads

    def _drop_parcels_of_the_dead(self) -> None:
        for entry in self._entries.values():
            if entry.client not in self._scheduler.clients:
                self._scheduler.task_metadata.get(PARCELS, {}).pop(entry.token, None)

    def _is_live(self, entry: _Entry) -> bool:
        return entry.shown.get("state") == "running" and entry.client in self._scheduler.clients

    def _is_working(self, entry: _Entry) -> bool:
        return self._is_live(entry) and entry.claim.wanted > 0 and time.monotonic() - entry.heard < _SILENCE_SECONDS

    def _loss(self, entry: _Entry) -> dict[str, Any]:
        if entry.shown["state"] != "running" or (
            self._is_live(entry) and time.monotonic() - entry.heard < _SILENCE_SECONDS
        ):
            return {}
        unknown = {"rate": None, "seconds_left": None}
        if self._is_live(entry):
            return unknown | {"activity": "its submitter does not answer"}
        return unknown | {"state": "died", "activity": ""}


def install(dask_scheduler: Any) -> str:
    """Run on the scheduler. Returns why there is no page, if there is none."""
    if _NAME not in dask_scheduler.extensions:
        board = dask_scheduler.extensions[_NAME] = Board(dask_scheduler)
        dask_scheduler.handlers["distoi_post"] = board.post
    return str(dask_scheduler.extensions[_NAME].page_fault)
