"""The engine that keeps the tensor in zarr, and runs each pass as a dask.array map and sum.

A block of the Dask array is a group of chunks. Its task streams them through memory one at a time,
transforms each along its three modes, and returns only small sums, so nothing is ever rechunked.

To take a step again costs less than to write its tensor, so where it can a step writes a third of the tiles.
"""

import asyncio
import contextlib
import functools
import math
import shutil
import time
import uuid
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask
import dask.array
import distributed
import numpy as np
import threadpoolctl

from distoi.support.cores import core_count
from distoi.support.errors import InputError
from distoi.support.location import Location
from distoi.support.native_libraries import tune_worker
from distoi.support.wording import describe_bytes
from distoi.tensor.engine import Pass, State, Sums
from distoi.tensor.kept import KeptTensor
from distoi.tensor.passes import TURNS, SummationStep
from distoi.tensor.scratch import Checkpoint, DiskChunks, Export, Scratch, ZarrChunks, load_checkpoint

# Bounds the work that a lost worker takes with it, and lets a new worker join in.
_BYTES_PER_TASK = 400e6
# A task's sums are zeroed, sent and added up, so it takes at least this many times their size from the tensor.
_BYTES_PER_BYTE_OF_SUMS = 60
_ATTEMPTS = 8
_PAUSE_SECONDS = 3
_POLL_SECONDS, _KEEP_ALIVE_SECONDS = 0.002, 0.5
# Above the trials of a sweep, or a solve would wait for all of them at every iteration.
_PRIORITY = 10
_native_pools = functools.cache(threadpoolctl.ThreadpoolController)  # finding them takes milliseconds


def current_client(given: Any) -> Any:
    with contextlib.suppress(ValueError):
        return given or distributed.default_client()
    return None


def memory_per_thread(client: Any, here: float) -> float:
    """On the smallest worker. `here` is what this process may take."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values() if client else []
    shares = [0.6 * worker["memory_limit"] / worker["nthreads"] for worker in workers if worker["memory_limit"]]
    return min(shares, default=here / core_count())


class ZarrEngine:
    """Every access to the store is a task, so only the workers need to see it. With no client, threads work."""

    def __init__(self, scratch: Scratch, client: Any, keep_alive: Callable[[], None], resume: bool) -> None:
        self.bytes_moved = 0.0
        self._client, self._keep_alive = client, keep_alive
        self._saving: Callable[[], Any] = lambda: None
        saved: Checkpoint | None = self._call(load_checkpoint, scratch.location)() if resume else None
        self._saved = (saved.iteration, saved.state) if saved else None
        self._scratch = replace(scratch, layout=replace(scratch.layout, band=saved.band)) if saved else scratch
        self.layout = self._scratch.layout
        self._steps = saved.steps if saved else ()
        #: The iteration of the last checkpoint that is known to have landed, and of the last one sent.
        self._landed = self._sent = saved.iteration if saved else 0
        if not saved:
            self._call(scratch.create)()

    def total(self, work: Pass, items: Sequence[Any]) -> Sums:
        if isinstance(work, SummationStep):
            work = replace(work, earlier=self._steps, in_turns=work.followed)
            self._steps = (*self._steps, work.step)[1 - TURNS :] if work.followed else ()
        threads = max(sum(self._client.nthreads().values()), 1) if self._client else core_count()
        length = _flat_length(work.zeros())
        per_task = max(_BYTES_PER_TASK, _BYTES_PER_BYTE_OF_SUMS * 8 * length)
        count = min(len(items), threads * math.ceil(self.layout.tensor_bytes / threads / per_task))
        job = _Job(work, self._scratch, self._landed, items, count, bool(self._client))
        flat = self._start(lambda: _map_and_sum(job, length))()
        self.bytes_moved += flat[0]
        return unflattened(flat[1:], work.zeros())

    def checkpoint(self, iteration: int, state: State) -> None:
        """Saved while the next iteration runs, and while the tiles take turns only at the end of a round."""
        self._await_checkpoint()
        if self._steps and iteration % TURNS:
            return
        checkpoint = Checkpoint(iteration, self.layout.band, state, self._steps)
        self._saving, self._sent = self._call(self._scratch.save, checkpoint), iteration
        if not self._steps and self._landed < iteration - 1:
            self._await_checkpoint()  # or the next step would write a fourth copy of some tiles

    def _await_checkpoint(self) -> None:
        self._saving()
        self._saving, self._landed = lambda: None, self._sent

    def restore(self) -> tuple[int, State] | None:
        saved, self._saved = self._saved, None  # it holds N×N matrices
        return saved

    def export(self, iteration: int, target: Location) -> None:
        kept = KeptTensor(target, self.layout.shape, self.layout.cube_shape((0, 0, 0)))
        self._call(kept.create)()
        self.total(Export(self.layout, iteration, kept), self.layout.tiles())

    def pause(self) -> None:
        """Let the last checkpoint land, if it can do so soon."""
        deadline = time.monotonic() + _PAUSE_SECONDS

        def give_up_when_late() -> None:
            if time.monotonic() > deadline:
                raise TimeoutError

        self._keep_alive = give_up_when_late
        with contextlib.suppress(Exception):
            self._saving()

    def discard(self, and_empty_parent: bool) -> None:
        self._saving()
        self._call(_remove, self._scratch.location, and_empty_parent)()

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        return self._start(lambda: dask.delayed(function, pure=False)(*arguments))

    def _start(self, make_graph: Callable[[], Any]) -> Callable[[], Any]:
        """Starts a graph, and returns the wait for its result. If a worker dies under it, it is made anew."""
        if not self._client:
            # With a pool of its own, no task is still writing when an error comes back.
            with _native_pools().limit(limits=1), ThreadPoolExecutor(core_count()) as pool:
                result = make_graph().compute(scheduler="threads", pool=pool)
            return lambda: result

        def submit() -> distributed.Future:
            with warnings.catch_warnings(action="ignore"):  # the N×N dual makes a "large graph"
                return self._client.compute(make_graph(), priority=_PRIORITY)

        def wait() -> Any:
            future = first
            for _ in range(_ATTEMPTS - 1):
                with contextlib.suppress(distributed.KilledWorker):
                    return self._result(future)
                future = submit()
            return self._result(future)

        first = submit()
        return wait

    def _result(self, future: distributed.Future) -> Any:
        """With no time limit on the fetch, since one that is cut off cancels the client's next fetch too."""
        heard = time.monotonic()
        while not future.done():
            time.sleep(_POLL_SECONDS)
            if time.monotonic() - heard > _KEEP_ALIVE_SECONDS:
                self._keep_alive()
                heard = time.monotonic()
        return future.result()


