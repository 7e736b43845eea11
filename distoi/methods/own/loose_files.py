"""A user's Python file with those beside it that it imports, as text that can run on any machine."""

import ast
import contextlib
import functools
import importlib.util
import os
import sys
import tempfile
import threading
import types
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from distoi.methods.own.tracebacks import into_users_code
from distoi.methods.own.used_files import files_in
from distoi.support.errors import InputError
from distoi.support.text_files import read_text
from distoi.support.wording import describe_bytes

#: By their paths within the folder. The file that was named comes first.
Texts = tuple[tuple[str, str], ...]
#: The environment's name for a folder to unpack into, which somebody else clears away.
UNPACK_VARIABLE = "DISTOI_OWN_CODE"
# They go along with every task.
_MOST_BYTES = 1_000_000


def gather(path: Path) -> Texts:
    texts, waiting = {}, [path]
    while waiting:
        if (name := (file := waiting.pop()).relative_to(path.parent).as_posix()) in texts:
            continue
        texts[name] = read_text(file, _MOST_BYTES)
        if sum(map(len, texts.values())) > _MOST_BYTES:
            raise InputError(
                f"{path}: with what it imports, more than {describe_bytes(_MOST_BYTES)}. Install it as a package."
            )
        for module in sorted(_imported(into_users_code(ast.parse, texts[name], file.name)) - sys.stdlib_module_names):
            if (path.parent / module / "__init__.py").is_file() and module != "distoi":
                waiting += sorted((path.parent / module).rglob("*.py"))
            elif (path.parent / f"{module}.py").is_file():
                waiting.append(path.parent / f"{module}.py")
    return tuple(texts.items())


def modules_beside(folder: Path, imported: Iterable[str]) -> list[Path]:
    """The Python files in the folder that these imports lead to, in folders without __init__.py too."""
    found, waiting, seen = list[Path](), set(imported), {*sys.stdlib_module_names, "distoi"}
    while waiting := waiting - seen:
        seen.add(module := waiting.pop())
        if (folder / f"{module}.py").is_file() and not (folder / module / "__init__.py").is_file():
            files = [folder / f"{module}.py"]
        elif (folder / module / "__init__.py").is_file() or ((folder / module).is_dir() and not _installed_at(module)):
            files = [file for file in files_in(folder / module) if file.suffix == ".py"]
        else:
            continue
        found += files
        for file in files:
            with contextlib.suppress(OSError, SyntaxError, ValueError):  # which matters only if it is imported
                waiting |= _imported(ast.parse(file.read_bytes()))
    return sorted(found)


def imports_of(texts: Texts) -> set[str]:
    return set().union(*(_imported(ast.parse(text)) for _, text in texts))


def _installed_at(module: str) -> str | None:
    """Python prefers any module of that name to a folder without __init__.py."""
    with contextlib.suppress(ImportError, ValueError):
        return spec.origin if (spec := importlib.util.find_spec(module)) else None
    return None


def _imported(tree: ast.AST) -> set[str]:
    names = [alias.name for node in ast.walk(tree) if isinstance(node, ast.Import) for alias in node.names]
    names += [
        node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.module and not node.level
    ]
    return {name.partition(".")[0] for name in names}


class Loader:
    """Runs a file as a module. Its helpers take the place of any modules of their names, only while it is in use."""

    def __init__(self, texts: Texts, module_name: str, origin: str, further: Collection[str]) -> None:
        """`origin` is the file's own path, and `further` names the modules beside it that are not among the texts."""
        (self._name, self._text), self._module_name, self._origin = texts[0], module_name, origin
        self._folder = os.path.dirname(origin)
        self._helpers = {name.removesuffix(".py").partition("/")[0] for name, _ in texts[1:]} | set(further)
        self._others: dict[str, types.ModuleType] = {}
        self._lock, self._users = threading.Lock(), 0

    @contextlib.contextmanager
    def importable(self) -> Iterator[types.ModuleType]:
        self._count(1)
        try:
            yield self._module
        finally:
            self._count(-1)

    @functools.cached_property
    def _module(self) -> types.ModuleType:
        module = sys.modules[self._module_name] = types.ModuleType(self._module_name)
        module.__file__ = self._origin  # so that it finds data beside it, wherever that is shared
        into_users_code(exec, compile(self._text, os.path.join(self._folder, self._name), "exec"), vars(module))
        return module

    def _count(self, change: int) -> None:
        with self._lock:
            self._users += change
            if self._users != (change > 0):  # neither the first to come nor the last to go
                return
            taken = {
                name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in self._helpers
            }
            sys.modules.update(self._others)
            self._others = taken
            # Its own folder comes last, for whatever else it imports from there.
            home = os.path.dirname(self._origin)
            if change > 0:
                sys.path[:] = [self._folder, *sys.path, home]
                return
            with contextlib.suppress(ValueError):
                sys.path.remove(self._folder)
                del sys.path[-1 - sys.path[::-1].index(home)]


class InPlace(Loader):
    """From the files as they lie, where a debugger has its breakpoints."""

    def __init__(self, texts: Texts, module_name: str, origin: str, further: Collection[str]) -> None:
        stem = Path(origin).stem  # by which a pool of new processes can import it
        if stem.isidentifier() and _installed_at(stem) in (None, origin):
            module_name, further = stem, [*further, stem]
        super().__init__(texts, module_name, origin, further)
        importlib.invalidate_caches()


class Unpacked(Loader):
    """From the texts, as real files, since numba's cache, tracebacks and a pool of new processes all look for them."""

    def __init__(self, texts: Texts, module_name: str, origin: str, further: Collection[str]) -> None:
        super().__init__(texts, module_name, origin, further)
        self._temporary = tempfile.TemporaryDirectory(prefix="distoi-", dir=os.environ.get(UNPACK_VARIABLE))
        self._folder = self._temporary.name
        for name, text in (*texts, (f"{module_name}.py", self._text)):
            Path(self._folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(self._folder, name).write_text(text, "utf-8")
