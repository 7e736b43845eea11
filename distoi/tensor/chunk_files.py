"""The chunks of an uncompressed zarr array on a disk, each of which is a file of little-endian numbers.

Zarr's own way between such a file and an array goes through copies in fresh memory, which cost more than NM's step.
"""

import contextlib
import mmap
import os
import uuid
from pathlib import Path

import numpy as np

from distoi.support.location import PARTIAL
from distoi.support.shared_disk import read_afresh

_STORED = np.dtype("<f4")


def read_chunk(path: Path, length: int, mapped: bool) -> np.ndarray | None:
    """None if it is missing or cut short. Changing the array does not change the file.

    Map only from this machine's own disk: a mapped file that another machine removes kills its reader.
    """

    def read() -> np.ndarray | None:
        try:
            file = path.open("rb")
        except FileNotFoundError:
            return None
        with file:
            if os.fstat(file.fileno()).st_size != length * _STORED.itemsize:
                return None
            if mapped:
                with contextlib.suppress(OSError):  # not every file system can
                    return np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY), _STORED)
            values = np.empty(length, _STORED)
            return values if file.readinto(values.data) == values.nbytes else None

    return read_afresh(path, read)


def drop_from_cache(path: Path) -> None:
    """Give the file's pages in the disk's cache back, where the system can. The file stays."""
    with contextlib.suppress(OSError, AttributeError), path.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def write_chunk(path: Path, values: np.ndarray) -> None:
    """A reader sees all of the chunk or none, and one that has the file mapped keeps what it had."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}{PARTIAL}")
    try:
        partial.write_bytes(np.ascontiguousarray(values, _STORED).data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
