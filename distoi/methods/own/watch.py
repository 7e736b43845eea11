"""Watching which of the user's own files a method imports and reads, in a process that runs that method alone.

Python reports each file that it opens to an audit hook. A compiled library or another process opens files unseen,
so the data files that the code, its options or its commands name are counted too.
"""

import contextlib
import functools
import importlib.util
import itertools
import json
import os
import shlex
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from distoi.methods.own.installed import is_own, versions_of
from distoi.methods.own.parcel import Delivered
from distoi.methods.own.reach import Namespace, reached_texts
from distoi.methods.own.used_files import UsedFile, checksum_of, name_of

_DATA_ENDINGS = tuple(
    ".h5 .hdf5 .hdf .nc .nc4 .parquet .feather .onnx .safetensors .pt .pth .pkl .npy .npz .mat .fits".split()  # noqa: SIM905
)
# In nanoseconds. A file that is dated further ahead came from a machine with a wrong clock.
_MOST_CLOCK_ERROR = 60 * 10**9
# Lustre dates its files in whole seconds, and FAT in even ones.
_SECOND, _COARSEST_DATE = 10**9, 2 * 10**9
_HDF5_FLAGS = {"r": os.O_RDONLY, "r+": os.O_RDWR, "a": os.O_RDWR}
_MAKES_CONTENT = os.O_WRONLY | os.O_TRUNC | os.O_APPEND | os.O_EXCL


@dataclass(frozen=True)
class Usage:
    """What a method has used so far in one process, by name."""

    #: Files that it was seen to read, and to write after reading them.
    read: dict[str, UsedFile] = field(default_factory=dict)
    #: Files that it may have read unseen.
    named: dict[str, UsedFile] = field(default_factory=dict)
    #: Files that were new when this trial read them. A program that it started may have made them.
    fresh: dict[str, UsedFile] = field(default_factory=dict)
    libraries: dict[str, str] = field(default_factory=dict)
    #: Files that it has begun to write since it last said. Another worker may read them, as a cache.
    written: frozenset[str] = frozenset()


