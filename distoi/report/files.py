"""Output files that are checked before the work, and appear whole or not at all."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from distoi.errors import InputError


def check_output(path: Path, endings: tuple[str, ...], inputs: Iterable[Path] = ()) -> None:
    if not path.name.lower().endswith(endings):
        raise InputError(f"{path}: the name must end in {' or '.join(endings)}. Change --output.")
    if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"{path}: is also an input, and would be overwritten. Change --output.")
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot be written there. Change --output.")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a name to write to, with the same ending. It takes the place of `path` once it is whole."""
    partial = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error}). Change --output.") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
