"""`distoi.image`: all that the command of that name does."""

import contextlib
import functools
import itertools
import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from threadpoolctl import threadpool_limits

from distoi.api.sky_image import SkyImage, check_outputs
from distoi.imaging.cube import image_cube
from distoi.imaging.cube_size import CubeSize, check_cube_method
from distoi.imaging.epochs import image_epochs
from distoi.imaging.field import largest_shape
from distoi.imaging.pipeline import Recipe, image_sky
from distoi.imaging.samples import ErrorSettings
from distoi.inference.cubes.line_settings import ANY_LINE, LineSettings
from distoi.inference.cubes.settings import NO_CUBE, CubeSettings
from distoi.inference.epochs.settings import EpochSettings, check_epochs_method
from distoi.inference.settings import SkySettings
from distoi.methods.registry import METHODS, Choice, check_method, choose, has_own_option
from distoi.oifits.files import Paths, path_list
from distoi.oifits.observations import Observations
from distoi.oifits.read import read_quietly, tell, tell_left_out
from distoi.oifits.selection import Selection, select
from distoi.oifits.summary import describe_use
from distoi.regularisation.context import Context
from distoi.regularisation.validation import MOST_RESAMPLINGS
from distoi.report.cube_fits import is_even
from distoi.report.picture_style import PictureStyle
from distoi.support.compiled import COMPILING, when_compiling
from distoi.support.cores import available_memory, check_workers, core_count
from distoi.support.errors import InputError
from distoi.support.options import refuse_unknown
from distoi.support.randomness import check_seed
from distoi.support.wording import duration, some

_SECONDS_BETWEEN_LINES = 20.0


