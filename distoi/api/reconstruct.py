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
    """Run one reconstruction method on one data set, in this process.

    Parameters
    ----------
    data : TripleProducts or Observations
        The measurements, from :func:`simulate`, :class:`TripleProducts` or :func:`read_oifits`.
    method : str or callable, default "auto"
        ``"auto"``, ``"map"``, ``"am"`` or ``"nm"``, which :doc:`/explanations/grid-methods` describes. A method of
        your own is a function that takes :class:`Data`, or its name, as in ``"solver.py:solve"``.
    seed : int, default 0
        The seed of the method's random numbers, such as its starting images.
    client : distributed.Client, optional
        A Dask cluster, for a method that can spread its work.
    **options
        The method's options, such as ``prior``, ``weight`` and ``restarts``. Observations also take the settings of
        the sky, such as ``size``, ``fov`` in mas and ``star_flux``. :doc:`/reference/settings` lists them all.

    Returns
    -------
    Result
        Its image has unit flux. For observations that is the whole sky, stars included, and ``details`` gives the
        ``pixel_size`` in mas and each reduced χ².

    Raises
    ------
    InputError
        If an option is not valid, or the method cannot take this kind of data.

    See Also
    --------
    distoi.image : Image observations, with sky coordinates, errors and a FITS file.

    Examples
    --------
    >>> truth = distoi.load_image("eta_carinae", size=16)
    >>> data = distoi.simulate(truth, ratio=0.5, isnr=30, seed=0)
    >>> result = distoi.reconstruct(data, "am", seed=0, restarts=5)
    >>> print(f"{distoi.snr(result.image, truth):.0f} dB, {result.outcome}")
    18 dB, converged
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
