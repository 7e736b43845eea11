"""Reading text files as people save them."""

import codecs
from pathlib import Path

from distoi.support.errors import InputError
from distoi.support.packed_files import read_unpacked

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int) -> str:
    """`limit` is in bytes."""
    return decoded(path, read_unpacked(path, limit))


def decoded(path: Path, raw: bytes) -> str:
    """A file's text with plain newlines and spaces, whatever its encoding."""
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as UTF-8 text.")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    return text.replace("\u00a0", " ").rstrip("\x1a")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if raw[1::2].count(0) > len(raw) / 4:
        return "utf-16-le"
    return "utf-16-be" if raw[::2].count(0) > len(raw) / 4 else "utf-8"