def image(
    data: Paths | Observations,
    output: str | os.PathLike[str] | None = None,
    *,
    method: Choice = "auto",
    cube: bool = False,
    samples: int | str = "auto",
    resolution: float | str = "auto",
    bootstrap: int = 0,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    quiet: bool = False,
    relative: bool = False,
    even_axis: bool = False,
    **settings: Any,
) -> SkyImage:
    """Reconstruct an image from OIFITS data, with its errors and a verdict on how far to trust it.

    This does all that the command ``distoi image`` does. Given only the data, it finds the stars and companions, fits
    the noise, sets faulty points aside, and chooses the field of view, the pixels and the prior.

    Parameters
    ----------
    data : path-like, list of path-like, or Observations
        An OIFITS file, a folder, a pattern such as ``"night*.oifits"``, or a list of those. Observations from
        :func:`read_oifits` will do too.
    output : path-like, optional
        A FITS file to write, with a PNG picture beside it, as :meth:`SkyImage.save` does.
    method : str or callable, default "auto"
        ``"auto"``, ``"map"``, ``"am"``, or a method of your own, as for :func:`reconstruct`.
    cube : bool, default False
        Image all wavelengths together, each in a plane of its own. See :doc:`/guides/cubes`.
    samples : int or "auto", default "auto"
        How many images to draw from those that the data allow, from 2 to 2,000. They give the error map and the
        intervals, and are written to the FITS file. ``"auto"`` draws the 24 that the map needs and writes none. With 0
        there is no error map. See :doc:`/guides/error-maps`.
    resolution : float or str, default "auto"
        The FWHM in mas of the Gaussian beam that the error map is for. By default it is λ/2B at the longest baseline.
    bootstrap : int, default 0
        How many resamplings of the data to image, from 2 to 10,000, for :attr:`SkyImage.mean` and
        :attr:`SkyImage.stddev`.
    seed : int, default 0
        The seed of the random numbers.
    workers : int, optional
        How many cores of this machine to use. By default all are used.
    scheduler : str, optional
        The address or the scheduler file of a running Dask cluster, to use in place of ``workers``.
    client : distributed.Client, optional
        A client of such a cluster, in place of ``workers`` or ``scheduler``.
    quiet : bool, default False
        Print neither the progress nor the result.
    relative : bool, default False
        Give ``output`` a WCS of offsets from the target, in place of its position on the sky.
    even_axis : bool, default False
        Interpolate the cube in ``output`` onto even steps in wavelength.
    **settings
        Any setting or option of the method in :doc:`/reference/settings`. These are the commonest.

        ``target``, ``instrument``, ``band``, ``dates``, ``baselines``
            Select points, as in :func:`read_oifits`.
        ``fov``, ``pixel``, ``size``
            The width of the field and that of a pixel, in mas, and the number of pixels a side. Give at most two.
        ``model``
            Fit just these components: a text such as ``"star+ring+background"``, or a :class:`~distoi.model.Sky`.
        ``star_flux``, ``star_diameter``, ``companions``
            The central star's fraction of the flux, its diameter in mas, and the number of companions.
        ``epochs``
            With ``True``, each night has a sky of its own, and a companion that moves gets an orbit. Other epochs are
            given as ``"file"``, as a length such as ``"2h"``, or as the dates that begin them.
        ``planes``, ``tie``
            How many planes a cube has, and how strongly they are held to one image.
        ``line``, ``rest_wavelength``
            Where a cube's spectral line is seen, and where it lies at rest: in µm, or by a name such as
            ``"Br-gamma"``. By default the strongest line is mapped.
        ``prior``, ``weight``
            The regulariser and its weight, for the methods ``map`` and ``am``.
        ``stretch``, ``convolve``, ``colour_by``
            The style of the picture, as in :meth:`SkyImage.figure`.

    Returns
    -------
    SkyImage
        The image, the fitted components, the error map and the verdict.

    Raises
    ------
    InputError
        If the data cannot be imaged, a setting is not valid, or ``output`` cannot be written.

    See Also
    --------
    distoi.submit : Image many targets, or one target at many settings.

    Examples
    --------
    Image a star, and write ``star.fits`` and ``star.png``:

    >>> found = distoi.image("star.oifits", "star.fits", size=24, quiet=True)
    >>> found.verdict, found.image.shape
    ('good', (24, 24))

    Fit a model to one night of a binary:

    >>> found = distoi.image("binary.oifits", model="star+companion", dates="2023-02-25", quiet=True)
    >>> companion = found.summary()["components"][1]
    >>> print(f"{companion['flux']:.2f} of the flux at {companion['separation']:.2f} mas")
    0.20 of the flux at 3.00 mas
    """
    check_workers(workers, scheduler, client)
    check_seed(seed)
    if bootstrap not in range(MOST_RESAMPLINGS + 1) or bootstrap == 1:
        raise InputError(f"bootstrap = {bootstrap!r} is not valid: give 2 to {MOST_RESAMPLINGS:,} resamplings.")
    files = data.files if isinstance(data, Observations) else tuple(path_list(data))
    picture = None if output is None else check_outputs(output, files)
    source = data.source if isinstance(data, Observations) else some(files, 4)
    style = PictureStyle.parse(
        {name: settings.pop(name) for name in PictureStyle.model_fields if name in settings}, source
    )
    of_cube = {name: settings.pop(name) for name in CubeSettings.model_fields if name in settings}
    of_line = [name for name in LineSettings.model_fields if name in settings and not has_own_option(method, name)]
    line = LineSettings.parse({name: settings.pop(name) for name in of_line}, source)
    is_ours = "epochs" in settings and not has_own_option(method, "epochs")  # a user's function keeps that option
    epochs = EpochSettings.parse({"epochs": settings.pop("epochs")} if is_ours else {}, source)
    selection, recipe = _sorted_out(settings, method, int(bootstrap), source)
    recipe = replace(recipe, cube=CubeSettings.parse(of_cube | {"cube": cube}, source), line=line, epochs=epochs)
    if epochs.grouping:
        check_epochs_method(recipe.method, bool(bootstrap), cube, f"{source}: ", recipe.sky.automatic)
    if cube:
        check_cube_method(recipe.method, bool(bootstrap), f"{source}: ")
    elif recipe.cube != NO_CUBE or line != ANY_LINE or even_axis:
        idle = " and ".join([*of_cube, *of_line, *["even_axis"] * even_axis])
        raise InputError(f"{source}: {idle} would have no effect on one image. Give --cube too.")
    recipe = replace(recipe, errors=ErrorSettings.parse({"samples": samples, "resolution": resolution}, source))
    observations = select(data, selection) if isinstance(data, Observations) else read_quietly(files, selection)
    if output is not None:
        check_outputs(output, observations.files)

    def say(text: object) -> None:
        if not quiet:
            print(text, flush=True)

    once = functools.cache(lambda: say(COMPILING.capitalize()))
    with _surroundings(seed, workers, scheduler, client, quiet) as context, when_compiling(once):
        say(describe_use(observations, recipe.sky.t3amp, cube))
        if quiet:
            tell_left_out(observations)
        tell(observations, are_judged=recipe.sky_in_force.automatic is True, uses_all=cube)
        recipe.errors.check_fits(shape := largest_shape(observations, recipe.sky), source)
        if cube:
            line.check_within(observations.column("wavelength"), source)
            size = CubeSize.of(observations, shape, recipe.cube, recipe.errors)
            size.check_fits(available_memory(), context.threads, source)
        imaged = image_cube if cube else image_epochs if epochs.grouping else image_sky
        found = SkyImage(judged := imaged(observations, recipe, context, say), style)
    say(found)
    if output is not None:
        found.save(output, relative, even_axis)
        say(f"Wrote {output} and {picture}")
        if judged.cube and not (even_axis or is_even(judged.cube.wavelengths)):
            say("Its wavelengths are uneven. If a program needs even steps, as spectral-cube does, give --even-axis.")
    return found


