"""Lets a run say that its workers are compiling, which otherwise looks like a hang."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from distributed import Client

from distoi.support.compiled import COMPILING

_TOPIC = "distoi-compiling"
# No one loop takes longer to compile.
_SHOWN_SECONDS = 2.5


def announce(worker: Any) -> None:
    worker.log_event(_TOPIC, "")


@contextlib.contextmanager
def listening(client: Client) -> Iterator[Callable[[], str]]:
    """Gives a function that returns the notice while it holds, and otherwise nothing."""
    heard = -math.inf

    def hear(event: object) -> None:
        nonlocal heard
        heard = time.monotonic()

    client.subscribe_topic(_TOPIC, hear)
    try:
        yield lambda: COMPILING if time.monotonic() - heard < _SHOWN_SECONDS else ""
    finally:
        with contextlib.suppress(Exception):  # the connection may be gone
            client.unsubscribe_topic(_TOPIC)
