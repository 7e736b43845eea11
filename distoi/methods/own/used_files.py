"""The files that a user's method imports or reads: their names in a store, their checksums, and finding them again."""

import contextlib
import functools
import hashlib
import importlib.machinery
import importlib.util
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

#: Opens the name of a file that Python's import finds, wherever it lies on each machine.
_IMPORTED = "import:"


class UsedFile(NamedTuple):
    #: Empty for a file that the method itself writes, such as a cache or a log, and which is thus no input.
    checksum: str
    #: Where it was seen.
    path: str
    #: Whether the method's table has it under `files`.
    is_listed: bool = False

    @property
    def is_output(self) -> bool:
        return not self.checksum

    def differs_from(self, other: "UsedFile") -> bool:
        return self.checksum != other.checksum and not (self.is_output or other.is_output)


def name_of(path: Path, home: Path) -> str:
    """The same after the project has moved. `home` is the folder of the method's code."""
    if not path.is_relative_to(home):
        roots = [folder.parent for folder in path.parents if (folder / "__init__.py").is_file()][-1:]
        if path.name.endswith(tuple(importlib.machinery.all_suffixes())):
            entries = {Path(os.path.abspath(entry)) for entry in sys.path}
            roots += [folder for folder in path.parents if folder in entries]
        if roots:
            return _IMPORTED + path.relative_to(roots[0]).as_posix()
    return Path(os.path.relpath(path, home)).as_posix()


def locate(name: str, file: UsedFile, home: Path) -> Path | None:
    places = [Path(os.path.normpath(home / name))]
    if name.startswith(_IMPORTED):
        inner, places = Path(name.removeprefix(_IMPORTED)), []
        with contextlib.suppress(ImportError, ValueError):
            if spec := importlib.util.find_spec(inner.parts[0].partition(".")[0]):
                places = [Path(top).parent / inner for top in spec.submodule_search_locations or [spec.origin or ""]]
    return next((place for place in (*places, Path(file.path)) if os.access(place, os.R_OK)), None)


def edited_files(files: Mapping[str, UsedFile], home: Path) -> tuple[list[Path], list[str]]:
    """The inputs that are no longer as they were, and those that this machine lacks."""
    places = {file: locate(name, file, home) for name, file in files.items() if not file.is_output}
    edited = [path for file, path in places.items() if path and checksum_of(path) != file.checksum]
    return edited, [file.path for file, path in places.items() if not path]


def files_in(path: Path) -> list[Path]:
    """A file itself, or those in a folder and below it, without hidden ones and Python's caches."""
    if not path.is_dir():
        return [path]
    inside = (file for file in path.rglob("*") if file.is_file())
    return sorted(
        file
        for file in inside
        if not any(part.startswith((".", "__pycache__")) for part in file.relative_to(path).parts)
    )


def checksum_of(path: Path) -> str:
    """Of a file's content, or of the names and contents in a folder."""
    if path.is_dir():
        listing = [(file.relative_to(path).as_posix(), checksum_of(file)) for file in files_in(path)]
        return hashlib.sha256(repr(listing).encode()).hexdigest()[:16]
    status = path.stat()
    return _checksum(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@functools.lru_cache(maxsize=100_000)
def _checksum(path: Path, state: tuple[int, ...]) -> str:
    """A large file is read again only once its `state` has changed."""
    if path.suffix == ".py":  # git may change the ends of its lines
        return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:16]
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
