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
    """Image OIFITS files, named as for `read_oifits`, or `Observations`. With `output`, also `save` the result.

    `settings` are those that select points (`band`, `target` and so on), those of the sky (`fov`, `star_flux`) and
    the method's options (`prior`, `restarts`), named as in a sweep file, and those of the picture (`stretch`,
    `convolve`, `colour_by`). The work is shared among `workers` cores of this machine, by default all, or among the
    workers of a Dask `scheduler` or `client`.

    The result has an error map for a FWHM of `resolution` mas. It comes from `samples` skies that the data allow: a
    few by default, and with 0 there is no map.

    With `model`, just those components are fitted: "star+ring+background", or a `distoi.model.Sky`.

    With `cube`, all wavelengths are imaged together, each with a plane of its own. The settings `planes` and `tie` go
    with it.

    With `epochs=True`, each night has a sky of its own, and a companion that moves gets an orbit. Other epochs are
    given as "file", as a length such as "2h", or as the dates that begin them.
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
