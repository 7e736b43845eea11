"""The methods by name, and the one call that runs any of them."""

from typing import Any

import psutil

from distoi.errors import InputError, suggest
from distoi.measurements.triples import TripleProducts
from distoi.methods import am, nm
from distoi.methods.base import Context, Method, Result

METHODS: dict[str, Method] = {
    "am": am.METHOD,
    "nm": nm.METHOD,
}


def find_method(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"unknown method '{name}'. {suggest(name, METHODS)}")
    return METHODS[name]


def reconstruct(data: TripleProducts, method: str, *, seed: int = 0, client: Any = None, **options: Any) -> Result:
    """Recover an image. `options` are the method's, as in its table of a sweep file.

    A method that can spread its work uses the Dask `client`, if one is given.
    """
    chosen = find_method(method.lower())
    context = Context(seed, memory=0.8 * psutil.virtual_memory().available, client=client)
    return chosen.solve(data, chosen.options.parse(options, f"method '{method}'"), context)
