"""A folder on a local disk or behind an fsspec URL."""

import contextlib
import json
import os
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distoi.support.errors import InputError
from distoi.support.shared_disk import appears, exists_now, read_afresh

if TYPE_CHECKING:
    from zarr.abc.store import Store

PARTIAL = ".partial"


def write_durably(path: Path, content: bytes | memoryview) -> None:
    """After a crash or a power cut the file is whole: the old content or the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}{PARTIAL}")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # some file systems cannot sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


class Location:
    def __init__(self, address: str | os.PathLike[str]) -> None:
        from fsspec.core import url_to_fs

        self.address = os.fspath(address).rstrip("/") or "/"
        try:
            self.fs, self.path = url_to_fs(self.address, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(f"{self.address}: {error}. Check the URL, or install its fsspec package.") from None
        self.is_local = "file" in self.fs.protocol

    def __str__(self) -> str:
        return self.address

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.absolute}/{name}")

    def __reduce__(self) -> tuple[Any, ...]:
        return Location, (self.absolute,)

    @property
    def absolute(self) -> str:
        return self.path if self.is_local else self.address

    def names(self) -> list[str]:
        """What the folder holds directly; nothing if it does not exist."""
        if self.is_local and not exists_now(Path(self.path)):
            return []
        try:
            paths = self.fs.ls(self.path, detail=False)
        except FileNotFoundError:
            return []
        return [path.rstrip("/").rpartition("/")[2] for path in paths]

    def files(self) -> list[str]:
        """Every file below the folder, as a relative path."""
        return [path[len(self.path) + 1 :] for path in self.fs.find(self.path)]

    def read(self, name: str) -> bytes | None:
        def read() -> bytes | None:
            try:
                return self.fs.cat_file(f"{self.path}/{name}")
            except (FileNotFoundError, NotADirectoryError):
                return None

        return read_afresh(Path(self.path, name), read) if self.is_local else read()

    def appears(self, name: str) -> bool:
        """Whether a file that another machine has just written can be seen from here. A no takes a minute."""
        return appears(Path(self.path, name)) if self.is_local else self.read(name) is not None

    def read_json(self, name: str) -> Any:
        content = self.read(name)
        return None if content is None else json.loads(content)

    def write(self, name: str, content: bytes) -> None:
        if self.is_local:
            write_durably(Path(self.path, name), content)
        else:
            self.fs.pipe_file(f"{self.path}/{name}", content)

    def write_json(self, name: str, value: Any) -> None:
        self.write(name, json.dumps(value).encode())

    def remove(self, name: str) -> None:
        if self.is_local and not exists_now(Path(self.path, name)):
            return
        with contextlib.suppress(FileNotFoundError):
            self.fs.rm(f"{self.path}/{name}", recursive=True)

    def zarr_store(self, read_only: bool = False) -> "Store":
        from zarr.storage import FsspecStore

        from distoi.support.disk_zarr import DiskStore

        if self.is_local:
            return DiskStore(self.path, read_only=read_only)
        return FsspecStore.from_url(self.address, {"use_listings_cache": False}, read_only=read_only)
