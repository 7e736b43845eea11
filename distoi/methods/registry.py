"""The methods by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distoi.fitting.context import Context
from distoi.measurements.interface import Kind, Measurements
from distoi.methods import am, auto, nm
from distoi.methods import map as regularised_map
from distoi.methods.interface import Method, Result
from distoi.support.errors import InputError
from distoi.support.options import Options
from distoi.support.wording import suggest

METHODS: dict[str, Method] = {
    "am": am.METHOD,
    "nm": nm.METHOD,
    "map": regularised_map.METHOD,
    "auto": auto.METHOD,
}


def check_method(name: str, kind: Kind) -> None:
    if name not in METHODS:
        raise InputError(f"unknown method '{name}'. {suggest(name, METHODS)}")
    if reason := METHODS[name].refusals.get(kind):
        able = [other for other, method in METHODS.items() if kind not in method.refusals]
        raise InputError(f"method '{name}' cannot be used here: {reason}. Use one of: {', '.join(able)}.")


def parse_options(name: str, given: Mapping[str, Any], kind: Kind) -> Options:
    check_method(name, kind)
    return METHODS[name].options.parse(given, f"method '{name}'")


def solve(name: str, data: Measurements, options: Options, context: Context) -> Result:
    result = METHODS[name].solve(data, options, context)
    if not np.isfinite(result.image).all():
        raise FloatingPointError("the image holds NaN or infinity")
    return result
