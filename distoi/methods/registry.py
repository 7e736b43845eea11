"""The methods by name, and the one call that runs any of them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import psutil

from distoi.fitting.context import Context
from distoi.grid.triple_products import TripleProducts
from distoi.imaging.field import sky_data
from distoi.measurements.interface import Kind
from distoi.methods import am, auto, nm
from distoi.methods import map as regularised_map
from distoi.methods.interface import Method, Result
from distoi.sky.likelihood import Sky
from distoi.sky.observations import Observations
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


def reconstruct(
    data: TripleProducts | Observations, method: str = "auto", *, seed: int = 0, client: Any = None, **options: Any
) -> Result:
    """Recover an image of unit flux. `options` are the method's, as in its table of a sweep file.

    Observations also take the sky's settings (`size`, `fov` and so on), and `details` then gives the
    pixel size and each χ². A method that can spread its work uses the Dask `client`, if one is given.
    """
    name, context = method.lower(), Context(seed, memory=0.8 * psutil.virtual_memory().available, client=client)
    if isinstance(data, TripleProducts):
        parsed = parse_options(name, options, data.kind)
        return METHODS[name].solve(data, parsed, context)
    if not isinstance(data, Observations):
        raise InputError("reconstruct: the data must come from TripleProducts, simulate or read_oifits.")
    sky = Sky.parse({key: options.pop(key) for key in Sky.model_fields if key in options}, data.source)
    parsed = parse_options(name, options, sky.kind)
    on_grid = sky_data(data, sky, context)
    result = METHODS[name].solve(on_grid, parsed, context)
    return replace(result, details={**result.details, **on_grid.scores(result.image)})