class _Job:
    """Opaque to Dask, which would otherwise search the items for collections."""

    def __init__(
        self, work: Pass, scratch: Scratch, checkpointed: int, items: Sequence[Any], groups: int, on_worker: bool
    ) -> None:
        self.work, self.scratch, self.checkpointed = work, scratch, checkpointed
        self.items, self.groups, self.on_worker = items, groups, on_worker


def _map_and_sum(job: _Job, length: int) -> dask.array.Array:
    token = uuid.uuid4().hex
    groups = dask.array.from_array(np.arange(job.groups), 1, name=f"group-{token}")
    shares = groups.map_blocks(
        _run_group,
        dask.delayed(job, name=f"job-{token}", traverse=False),
        new_axis=1,
        chunks=(1, length),
        meta=np.empty((0, 0)),
        name=f"{type(job.work).__name__}-{token}",
    )
    return shares.sum(axis=0, split_every=4)


def _run_group(group: np.ndarray, job: _Job) -> np.ndarray:
    if job.on_worker:
        tune_worker()
    chunks = DiskChunks(job.scratch, job.checkpointed) if job.scratch.location.is_local else ZarrChunks(job.scratch)
    flat = np.zeros(_flat_length(job.work.zeros()))
    sums = unflattened(flat[1:], job.work.zeros())
    for item in job.items[group[0] :: job.groups]:
        job.work.add(chunks, item, sums)
    flat[0] = chunks.bytes_moved
    return flat[None]


def _flat_length(sums: Sums) -> int:
    """Of the bytes moved and the sums, end to end."""
    return 1 + sum(part.nbytes for part in sums) // 8


def unflattened(flat: np.ndarray, like: Sums) -> Sums:
    """Views of the sums that an array starts with, end to end."""
    pieces = np.split(flat, np.cumsum([part.nbytes // 8 for part in like], dtype=int))
    return tuple(piece.view(part.dtype).reshape(part.shape) for piece, part in zip(pieces, like, strict=False))


def _remove(location: Location, and_empty_parent: bool) -> None:
    location.remove("")
    if and_empty_parent and location.is_local:
        with contextlib.suppress(OSError):  # other solves may be using it
            Path(location.path).parent.rmdir()


def check_scratch(place: Location, needed: float, client: Any) -> None:
    """Refuse a place that is too small, or that not all the workers share. Without a client, ask this machine."""
    free = min(_on_workers(client, _free_bytes, place).values(), default=math.inf) if client else _free_bytes(place)
    if needed > free:
        raise InputError(
            f"NM's tensor needs {describe_bytes(needed)} of scratch space, and {place} has {describe_bytes(free)}. "
            "Lower `size`, or set `scratch` to a larger disk or a URL that all the workers share."
        )
    if client and (first := list(client.nthreads())[:1]):
        probe = place / f"probe-{uuid.uuid4().hex}"
        for is_new in _on_workers(client, _write_probe, probe, workers=first).values():
            seen = _on_workers(client, _sees_probe, probe)
            _on_workers(client, _remove, probe, is_new, workers=first)
            for worker in (worker for worker, sees in seen.items() if not sees):
                raise InputError(
                    f"worker {worker} does not see {place}. Set `scratch` to a path or URL that all share."
                )


def _on_workers(client: Any, function: Callable[..., Any], *arguments: Any, **where: Any) -> dict[str, Any]:
    """The answers of the workers that are still there."""
    answers = client.run(function, *arguments, on_error="return", **where)
    for answer in answers.values():
        if isinstance(answer, InputError):
            raise answer
    return {worker: answer for worker, answer in answers.items() if not isinstance(answer, Exception)}


def _write_probe(probe: Location) -> bool:
    """Returns whether the folder above it had to be made."""
    is_new = not Path(probe.path).parent.exists()
    try:
        probe.write("here", b"1")
    except OSError as error:
        raise InputError(
            f"the workers cannot write to {probe} ({error}). Set `scratch` to a place that they share."
        ) from None
    return is_new


async def _sees_probe(probe: Location) -> bool:
    """In a thread, so that the worker stays responsive during the wait."""
    return await asyncio.to_thread(probe.appears, "here")


def _free_bytes(place: Location) -> float:
    """What an interrupted solve already holds there counts as free."""
    if not place.is_local:
        return math.inf
    path = Path(place.path)
    held = 0
    with contextlib.suppress(OSError):  # a running solve removes files as they are counted
        held = sum(file.stat().st_size for file in path.glob("nm-*.solving/*/c/**/*"))
    return shutil.disk_usage(next(folder for folder in (path, *path.parents) if folder.exists())).free + held
