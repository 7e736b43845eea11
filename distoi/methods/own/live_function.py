"""A function that exists only in the submitter's process: sending it, and telling whether it has changed."""

import dis
import hashlib
import inspect
import site
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle
import numpy as np

_Plain = str | bytes | int | float | complex | None


def pickled_with_its_code(function: Callable[..., Any]) -> bytes:
    """With whatever it names in loose files, which the workers may lack."""
    modules = _loose_modules() - cloudpickle.list_registry_pickle_by_value() - {"__main__"}
    for name in modules:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        return cloudpickle.dumps(function)
    finally:
        for name in modules:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])


def live_checksum(function: Callable[..., Any]) -> str:
    """Of its code, and of the helpers and values that it names. A pickle's bytes would change with each new kernel."""
    digest = hashlib.sha256()
    for value in _reached(function):
        if isinstance(value, _Plain):
            digest.update(repr(value).encode())
    return digest.hexdigest()[:16]


def modules_named(function: Callable[..., Any]) -> set[str]:
    """The top-level modules that it imports, or that hold what it names."""
    names = set()
    for value in _reached(function):
        if isinstance(value, types.CodeType):
            names |= {step.argval for step in dis.get_instructions(value) if step.opname == "IMPORT_NAME"}
        elif isinstance(value, types.ModuleType | type | types.FunctionType):
            names.add(value.__name__ if isinstance(value, types.ModuleType) else value.__module__)
    return {name.partition(".")[0] for name in names if name} - {"__main__"}


def _reached(function: Callable[..., Any]) -> Iterator[Any]:
    modules, seen = _loose_modules(), dict[int, object]()

    def walk(value: Any) -> Iterator[Any]:
        if isinstance(value, _Plain):
            yield value
        elif id(value) not in seen:
            seen[id(value)] = value  # held, so that no other takes its number
            yield value
            for part in _parts(value, modules):
                yield from walk(part)

    return walk(function)


def _loose_modules() -> set[str]:
    """The notebook, and the single files that it has imported from outside Python's installation."""
    installed = (sys.prefix, sys.base_prefix, site.getusersitepackages(), *site.getsitepackages())
    known = {name: getattr(module, "__dict__", {}) for name, module in list(sys.modules.items())}
    files = {
        name: str(held.get("__file__"))
        for name, held in known.items()
        if held.get("__package__") == "" and held.get("__name__") == name
    }
    return {"__main__"} | {
        name for name, file in files.items() if file.endswith(".py") and not file.startswith(installed)
    }


def _parts(value: Any, modules: set[str]) -> Iterator[Any]:
    """What stands for a value in the checksum."""
    if isinstance(value, types.ModuleType):
        yield _written(value) if value.__name__ in modules - {"__main__"} else value.__name__
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from (value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).digest())
    elif isinstance(value, dict | types.MappingProxyType):
        yield from value.items()
    elif isinstance(value, list | tuple):
        yield from (len(value), *value)
    elif isinstance(value, set | frozenset):
        yield from sorted(value, key=repr)
    elif isinstance(value, types.CodeType):
        yield from (value.co_code, value.co_consts, value.co_names)
    elif not isinstance(value, type | types.FunctionType):
        yield from _parts_of_instance(value)
    elif value.__module__ not in modules and "<" not in value.__qualname__:
        yield from (value.__module__, value.__qualname__)
    elif isinstance(value, type):
        yield from (value.__bases__, _written(value))
    else:
        yield from (value.__code__, value.__defaults__, value.__kwdefaults__, _written(value))
        yield [cell.cell_contents for cell in value.__closure__ or ()]
        yield {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}


def _parts_of_instance(value: Any) -> Iterator[Any]:
    if wrapped := inspect.getattr_static(value, "__wrapped__", None) or inspect.getattr_static(value, "fget", None):
        yield getattr(value, "__wrapped__", None) or getattr(
            value, "fget", wrapped
        )  # numba's, or a cache's, or a property
        return
    try:
        state = value.__reduce_ex__(2)
    except TypeError:
        state = type(value)
    yield [list(part) if isinstance(part, Iterator) else part for part in state] if isinstance(state, tuple) else state


def _written(holder: object) -> dict[str, Any]:
    """The attributes that its author wrote, and that Python did not add."""
    return {
        name: part
        for name, part in vars(holder).items()
        if not name.startswith(("__", "_abc_")) or isinstance(part, types.FunctionType)
    }


def _names(code: types.CodeType) -> Iterator[str]:
    """Of the globals that it reads."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
