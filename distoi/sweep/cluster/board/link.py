"""A run's end of the board."""

import socket
import time
from dataclasses import dataclass
from typing import Any
from urllib.parse import urljoin

from distoi.support.errors import note
from distoi.support.location import Location
from distoi.support.wording import counted, some
from distoi.sweep.cluster.board.on_scheduler import install
from distoi.sweep.cluster.workers import Fleet

_POST_SECONDS = 0.3
# An open page asks every second.
_LAST_LOOK_SECONDS = 1.5


@dataclass(frozen=True)
class Share:
    """What a run may have of a cluster on which other sweeps run."""

    threads: int
    activity: str


class BoardLink:
    def __init__(self, fleet: Fleet, token: str, name: str, store: Location) -> None:
        """The scheduler is known to have this distoi."""
        #: None while the run has the cluster to itself.
        self.share: Share | None = None
        self._fleet, self._next_post, self._wanted = fleet, 0.0, 0
        self._address = {"store": f"{socket.gethostname()}:{store.absolute}", "token": token, "client": fleet.client.id}
        self._unsent: dict[str, Any] = {"name": name, "store": store.address, "state": "running", "reason": ""}
        self._has_board = True
        try:
            fault = fleet.client.run_on_scheduler(install)
        except Exception as error:
            fault, self._has_board = f"{type(error).__name__}: {error}", False
        #: The page's address, if there is one.
        self.page = "" if fault or not fleet.dashboard else urljoin(fleet.dashboard, "sweeps")
        if not self.page:
            note(
                f"This scheduler cannot show the page of sweeps ({fault or 'it has no dashboard'}). "
                f"The sweep runs all the same{'' if self._has_board else ', but does not share the workers fairly'}. "
                "Follow it with `distoi status`."
            )

    def is_due(self, wanted: int) -> bool:
        """A run learns its share before it sends its first task."""
        return time.monotonic() > self._next_post or (wanted > 0 and self._wanted == 0)

    def post(self, wanted: int, shown: dict[str, Any]) -> bool:
        """`wanted` is in threads, and `shown` is for the page. Returns whether somebody has that open."""
        self._next_post, self._wanted = time.monotonic() + _POST_SECONDS, wanted
        if not self._has_board:
            return False
        post = self._fleet.client.scheduler.distoi_post
        answer, self._unsent = self._fleet.ask(post, **self._address, wanted=wanted, shown=self._unsent | shown), {}
        self.share = Share(answer["threads"], self._describe(answer)) if "threads" in answer else None
        return bool(answer["is_watched"])

    def close(self, shown: dict[str, Any], reason: str) -> None:
        """`reason` is why the run was cut short, if it was."""
        is_watched = self.post(0, shown | {"state": "stopped" if reason else "finished", "reason": reason})
        if is_watched and self._fleet.ends_with_run:  # and the page with it
            time.sleep(_LAST_LOOK_SECONDS)

    def _describe(self, answer: dict[str, Any]) -> str:
        others = some(map(repr, answer["others"]), 3)
        if answer["is_kept_waiting"]:
            return f"waiting for its turn, as the workers are running trials of {others}"
        return f"sharing the cluster with {others}, on {answer['threads']} of {counted(self._fleet.threads, 'thread')}"
