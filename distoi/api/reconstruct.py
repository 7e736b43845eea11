"""`distoi.reconstruct`: one method on one data set."""

from dataclasses import replace
from typing import Any

from distoi.grid.triple_products import TripleProducts
from distoi.imaging.pipeline import Recipe, image_sky
from distoi.inference.settings import SkySettings
from distoi.methods.interface import Result
from distoi.methods.registry import Choice, choose, has_own_option, solve
from distoi.oifits.observations import Observations
from distoi.regularisation.context import Context
from distoi.support.cores import available_memory
from distoi.support.errors import InputError


def reconstruct(
    data: TripleProducts | Observations, method: Choice = "auto", *, seed: int = 0, client: Any = None, **options: Any
) -> Result:
    """Recover an image of unit flux. `options` are the method's, as in its table of a sweep file.

    `method` is a name, a function of your own, or "solver.py:solve".
    Observations also take the sky's settings (`size`, `fov` and so on), and `details` then gives the
    pixel size and each χ². A method that can spread its work uses the Dask `client`, if one is given.
    """
    context = Context(seed, client=client)
    if isinstance(data, TripleProducts):
        name, parsed = choose(method, options, data.kind)
        if name == "nm":  # which alone chooses by the memory, and asking for that loads Dask
            context = replace(context, memory=0.8 * available_memory())
        return solve(name, data, parsed, context)
    if not isinstance(data, Observations):
        raise InputError(
            "reconstruct: the data must come from TripleProducts, simulate or read_oifits. "
            "Inside a method of your own, give `data.source`."
        )
    of_sky = SkySettings.names("model" in options and has_own_option(method, "model"))
    sky = SkySettings.parse({key: options.pop(key) for key in of_sky if key in options}, data.source)
    name, parsed = choose(method, options, sky.kind)
    return image_sky(data, Recipe(sky, name, parsed), context).whole_result
