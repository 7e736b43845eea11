"""Bringing finished results from the workers, so that one silent worker holds up neither the others nor the run."""

import asyncio
import concurrent.futures
import math
import time
from collections.abc import Iterable
from typing import Any

from distributed import Client, Future

from distoi.support.errors import RunError

# Results are fetched together, and one by one if that fails or takes longer than this.
_TOGETHER_SECONDS = 5.0
# Dask takes five minutes to give up a worker that has fallen silent.
_GIVE_UP_SECONDS = 1000.0


class Fetcher:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._requests: dict[concurrent.futures.Future, list[Future]] = {}
        self._first_asked: dict[Future, float] = {}

    def fetch(self, finished: Iterable[Future], patience: float) -> dict[Future, bytes]:
        """The results that have arrived within `patience` seconds. The others stay on their way."""
        now, finished = time.monotonic(), list(finished)
        asked = {future for futures in self._requests.values() for future in futures}
        self._request([future for future in finished if future not in asked and future not in self._first_asked])
        for future in finished:
            if future not in asked and future in self._first_asked:
                self._request([future])
        self._first_asked = {future: self._first_asked.get(future, now) for future in finished}
        if now - min(self._first_asked.values(), default=now) > _GIVE_UP_SECONDS:
            raise RunError("Finished results cannot be fetched. The scheduler must be able to reach the workers' ports")

        concurrent.futures.wait(self._requests, patience)
        arrived: dict[Future, bytes] = {}
        for request, futures in list(self._requests.items()):
            # A result that has been lost is no longer in the list, and its request can only fail.
            asked_at = [self._first_asked.get(future, -math.inf) for future in futures]
            is_late = now - min(asked_at) > (_TOGETHER_SECONDS if len(futures) > 1 else _GIVE_UP_SECONDS)
            if request.done() and not request.cancelled() and not request.exception():
                arrived.update(zip(futures, request.result(), strict=True))
            if request.done() or is_late:
                request.cancel()
                del self._requests[request]
        return {future: arrived[future] for future in finished if future in arrived}

    def cancel(self) -> None:
        for request in self._requests:
            request.cancel()

    def _request(self, futures: list[Future]) -> None:
        if futures:
            loop: Any = self._client.loop
            self._requests[asyncio.run_coroutine_threadsafe(self._ask_scheduler(futures), loop.asyncio_loop)] = futures

    async def _ask_scheduler(self, futures: list[Future]) -> list[bytes]:
        """Not by `Client.gather`, which waits for a lost result to be redone, and never recovers from a cancel."""
        answer = await self._client.scheduler.gather(keys=[future.key for future in futures])
        return [answer["data"][future.key] for future in futures]  # a failure has no data
