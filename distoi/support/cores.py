"""How many cores and how much memory this process may use."""

import contextlib
import functools
import math
from pathlib import Path

import dask.system

from distoi.support.errors import InputError


@functools.cache
def core_count() -> int:
    """Dask knows of a batch job's or a container's limit. A login node sets its quota on a group further up."""
    return int(min(dask.system.CPU_COUNT, cgroup_quota(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))))


def available_memory() -> float:
    """In bytes, within a batch job's or a container's limit."""
    import distributed.system  # slow to load
    import psutil

    return min(psutil.virtual_memory().available, distributed.system.memory_limit())


def check_workers(workers: int | None, scheduler: object, client: object) -> None:
    """The three ways in which a user can say where to run."""
    if sum(choice is not None for choice in (workers, scheduler, client)) > 1:
        raise InputError("workers, a scheduler and a client each say where to run. Give only one.")
    if workers is not None and workers not in range(1, 8 * core_count() + 1):
        raise InputError(f"workers = {workers!r} is not valid here: give 1 to {8 * core_count()}.")


def cgroup_quota(membership: Path, root: Path) -> float:
    """The tightest CPU quota, in whole cores, of the groups that `membership` lists and of those above them."""
    quotas = [math.inf]
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, name = line.split(":", 2)
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]  # version 1, or 2
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):  # no such limit, or "max"
                text = " ".join((root / controllers / folder / file).read_text() for file in files)
                quota, period = map(int, text.split())
                quotas += [math.ceil(quota / period)] if quota > 0 else []
    return min(quotas)
