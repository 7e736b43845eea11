"""A user's Python file with those beside it that it imports, as text that can run on any machine."""

import ast
import contextlib
import functools
import os
import sys
import tempfile
import threading
import types
from collections.abc import Iterator
from pathlib import Path

from distoi.methods.own.tracebacks import into_users_code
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


def _imported(tree: ast.AST) -> set[str]:
    names = [alias.name for node in ast.walk(tree) if isinstance(node, ast.Import) for alias in node.names]
    names += [
        node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.module and not node.level
    ]
    return {name.partition(".")[0] for name in names}


class Unpacked:
    """Real files, since numba's cache, tracebacks and a pool of new processes all look for them."""

    def __init__(self, texts: Texts, module_name: str, origin: str) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="distoi-", dir=os.environ.get(UNPACK_VARIABLE))
        (self._name, self._text), self._module_name, self._origin = texts[0], module_name, origin
        for name, text in (*texts, (f"{module_name}.py", self._text)):
            Path(self._folder.name, name).parent.mkdir(parents=True, exist_ok=True)
            Path(self._folder.name, name).write_text(text, "utf-8")
        self._helpers = {name.removesuffix(".py").partition("/")[0] for name, _ in texts[1:]}
        self._others: dict[str, types.ModuleType] = {}
        self._lock, self._users = threading.Lock(), 0

    @contextlib.contextmanager
    def importable(self) -> Iterator[types.ModuleType]:
        """Its helpers take the place of any modules of their names, and only for this time."""
        self._count(1)
        try:
            yield self._module
        finally:
            self._count(-1)

    @functools.cached_property
    def _module(self) -> types.ModuleType:
        module = sys.modules[self._module_name] = types.ModuleType(self._module_name)
        module.__file__ = self._origin  # so that it finds data beside it, wherever that is shared
        into_users_code(exec, compile(self._text, os.path.join(self._folder.name, self._name), "exec"), vars(module))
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
            if change > 0:
                sys.path.insert(0, self._folder.name)
            elif self._folder.name in sys.path:
                sys.path.remove(self._folder.name)
