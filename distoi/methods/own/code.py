"""Where a user's function comes from. Each kind can travel to a worker, and has a checksum of its code."""

import functools
import hashlib
import importlib
import inspect
import linecache
import os
import pickle
import sys
import types
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distoi.methods.own.live_function import live_checksum, pickled_with_its_code
from distoi.methods.own.tracebacks import described, into_users_code
from distoi.support.errors import InputError
from distoi.support.text_files import read_text
from distoi.support.wording import suggest

Function = Callable[..., Any]
# It goes along with every task.
_LARGEST_FILE = 1_000_000


@dataclass(frozen=True)
class FileCode:
    path: str
    text: str
    name: str

    @property
    def checksum(self) -> str:
        return _checksum(self.text)

    def load(self) -> Function:
        return _named(_run_file(self.path, self.text), self.name)


@dataclass(frozen=True)
class ModuleCode:
    """It does not travel, so each worker checks that it has the same."""

    module: str
    name: str
    checksum: str

    def load(self) -> Function:
        function, checksum = _import_once(self.module, self.name)
        if checksum != self.checksum:
            raise ImportError(f"{self.module} differs from the submitter's. Install the same, and restart the worker")
        return function


@dataclass(frozen=True)
class PickledCode:
    pickled: bytes
    checksum: str

    def load(self) -> Function:
        return _unpickled(self.pickled)


@dataclass(frozen=True, eq=False)
class LiveCode:
    """A function that was handed over from Python, as in a notebook. It arrives elsewhere as `PickledCode`."""

    function: Function

    @property
    def checksum(self) -> str:
        return self._packed.checksum

    def load(self) -> Function:
        return self.function

    def __reduce__(self) -> tuple[Any, ...]:
        return PickledCode, (self._packed.pickled, self.checksum)

    @functools.cached_property
    def _packed(self) -> PickledCode:
        try:
            return PickledCode(pickled_with_its_code(self.function), live_checksum(self.function))
        except (pickle.PickleError, TypeError, RecursionError) as error:
            raise InputError(
                f"the function cannot be sent to the workers ({error}). Make that object inside it, or use a file."
            ) from None


Code = FileCode | ModuleCode | PickledCode | LiveCode


def names_code(use: str) -> bool:
    """Whether it is meant as a user's function, and not as a built-in method."""
    return ":" in use or use.lower().endswith(".py")


def find_code(use: str, folder: Path) -> tuple[Code, Function]:
    """Runs "solver.py:solve" or "package.module:solve" as an import does. A relative path starts at `folder`."""
    place, _, name = (part.strip() for part in use.rpartition(":"))
    if not place or not name.isidentifier():
        raise InputError(f'"{use}" must end in the name of a function, as in "solver.py:solve".')
    path = folder / os.path.expanduser(place.replace("\\", "/"))
    try:
        if path.suffix.lower() == ".py":
            code = FileCode(os.path.abspath(path), read_text(path, _LARGEST_FILE), name)
            return code, code.load()
        function, checksum = _import(place, name)
        return ModuleCode(place, name, checksum), function
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{place} cannot be imported. {_remedy(error, place, path)}\n{described(error)}") from None


def _remedy(error: BaseException, place: str, path: Path) -> str:
    if isinstance(error, SystemExit):
        return 'Put what it does as a script under if __name__ == "__main__".'
    if not isinstance(error, ModuleNotFoundError):
        return "Mend this:"
    if Path(f"{path}.py").is_file():
        return f'For a file, write "{place}.py".'
    if error.name and (path.parent / f"{error.name}.py").is_file():
        return f"Only the one file travels to the workers: join {error.name}.py to it, or install both as a package."
    return "Install what is missing, here and on the workers."


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@functools.lru_cache(maxsize=16)
def _run_file(path: str, text: str) -> types.ModuleType:
    module = types.ModuleType(f"own_method_{_checksum(path + text)}")
    module.__file__ = path
    sys.modules[module.__name__] = module  # dataclasses and pickle look for it there
    linecache.cache[path] = len(text), None, text.splitlines(keepends=True), path  # for a worker without the file
    into_users_code(exec, into_users_code(compile, text, path, "exec"), vars(module))
    return module


def _import(module_name: str, name: str) -> tuple[Function, str]:
    """The checksum covers the module that is named, and the one that defines the function."""
    module = into_users_code(importlib.import_module, module_name)
    function = _named(module, name)
    files = {getattr(one, "__file__", None) for one in (module, inspect.getmodule(function))}
    contents = sorted(
        Path(file).read_bytes().replace(b"\r\n", b"\n") for file in files if file and os.path.isfile(file)
    )
    return function, hashlib.sha256(b"".join(contents)).hexdigest()[:16]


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
