"""Zarr's store for a disk that other machines may share."""

import asyncio

from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import LocalStore

from distoi.support.shared_disk import read_afresh


class DiskStore(LocalStore):
    """Zarr reads a chunk that it cannot find as empty, so a cached miss would give wrong values."""

    async def get(
        self, key: str, prototype: BufferPrototype | None = None, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        def read() -> Buffer | None:
            return self.get_sync(key, prototype=prototype, byte_range=byte_range)

        return await asyncio.to_thread(read_afresh, self.root / key, read)