def _sorted_out(settings: dict[str, Any], method: Choice, bootstrap: int, source: str) -> tuple[dict[str, Any], Recipe]:
    """The settings that select points, and a recipe from the rest."""

    def among(names: Sequence[str] | dict[str, Any]) -> dict[str, Any]:
        return {name: settings[name] for name in names if name in settings}

    of_sky = SkySettings.names("model" in settings and has_own_option(method, "model"))
    sky = SkySettings.parse(among(of_sky), source)
    general = [*of_sky, *Selection.model_fields]
    if isinstance(method, str) and method.lower() in METHODS:
        check_method(method := method.lower(), sky.kind)
        if method == "auto" and among(["prior", "weight"]):
            raise InputError(
                "auto chooses the prior and its weight itself. To set them, choose the method map (--method map)."
            )
        refuse_unknown(settings, [*METHODS[method].options.model_fields, *general], "image: ")
    method, options = choose(method, among([name for name in settings if name not in general]), sky.kind)
    return among(Selection.model_fields), Recipe(sky, method, options, bootstrap=bootstrap)


@contextlib.contextmanager
def _surroundings(seed: int, workers: int | None, scheduler: str | None, client: Any, quiet: bool) -> Iterator[Context]:
    """A solve's context, here or on a cluster, with a spinner on a terminal and a line now and then in a log."""
    with contextlib.ExitStack() as stack:
        if scheduler or client:
            from distoi.sweep.cluster.connection import Target, checked_client  # loads Dask's distributed

            client = stack.enter_context(checked_client(Target(client, scheduler)))
        stack.enter_context(threadpool_limits(1))
        columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.completed:,.0f} steps")
        has_spinner, started = not quiet and Console().is_terminal, time.monotonic()
        display = stack.enter_context(Progress(*columns, transient=True, disable=not has_spinner))
        task, lines = display.add_task("", total=None), itertools.count(1)
        due = _SECONDS_BETWEEN_LINES * next(lines)

        def advance(iteration: int, residual: float) -> None:
            nonlocal due
            display.advance(task, 10)
            if not (quiet or has_spinner) and (seconds := time.monotonic() - started) > due:
                due = seconds + _SECONDS_BETWEEN_LINES * next(lines)
                print(f"  {display.tasks[0].completed:,.0f} steps in {duration(seconds)}", flush=True)

        yield Context(seed, advance, client=client, threads=workers or core_count())
