"""How many cores this process may use."""

import contextlib
import functools
import math
from pathlib import Path

import dask.system


@functools.cache
def core_count() -> int:
    """Dask knows of a batch job's or a container's limit. A login node sets its quota on a group further up."""
    return int(min(dask.system.CPU_COUNT, cgroup_quota(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))))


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
