"""Reading files that another machine writes, as on NFS or Lustre.

Such a disk remembers for up to a minute that a name did not exist, and a file that another machine
replaces during a read gives a stale handle.
"""

import contextlib
import errno
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import psutil

Content = TypeVar("Content")

# NFS keeps what it knows of a folder for at most 60 s, unless it is mounted with another `acdirmax`.
CACHE_SECONDS = 65.0
_STALE_READS, _STALE_PAUSE_SECONDS = 20, 0.05
_SHARED_TYPES = ("nfs", "lustre", "gpfs", "beegfs", "panfs", "ceph", "cifs", "smb", "fuse", "wekafs", "9p")


def is_shared(path: Path) -> bool:
    """Whether other machines may have this path's disk mounted too."""
    path = path.resolve()
    mounts = [mount for mount in psutil.disk_partitions(all=True) if path.is_relative_to(mount.mountpoint)]
    return bool(mounts) and max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype.startswith(
        _SHARED_TYPES
    )


def exists_now(path: Path) -> bool:
    """Whether the path exists, whatever this machine remembers of it and of the folders above it."""
    if os.path.exists(path):
        return True
    if path == path.parent or not exists_now(path.parent):
        return False
    with contextlib.suppress(OSError):  # opening a folder makes NFS check it with the server
        os.close(os.open(path.parent, os.O_RDONLY | getattr(os, "O_DIRECTORY", 0)))
    with contextlib.suppress(OSError):  # always refused, but FUSE first looks the name up anew
        if os.path.isdir(path.parent):
            os.link(path.parent, path)
    return os.path.exists(path)


def appears(path: Path) -> bool:
    """Wait for a file that another machine has written, for as long as a cache could hide it."""
    deadline = time.monotonic() + CACHE_SECONDS
    while not exists_now(path):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
    return True


def read_afresh(path: Path, read: Callable[[], Content | None]) -> Content | None:
    """Call `read`, which gives None for a missing file, again if its answer came from a cache."""

    def attempt() -> Content | None:
        content = read()
        return read() if content is None and exists_now(path) else content

    for _ in range(_STALE_READS):
        try:
            return attempt()
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
        time.sleep(_STALE_PAUSE_SECONDS)
    return attempt()
