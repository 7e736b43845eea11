"""Where a user's function comes from. Each kind can travel to a worker, and has a checksum of its code."""

import contextlib
import functools
import hashlib
import importlib
import inspect
import os
import pickle
import sys
import types
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from distoi.methods.own.live_function import live_checksum, modules_named, pickled_with_its_code
from distoi.methods.own.loose_files import InPlace, Loader, Texts, Unpacked, gather, imports_of, modules_beside
from distoi.methods.own.tracebacks import described, into_users_code
from distoi.methods.own.used_files import checksum_of
from distoi.support.errors import InputError
from distoi.support.wording import suggest

Function = Callable[..., Any]


@dataclass(frozen=True)
class FileCode:
    path: str
    texts: Texts
    name: str
    #: The further modules beside it that it may import, which are not in its checksum, each with its own.
    further: tuple[tuple[str, str], ...] = ()
    #: Tells one loading in place from the next, if it is to be loaded so.
    loading: str = ""

    @functools.cached_property
    def checksum(self) -> str:
        """The named file may be renamed, but the others are imported by name."""
        return hashlib.sha256(repr([self.texts[0][1], *sorted(self.texts[1:])]).encode()).hexdigest()[:16]

    @property
    def home(self) -> Path:
        return Path(self.path).parent

    @property
    def modules_beside(self) -> list[Path]:
        return [self.home / name for name, _ in self.further]

    def in_place(self) -> Self:
        """To be run afresh from the files at its path, and not from a copy."""
        return replace(self, loading=uuid.uuid4().hex)

    @contextlib.contextmanager
    def loaded(self) -> Iterator[Function]:
        with _loader(self).importable() as module:
            yield _named(module, self.name)


@dataclass(frozen=True)
class ModuleCode:
    """It does not travel, so each worker checks that it has the same."""

    module: str
    name: str
    checksum: str

    def loaded(self) -> AbstractContextManager[Function]:
        function, checksum = _import_once(self.module, self.name)
        if checksum != self.checksum:
            raise ImportError(f"{self.module} differs from the submitter's. Install the same, and restart the worker")
        return contextlib.nullcontext(function)


@dataclass(frozen=True)
class PickledCode:
    pickled: bytes
    checksum: str

    def loaded(self) -> AbstractContextManager[Function]:
        return contextlib.nullcontext(_unpickled(self.pickled))


@dataclass(frozen=True, eq=False)
class LiveCode:
    """A function that was handed over from Python, as in a notebook. It arrives elsewhere as `PickledCode`."""

    function: Function

    @property
    def checksum(self) -> str:
        return self._packed[0].checksum

    @property
    def home(self) -> Path:
        """The folder of its file or of the script, or in a notebook the working one."""
        names = getattr(self.function, "__globals__", {})
        is_loose = "__file__" in names and not names.get("__package__")
        file = names["__file__"] if is_loose else getattr(sys.modules["__main__"], "__file__", "notebook")
        return Path(os.path.abspath(file)).parent

    @property
    def modules_beside(self) -> list[Path]:
        return modules_beside(self.home, self._packed[1])

    def loaded(self) -> AbstractContextManager[Function]:
        return contextlib.nullcontext(self.function)

    def __reduce__(self) -> tuple[Any, ...]:
        return PickledCode, (self._packed[0].pickled, self.checksum)

    @functools.cached_property
    def _packed(self) -> tuple[PickledCode, set[str]]:
        """With the modules that it names."""
        try:
            code = PickledCode(pickled_with_its_code(self.function), live_checksum(self.function))
            return code, modules_named(self.function)
        except (pickle.PickleError, TypeError, ValueError, RecursionError) as error:
            name = getattr(self.function, "__name__", "the function")
            raise InputError(
                f"{name} cannot be sent to the workers ({error}). Make that object inside it, or use a file."
            ) from None


Code = FileCode | ModuleCode | PickledCode | LiveCode


def names_code(use: str) -> bool:
    """Whether it is meant as a user's function, and not as a built-in method."""
    return ":" in use or use.lower().endswith(".py")


def find_code(use: str, folder: Path, in_place: bool = False) -> tuple[Code, Function]:
    """Runs "solver.py:solve" or "package.module:solve" as an import does. A relative path starts at `folder`."""
    place, _, name = (part.strip() for part in use.rpartition(":"))
    if not place or not name.isidentifier():
        raise InputError(f'"{use}" must end in the name of a function, as in "solver.py:solve".')
    path = folder / os.path.expanduser(place.replace("\\", "/"))
    try:
        if path.suffix.lower() == ".py":
            code = _file_code(path, name).in_place() if in_place else _file_code(path, name)
            with code.loaded() as function:
                return code, function
        function, checksum = _import(place, name)
        return ModuleCode(place, name, checksum), function
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{place} cannot be imported. {_remedy(error, place, path)}\n{described(error)}") from None


def _file_code(path: Path, name: str) -> FileCode:
    texts = gather(path)
    beside = {file.relative_to(path.parent).as_posix(): file for file in modules_beside(path.parent, imports_of(texts))}
    further = tuple((inner, checksum_of(file)) for inner, file in beside.items() if inner not in dict(texts))
    return FileCode(os.path.abspath(path), texts, name, further)


def _remedy(error: BaseException, place: str, path: Path) -> str:
    if isinstance(error, SystemExit):
        return 'Put what it does as a script under if __name__ == "__main__".'
    if not isinstance(error, ModuleNotFoundError):
        return "Mend this:"
    if Path(f"{path}.py").is_file():
        return f'For a file, write "{place}.py".'
    return "Install what is missing, here and on the workers."


def _import(module_name: str, name: str) -> tuple[Function, str]:
    """The checksum covers the module that is named, and the one that defines the function."""
    module = into_users_code(importlib.import_module, module_name)
    function = _named(module, name)
    files = {getattr(one, "__file__", None) for one in (module, inspect.getmodule(function))}
    contents = sorted(
        Path(file).read_bytes().replace(b"\r\n", b"\n") for file in files if file and os.path.isfile(file)
    )
    return function, hashlib.sha256(b"".join(contents)).hexdigest()[:16]


@functools.lru_cache(maxsize=64)
def _loader(code: FileCode) -> Loader:
    further = {name.removesuffix(".py").partition("/")[0] for name, _ in code.further}
    return (InPlace if code.loading else Unpacked)(code.texts, f"own_method_{code.checksum}", code.path, further)


_import_once = functools.cache(_import)
_unpickled = functools.lru_cache(maxsize=16)(pickle.loads)


def _named(module: types.ModuleType, name: str) -> Function:
    if callable(function := getattr(module, name, None)):
        return function
    known = [name for name, value in vars(module).items() if inspect.isfunction(value)]
    remedy = suggest(name, known) if known else f"Define it: def {name}(data, *, seed)."
    raise InputError(
        f"{Path(getattr(module, '__file__', None) or module.__name__).name} has no function '{name}'. {remedy}"
    )
