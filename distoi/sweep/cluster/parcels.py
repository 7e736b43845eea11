"""The parcels of users' own methods wait on the scheduler, where a worker that joins late finds them too."""

import contextlib
import pickle
from collections.abc import Iterator, Mapping
from typing import Any

from distributed.utils import sync

from distoi.methods.own.parcel import Parcel
from distoi.sweep.cluster.board.on_scheduler import PARCELS
from distoi.sweep.cluster.workers import Fleet


@contextlib.contextmanager
def parcels_offered(fleet: Fleet, token: str, parcels: Mapping[str, Parcel]) -> Iterator[None]:
    def offer(value: object) -> None:
        if parcels:
            fleet.ask(fleet.client.scheduler.set_metadata, keys=[PARCELS, token], value=value)

    offer({label: pickle.dumps(parcel) for label, parcel in parcels.items()})
    try:
        yield
    finally:
        with contextlib.suppress(Exception):  # the connection may be gone
            offer(None)


def fetch_parcel(worker: Any, token: str, label: str) -> bytes:
    """Pickled."""
    return sync(worker.loop, worker.scheduler.get_metadata, keys=[PARCELS, token, label])
