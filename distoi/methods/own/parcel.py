"""What travels once to each process that runs a user's method: its `files`, and the further modules beside it.

They keep their places relative to one another, in a copy of the folder that holds them all.
"""

import contextlib
import io
import os
import sys
import tempfile
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from distoi.methods.own.code import Code, FileCode, LiveCode
from distoi.methods.own.used_files import UsedFile, checksum_of, files_in, name_of
from distoi.support.errors import InputError
from distoi.support.wording import describe_bytes

# The scheduler holds them for the length of a run.
_MOST_BYTES = 250e6


@dataclass(frozen=True, eq=False)
class Parcel:
    #: On the submitter: the folder of the code, that of the sweep file, and one that holds those and every file.
    home: str
    sweep_folder: str
    root: str
    #: What the method's table has under `files`, by name.
    listed: Mapping[str, UsedFile]
    #: A zip archive, or nothing.
    content: bytes


def listed_paths(given: Any, folder: Path) -> list[Path]:
    """Of a table's `files`, which start at the sweep file's folder."""
    names = given if isinstance(given, list) else [given]
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(f'files = {given!r} is not valid: list files or folders, as in ["weights.npy"].')
    paths = [Path(os.path.abspath(folder / os.path.expanduser(name.strip().replace("\\", "/")))) for name in names]
    for path in paths:
        if not (os.path.isfile(path) or os.path.isdir(path)):
            raise InputError(f"`files` lists {path}, which does not exist. Paths start at the sweep file.")
    return paths


def pack(code: Code, listed: Sequence[Path], sweep_folder: Path) -> Parcel:
    sweep_folder = Path(os.path.abspath(sweep_folder))
    home, modules = (code.home, code.modules_beside) if isinstance(code, FileCode | LiveCode) else (sweep_folder, [])
    texts = {home / name: text for name, text in code.texts} if listed and isinstance(code, FileCode) else {}
    root, content = Path(os.path.commonpath([home, sweep_folder, *(path.parent for path in listed)])), io.BytesIO()
    try:
        files = sorted({*modules, *(file for path in listed for file in files_in(path))} - texts.keys())
        if (size := sum(file.stat().st_size for file in files)) > _MOST_BYTES:
            raise InputError(
                f"`files` holds {describe_bytes(size)}, and the limit is {describe_bytes(_MOST_BYTES)}. "
                "Put the largest on a disk that the workers share, and take it out of the list."
            )
        checksums = {name_of(path, home): UsedFile(checksum_of(path), str(path), True) for path in listed}
        with zipfile.ZipFile(content, "w", strict_timestamps=False) as archive:
            for file in files:
                archive.write(file, file.relative_to(root))
            for file, text in texts.items():
                archive.writestr(file.relative_to(root).as_posix(), text)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read ({error.strerror}). Check your access to it.") from None
    return Parcel(str(home), str(sweep_folder), str(root), checksums, content.getvalue() if files or listed else b"")


class Delivered:
    """A parcel that is unpacked for the rest of this process's life."""

    def __init__(self, parcel: Parcel, within: str) -> None:
        self.parcel = replace(parcel, content=b"")
        #: Holds the copy, and whatever else this process unpacks.
        self.folder = Path(within)
        self._copy = Path(tempfile.mkdtemp(dir=within))
        if parcel.content:
            with zipfile.ZipFile(io.BytesIO(parcel.content)) as archive:
                for entry in archive.infolist():
                    os.chmod(archive.extract(entry, self._copy), 0o600 | entry.external_attr >> 16 & 0o100)
        sys.path.append(str(self._copy_of(parcel.home)))
        if parcel.listed:
            os.makedirs(self._copy_of(parcel.sweep_folder), exist_ok=True)
            os.chdir(self._copy_of(parcel.sweep_folder))

    def code_beside_its_files(self, code: Code) -> Code:
        """So that they are found from `__file__` too."""
        if self.parcel.listed and isinstance(code, FileCode):
            return replace(code, path=str(self._copy_of(code.path))).in_place()
        if self.parcel.listed:
            with contextlib.suppress(Exception, SystemExit), code.loaded() as function:  # the trial meets any error
                names = getattr(function, "__globals__", {})
                if names.get("__name__") not in sys.modules.keys() - {"__main__"} and "__file__" in names:
                    names["__file__"] = str(self._copy_of(os.path.abspath(names["__file__"])))
        return code

    def origin_of(self, path: Path) -> Path | None:
        """Where a file lies for the user. None for the code that a task brings, which has a checksum already."""
        if path.is_relative_to(self._copy):
            return self.parcel.root / path.relative_to(self._copy)
        return None if path.is_relative_to(self.folder) else path

    def _copy_of(self, path: str) -> Path:
        return self._copy / Path(path).relative_to(self.parcel.root)
