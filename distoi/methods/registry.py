"""The methods by name."""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from distoi.measurements.interface import Kind, Measurements
from distoi.methods import am, auto, nm
from distoi.methods import map as regularised_map
from distoi.methods.interface import Method, Result
from distoi.methods.own import solver as own
from distoi.methods.own.code import LiveCode, find_code, names_code
from distoi.methods.own.options import Call, Signature
from distoi.regularisation.context import Context
from distoi.support.errors import InputError
from distoi.support.options import Options
from distoi.support.wording import suggest

METHODS: dict[str, Method] = {
    "am": am.METHOD,
    "nm": nm.METHOD,
    "map": regularised_map.METHOD,
    "auto": auto.METHOD,
}
#: In place of a name, for a user's own function. Its options carry the function.
OWN = "own function"
Choice = str | Callable[..., Any]
Model = type[Options] | Signature
Parsed = Options | Call


def check_method(name: str, kind: Kind) -> None:
    if name == OWN:
        return
    if name not in METHODS:
        raise InputError(f"unknown method '{name}'. {suggest(name, METHODS)}")
    if reason := METHODS[name].refusals.get(kind):
        able = [other for other, method in METHODS.items() if kind not in method.refusals]
        raise InputError(f"method '{name}' cannot be used here: {reason}. Use one of: {', '.join(able)}.")


def parse_options(name: str, given: Mapping[str, Any], kind: Kind) -> Options:
    check_method(name, kind)
    return METHODS[name].options.parse(given, f"method '{name}'")


def own_signature(
    choice: Choice, folder: Path, given: Collection[str], taken: Collection[str] = (), in_place: bool = False
) -> Signature:
    """Of a function, or of the one that "solver.py:solve" names, whose file or module is run to find it."""
    code, function = find_code(choice, folder, in_place) if isinstance(choice, str) else (LiveCode(choice), choice)
    return Signature(code, function, given, taken)


def choose(choice: Choice, given: Mapping[str, Any], kind: Kind) -> tuple[str, Parsed]:
    """A method's name for `solve`, and its options, from what a caller in Python gave."""
    if not callable(choice) and not names_code(str(choice)):
        return str(choice).lower(), parse_options(str(choice).lower(), given, kind)
    name = choice if isinstance(choice, str) else getattr(choice, "__name__", OWN)
    signature = own_signature(choice, Path(), given)
    return OWN, signature.parse({signature.name_of(key): value for key, value in given.items()}, f"method '{name}'")


def has_own_option(choice: Choice, name: str) -> bool:
    """Whether this is a user's function with an option of that name, which a newer setting must leave to it."""
    return (callable(choice) or names_code(str(choice))) and own_signature(choice, Path(), ()).has_option(name, Path())


def solve(name: str, data: Measurements, options: Parsed, context: Context) -> Result:
    if isinstance(options, Call):
        return own.solve(data, options, context)
    result = METHODS[name].solve(data, options, context)
    if not np.isfinite(result.image).all():
        raise FloatingPointError("the image holds NaN or infinity")
    return result
