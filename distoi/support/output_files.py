"""Output files that are checked before the work, and appear whole or not at all."""

import contextlib
import gzip
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from distoi.support.errors import InputError

#: A comment for a file that has no better place to say so.
MADE_BY_US = "Made by distoi"
# Of FITS, PNG, HTML and GIF.
_OUR_MARKS = re.compile(rb"(CREATOR = '|Software\0)distoi| distoi</title>|(?s:^GIF8.*)" + MADE_BY_US.encode())


def check_output(path: Path, endings: tuple[str, ...], inputs: Iterable[Path] = ()) -> None:
    if not path.name.lower().endswith(endings):
        raise InputError(f"{path}: the name must end in {' or '.join(endings)}. Give another name.")
    try:
        if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
            raise InputError(f"{path}: is also an input, and would be overwritten. Give another name.")
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        writable = not path.is_dir() and folder.is_dir() and os.access(folder, os.W_OK)
    except OSError:
        writable = False
    if not writable:
        raise InputError(f"{path}: cannot be written there. Give another name.")


def refuse_to_replace_others(path: Path) -> None:
    """Data and results are easily named by mistake, so a file is replaced only if distoi made it."""
    if path.is_file():
        with contextlib.suppress(OSError, EOFError, zlib.error), path.open("rb") as raw:
            head = (gzip.GzipFile(fileobj=raw) if path.suffix.lower() == ".gz" else raw).read(20_000)
            if (
                not head
                or _OUR_MARKS.search(head)
                or _is_our_table(head)
                or _is_signed(path, head)
                or _is_our_netcdf(path, head)
            ):
                return
        raise InputError(f"{path}: exists, and distoi did not write it. Remove it, or give another name.")


def signed(rows: str) -> str:
    """Under a comment with their checksum. People add their own rows to such a table, and it is then theirs."""
    return f"# {MADE_BY_US}, checksum {zlib.crc32(rows.encode()):08x}\n{rows}"


def _is_signed(path: Path, head: bytes) -> bool:
    if not head.startswith(f"# {MADE_BY_US}".encode()):
        return False
    return (text := path.read_text(errors="replace")) == signed(text.partition("\n")[2])


def _is_our_table(head: bytes) -> bool:
    """An export's heading, with no column that its owner has added at the end."""
    names = head.partition(b"\r\n")[0].split(b",")
    return names[-1] == b"version" and {b"seed", b"method", b"status", b"outcome"} <= set(names)


def _is_our_netcdf(path: Path, head: bytes) -> bool:
    if not head.startswith(b"\x89HDF"):
        return False
    import h5py

    with h5py.File(path) as file:
        return "distoi_format" in file.attrs and "reconstruction" in file


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a name to write to, with the same ending. It takes the place of `path` once it is whole."""
    partial = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error}). Give another name.") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
