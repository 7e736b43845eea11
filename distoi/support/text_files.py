"""Reading text files as people save them."""

import codecs
from pathlib import Path

from distoi.support.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int) -> str:
    """The file's text with plain newlines and spaces, whatever its encoding. `limit` is in bytes."""
    try:
        if path.stat().st_size > limit:
            raise InputError(f"{path}: larger than {limit // 10**6} MB, the limit for this kind of file.")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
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