class Watch:
    def __init__(self, delivered: Delivered) -> None:
        import h5py

        self._delivered, self._home = delivered, Path(delivered.parcel.home)
        self._read, self._named, self._fresh = (
            dict(delivered.parcel.listed),
            dict[str, UsedFile](),
            dict[str, UsedFile](),
        )
        self._libraries: dict[str, str] = {}
        self._mentioned, self._newly_written = set[str](), set[str]()
        self._written, self._writable = set[Path](), set[Path]()
        self._own_modules: list[Namespace] = []
        #: A fork of this process, as in a pool, lists there what it opens.
        self._pid, self._opened_by_forks = os.getpid(), delivered.folder / "opened-by-forks"
        self._modules, self._busy = set(sys.modules), threading.local()
        self._names = functools.lru_cache(10_000)(self._name)
        self._started, self._is_first = 0, True
        self.start_trial()
        sys.addaudithook(self._hear)
        h5py.File.__init__ = self._telling(h5py.File.__init__)

    def start_trial(self) -> None:
        """The time is the file system's, whose clock is coarser than Python's."""
        self._delivered.folder.touch()
        self._started, self._fresh = self._delivered.folder.stat().st_mtime_ns, {}

    def usage(self, function: object, options: Iterable[object]) -> Usage:
        """After a trial."""
        with self._unheard():
            self._hear_forks()
            if new := {name: sys.modules[name] for name in sys.modules.keys() - self._modules}:
                self._libraries |= versions_of(new)
                self._modules |= new.keys()
            own = [vars(module) for module in new.values() if self._is_own_module(module)]
            self._own_modules += own
            texts = reached_texts(
                [*options, *[function] * (self._is_first or bool(own))], self._own_modules, self._home
            )
            self._mentioned |= {text for text in texts if text.lower().endswith(_DATA_ENDINGS)}
            self._is_first = False
            for text in self._mentioned:
                for path in {Path(os.path.abspath(text)), Path(os.path.normpath(self._home / text))}:
                    with contextlib.suppress(OSError, ValueError):
                        self._note_named(path)
            self._mentioned = {text for text in self._mentioned if text.lower().endswith(_DATA_ENDINGS)}
        written, self._newly_written = frozenset(self._newly_written), set()
        return Usage(dict(self._read), dict(self._named), dict(self._fresh), dict(self._libraries), written)

    def _hear_forks(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            lines = self._opened_by_forks.read_text().splitlines()
            self._opened_by_forks.unlink()
            for line in dict.fromkeys(lines):
                with contextlib.suppress(OSError, ValueError):
                    path, flags = json.loads(line)
                    self._opened(path, None, flags)

    def _is_own_module(self, module: object) -> bool:
        file = getattr(module, "__dict__", {}).get("__file__")
        return isinstance(file, str) and is_own(Path(file), self._home)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if (listener := _LISTENERS.get(event)) and not getattr(self._busy, "is_on", False):
            with self._unheard(), contextlib.suppress(OSError, TypeError, ValueError):  # no file, or not one's name
                listener(self, *arguments)

    @contextlib.contextmanager
    def _unheard(self) -> Iterator[None]:
        self._busy.is_on = True
        try:
            yield
        finally:
            self._busy.is_on = False

    def _telling(self, open_hdf5: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(open_hdf5)
        def tell(file: object, name: Any, mode: str = "r", *arguments: Any, **options: Any) -> None:
            self._hear("open", (name, mode, _HDF5_FLAGS.get(mode, os.O_WRONLY)))
            open_hdf5(file, name, mode, *arguments, **options)

        return tell

    def _opened(self, file: Any, mode: object = None, flags: int = os.O_RDONLY) -> None:
        path = Path(os.path.abspath(os.fsdecode(file)))
        if path.suffix == ".pyc" and not flags & _MAKES_CONTENT:
            path = Path(importlib.util.source_from_cache(str(path)))
        if not (named := self._names(path)):
            return
        if os.getpid() != self._pid:
            with self._opened_by_forks.open("a") as listing:
                listing.write(json.dumps([str(path), flags]) + "\n")
        elif flags & _MAKES_CONTENT:
            self._note_written(path)
        elif flags & os.O_RDWR:  # whether it is written shows at the end of the trial
            self._writable.add(path)
            self._mentioned.add(str(path))
        elif path not in self._written and path.is_file():
            name, origin = named
            is_fresh = name not in self._read and self._is_fresh(path)
            is_listed = name in self._delivered.parcel.listed
            (self._fresh if is_fresh else self._read)[name] = UsedFile(checksum_of(path), origin, is_listed)

    def _renamed(self, old: Any, new: Any, *folders: object) -> None:
        self._opened(new, None, os.O_WRONLY)

    def _imported(self, module: str, file: str | None, *others: object) -> None:
        """Python names the file only for a compiled module."""
        self._opened(file)

    def _connected(self, database: Any) -> None:
        self._opened(database, None, os.O_RDWR)

    def _started_program(self, program: Any, words: Any, folder: Any = None, *others: object) -> None:
        words = [words] if isinstance(words, str | bytes | os.PathLike) else words
        texts = [os.fsdecode(word) for word in (program, *words)]
        for text in {*texts, shutil.which(texts[0]) or "", *itertools.chain.from_iterable(map(_words, texts))}:
            self._mentioned.add(os.path.join(folder or "", text.rpartition("=")[2]))

    def _ran_command(self, command: Any) -> None:
        self._started_program(command, [])

    def _note_written(self, path: Path) -> None:
        if path in self._written or not (named := self._names(path)):
            return
        self._written.add(path)
        self._newly_written.add(named[0])
        if self._named.pop(named[0], None) or named[0] in self._read:
            self._read[named[0]] = UsedFile("", named[1], named[0] in self._delivered.parcel.listed)

    def _note_named(self, path: Path) -> None:
        if path in self._written or not path.is_file() or not (named := self._names(path)):
            return
        if (is_fresh := self._is_fresh(path)) and path in self._writable:
            self._note_written(path)
        elif named[0] in self._named or not is_fresh:
            self._named[named[0]] = UsedFile(checksum_of(path), named[1])

    def _is_fresh(self, path: Path) -> bool:
        date = path.stat().st_mtime_ns
        return self._started - _COARSEST_DATE * (date % _SECOND == 0) < date < time.time_ns() + _MOST_CLOCK_ERROR

    def _name(self, path: Path) -> tuple[str, str] | None:
        """With the place that it was copied from, if it was. None for a file that is not the user's."""
        origin = self._delivered.origin_of(path)
        return (name_of(origin, self._home), str(origin)) if origin and is_own(origin, self._home) else None


_LISTENERS: dict[str, Callable[..., None]] = {
    "open": Watch._opened,
    "ctypes.dlopen": Watch._opened,
    "import": Watch._imported,
    "os.rename": Watch._renamed,
    "sqlite3.connect": Watch._connected,
    "subprocess.Popen": Watch._started_program,
    "os.system": Watch._ran_command,
}


def _words(command: str) -> list[str]:
    with contextlib.suppress(ValueError):
        return shlex.split(command)
    return []
