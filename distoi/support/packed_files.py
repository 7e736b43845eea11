"""Reading a file that may be compressed, with a limit that holds after unpacking too."""

import bz2
import contextlib
import io
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from distoi.support.errors import InputError
from distoi.support.wording import describe_bytes, some

PACKED_ENDINGS = (".gz", ".z", ".bz2", ".xz", ".zip", ".fz")
_ZIP, _BZIP2 = b"PK\x03\x04", b"BZh"
_MARKS = (_ZIP, _BZIP2, b"\x1f\x8b", b"\x1f\x9d", b"\xfd7zXZ")
# Browsers and archives sometimes pack a packed file again.
_MOST_LAYERS = 2
_PIECE = 2**24


def unpacked_name(path: Path) -> str:
    """In lower case, and without the endings of packing."""
    name = path.name.lower()
    while name.endswith(PACKED_ENDINGS):
        name = name.rpartition(".")[0]
    return name


def read_unpacked(path: Path, limit: int, remedy: str = "") -> bytes:
    """The packing is told from the content, whatever the name. `limit` is in bytes."""
    too_large = InputError(
        f"{path}: larger than {describe_bytes(limit)}, the limit for this kind of file. {remedy}".strip()
    )
    try:
        if path.stat().st_size > limit:
            raise too_large
        content = path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}). Check the path.") from None
    damaged = InputError(f"{path}: the compressed file is truncated or damaged. Copy it again.")
    for _ in range(_MOST_LAYERS):
        if not content.startswith(_MARKS):
            return content
        unpacked = io.BytesIO()
        try:
            with _opened(path, content) as stream:
                while piece := stream.read(_PIECE):
                    if unpacked.write(piece) and unpacked.tell() > limit:
                        raise too_large
        except InputError:
            raise
        except Exception:  # each packing has errors of its own
            raise damaged from None
        content = unpacked.getvalue()
    if content.startswith(_MARKS):
        raise damaged
    return content


@contextlib.contextmanager
def _opened(path: Path, content: bytes) -> Iterator[IO[bytes]]:
    if content.startswith(_ZIP):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
            if len(names) != 1:
                raise InputError(f"{path}: an archive of {len(names)} files ({some(names)}). Unpack it first.")
            yield archive.open(names[0])
    elif content.startswith(_BZIP2):  # astropy would leave a copy in the temporary folder
        yield bz2.BZ2File(io.BytesIO(content))
    else:
        from astropy.utils.data import get_readable_fileobj  # slow to import

        with get_readable_fileobj(io.BytesIO(content), encoding="binary") as stream:
            yield stream
