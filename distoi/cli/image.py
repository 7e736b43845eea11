"""`distoi image`: a skin on the function of that name."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from distoi.cli import flags
from distoi.cli.flags import METHOD, POINTS, SKY, WHERE, flag
from distoi.support.errors import InputError, note

ERRORS = "Errors"


def image(
    command: typer.Context,
    files: flags.Files,
    output: Annotated[Path, flag("IMAGE.fits", "The image. A PNG goes beside it.")],
    relative: flags.Relative = False,
    size: flags.Size = "auto",
    fov: flags.Fov = None,
    pixel: Annotated[str | None, flag("ANGLE", "A pixel's width.", SKY)] = None,
    free_flux: Annotated[bool, flag(None, "Fit the total flux.", SKY, "--free-flux")] = False,
    star_flux: Annotated[float, flag("SHARE", "Of an unresolved central star.", SKY)] = 0.0,
    star_index: Annotated[float, flag("POWER", "Star / image goes as wavelength to this.", SKY)] = -4.0,
    target: flags.Target = None,
    instrument: flags.Instrument = None,
    band: flags.Band = None,
    dates: flags.Dates = None,
    baselines: flags.Baselines = None,
    drop_baselines: flags.Dropped = None,
    t3amp: Annotated[bool, flag(None, "Fit the triple amplitudes too.", POINTS, "--t3amp")] = False,
    vis2_floor: Annotated[float, flag("ERROR", "The least error of a V².", ERRORS)] = 0.0,
    vis2_relative_floor: Annotated[float, flag("SHARE", "The same, relative to the V².", ERRORS)] = 0.0,
    t3phi_floor: Annotated[float, flag("DEGREES", "The least error of a closure phase.", ERRORS)] = 0.0,
    bootstrap: Annotated[int, flag("K", "Add maps from K resamplings.", ERRORS, min=0)] = 0,
    method: Annotated[str, flag("NAME", "auto, map, am, or your own solver.py:solve.", METHOD)] = "auto",
    prior: Annotated[str | None, flag("NAME", "For map and am.", METHOD)] = None,
    weight: Annotated[float | None, flag(None, "Of the prior, for map and am.", METHOD)] = None,
    options: Annotated[list[str] | None, flag("NAME=VALUE", "Another option of the method.", METHOD, "--set")] = None,
    seed: Annotated[int, flag("N", "Of the random numbers.", METHOD, min=0)] = 0,
    workers: Annotated[int | None, flag("N", "Use N cores of this machine. [default: all]", WHERE)] = None,
    scheduler: flags.Scheduler = None,
) -> None:
    """Reconstruct an image from OIFITS files. The field and the pixels are chosen from the data unless given."""
    from distoi.api.image import image as make_image
    from distoi.measurements.interface import Kind
    from distoi.methods.registry import choose

    # Every other flag has the name of the function's keyword.
    keywords = {name: value for name, value in command.params.items() if value not in (None, ())}
    keywords |= flags.selection_of(command.params)
    for name in ("files", "output", "options"):
        keywords.pop(name, None)
    if further := dict(map(_setting, options or [])):
        if len(further) < len(options or []):
            note("--set gives one option twice, and only the last counts.")
        choose(method, further, Kind.OBSERVED)  # --set reaches only the method
    make_image(files, output, **keywords | further)


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: write NAME=VALUE, as in --set restarts=20.")
    try:
        return name.strip(), tomllib.loads(f"value = {value.lower()}")["value"]
    except tomllib.TOMLDecodeError:
        return name.strip(), value
