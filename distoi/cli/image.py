"""`distoi image`: a skin on the function of that name."""

import contextlib
import gc
import json
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from distoi.cli import flags
from distoi.cli.flags import METHOD, POINTS, SKY, WHERE, flag
from distoi.support.errors import InputError, note

CUBE, ERRORS, MAP, PICTURE = "A cube", "The data's errors", "The error map", "The picture"
EPOCHS = "A sky that changes"
PARTS = "Components: a number fixes, `fit` forces, and 0 forbids"
_NUMBERS_OR_WORDS = ("star_flux", "star_index", "star_diameter", "limb_darkening", "background", "companions")


def switch(name: str, text: str, group: str) -> Any:
    return flag(None, text, group, f"--{name}/--no-{name}", show_default=False)


def image(
    command: typer.Context,
    files: flags.Files,
    output: Annotated[Path, flag("IMAGE.fits", "The FITS file to write. A PNG is written beside it.")],
    as_json: flags.AsJson = False,
    relative: flags.Relative = False,
    size: flags.Size = "auto",
    fov: flags.Fov = None,
    pixel: Annotated[str | None, flag("ANGLE", "A pixel's width.", SKY)] = None,
    automatic: Annotated[
        bool | None,
        switch("automatic", "Let the data decide what is not given. [default: on with the method auto]", SKY),
    ] = None,
    extended: Annotated[bool | None, switch("extended", "Fit an image beside the components.", SKY)] = None,
    shape: Annotated[
        str | None, flag("NAME", "The image's Gaussian-process prior: limb, arcs, cloud or none.", SKY)
    ] = None,
    free_flux: Annotated[bool | None, switch("free-flux", "Fit the total flux.", SKY)] = None,
    smearing: Annotated[bool | None, switch("smearing", "Average the model over each channel.", SKY)] = None,
    cube: Annotated[bool, flag(None, "Image all wavelengths together, with a plane for each.", CUBE, "--cube")] = False,
    planes: Annotated[
        int | None, flag("N", "Fit and write N planes, spread over the channels. [default: from the data]", CUBE)
    ] = None,
    tie: Annotated[
        float | None, flag("WEIGHT", "The penalty on differences between the planes. [default: from the data]", CUBE)
    ] = None,
    line: Annotated[
        str | None, flag("WAVELENGTH", "The line to map: in microns, or as in Br-gamma. [default: the strongest]", CUBE)
    ] = None,
    rest_wavelength: Annotated[
        str | None, flag("WAVELENGTH", "The zero of its velocities. [default: --line, or else its mean]", CUBE)
    ] = None,
    even_axis: Annotated[
        bool, flag(None, "Write the planes at even steps, as spectral-cube needs.", CUBE, "--even-axis")
    ] = False,
    epochs: Annotated[bool, flag(None, "Fit a sky to each night, and any orbit.", EPOCHS, "--epochs")] = False,
    epochs_by: Annotated[
        str | None, flag("WHAT", "Other epochs: file, a length such as 2h, or the dates that begin them.", EPOCHS)
    ] = None,
    movie: Annotated[Path | None, flag("FILE.gif", "Write the epochs as a movie.", EPOCHS)] = None,
    astrometry: Annotated[Path | None, flag("FILE.csv", "Write the companions' places for orbitize!", EPOCHS)] = None,
    model: Annotated[
        str | None,
        flag("A+B+...", "Fit just these components: star, companion, gaussian, ring, background, image.", PARTS),
    ] = None,
    star_flux: Annotated[str | None, flag("FRACTION", "A central star's fraction of the flux.", PARTS)] = None,
    star_index: Annotated[str | None, flag("POWER", "The star's spectral index against the image.", PARTS)] = None,
    star_diameter: Annotated[str | None, flag("ANGLE", "The star's limb-darkened diameter, in mas.", PARTS)] = None,
    limb_darkening: Annotated[str | None, flag("U", "The star's linear limb-darkening coefficient.", PARTS)] = None,
    background: Annotated[
        str | None, flag("FRACTION", "The fraction of the flux that is fully resolved.", PARTS)
    ] = None,
    companions: Annotated[str | None, flag("N", "Fit exactly N companions.", PARTS)] = None,
    companion: Annotated[
        list[str] | None, flag("EAST,NORTH[,FLUX]", "A companion whose place in mas is known.", PARTS)
    ] = None,
    target: flags.Target = None,
    instrument: flags.Instrument = None,
    band: flags.Band = None,
    dates: flags.Dates = None,
    baselines: flags.Baselines = None,
    drop_baselines: flags.Dropped = None,
    visamp: flags.Visamp = None,
    visphi: flags.Visphi = None,
    t3amp: Annotated[bool, flag(None, "Fit the triple amplitudes too.", POINTS, "--t3amp")] = False,
    binning: Annotated[bool | None, switch("binning", "Average channels where that loses nothing.", POINTS)] = None,
    robust: Annotated[bool | None, switch("robust", "Fit the noise, and set faulty points aside.", ERRORS)] = None,
    vis2_floor: Annotated[float, flag("ERROR", "The least error of a V².", ERRORS)] = 0.0,
    vis2_relative_floor: Annotated[
        float, flag("FRACTION", "The least error of a V², relative to its value.", ERRORS)
    ] = 0.0,
    t3phi_floor: Annotated[float, flag("DEGREES", "The least error of a closure phase.", ERRORS)] = 0.0,
    samples: Annotated[int | None, flag("K", "Write K images that the data allow. 0 makes no error map.", MAP)] = None,
    resolution: Annotated[
        str | None, flag("ANGLE", "The error map's FWHM. [default: λ/2B at the longest baseline]", MAP)
    ] = None,
    bootstrap: Annotated[int, flag("K", "Add the mean and deviation over K resamplings of the data.", MAP, min=0)] = 0,
    method: Annotated[str, flag("NAME", "The method: auto, map, am, or your own solver.py:solve.", METHOD)] = "auto",
    prior: Annotated[str | None, flag("NAME", "The regulariser of the methods map and am.", METHOD)] = None,
    weight: Annotated[float | None, flag("WEIGHT", "The weight of that prior.", METHOD)] = None,
    options: Annotated[list[str] | None, flag("NAME=VALUE", "Another option of the method.", METHOD, "--set")] = None,
    seed: Annotated[int, flag("N", "The seed of the random numbers.", METHOD, min=0)] = 0,
    stretch: Annotated[
        str, flag("NAME", "The colour scale: auto, linear, sqrt, log, asinh or squared.", PICTURE)
    ] = "auto",
    convolve: Annotated[float, flag("BEAMS", "Blur the picture by this fraction of the beam.", PICTURE)] = 0.0,
    colour_by: Annotated[
        str, flag("WHAT", "Colour the data points by wavelength or by night.", PICTURE)
    ] = "wavelength",
    workers: Annotated[int | None, flag("N", "Use N cores of this machine. [default: all]", WHERE)] = None,
    scheduler: flags.Scheduler = None,
) -> None:
    """Reconstruct an image from OIFITS files. The field, any stars and the noise come from the data unless given."""
    with _without_collecting():
        from distoi.api.image import image as make_image
        from distoi.api.sky_image import check_file
        from distoi.measurements.interface import Kind
        from distoi.methods.registry import choose

    # Every other flag has the name of the function's keyword.
    keywords = {name: value for name, value in command.params.items() if value not in (None, ())}
    keywords |= flags.selection_of(command.params)
    for name in ("files", "output", "options", "as_json", "epochs", "epochs_by", "movie", "astrometry"):
        keywords.pop(name, None)
    keywords |= {"epochs": epochs_by} if epochs_by is not None else {"epochs": True} if epochs else {}
    if movie and "epochs" not in keywords:
        raise InputError(f"{movie}: a movie needs epochs. Give --epochs too.")
    for path, ending in ((movie, ".gif"), (astrometry, ".csv")):
        if path:
            check_file(path, (ending,), ())
    keywords |= {name: _number_or_word(keywords[name]) for name in _NUMBERS_OR_WORDS if name in keywords}
    if further := dict(map(_setting, options or [])):
        if len(further) < len(options or []):
            note("--set gives one option twice, and only the last counts.")
        choose(method, further, Kind.OBSERVED)  # --set reaches only the method
    with contextlib.redirect_stdout(sys.stderr) if as_json else contextlib.nullcontext():
        found = make_image(files, output, **keywords | further)
        for path, save in ((movie, found.save_movie), (astrometry, found.save_astrometry)):
            if path:
                save(path)
                print(f"Wrote {path}")
    if as_json:
        print(json.dumps(found.summary(), indent=2))


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """The libraries' objects live to the end. Searching them for garbage took a sixth of a snapshot's time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: write NAME=VALUE, as in --set restarts=20.")
    try:
        return name.strip(), tomllib.loads(f"value = {value.lower()}")["value"]
    except tomllib.TOMLDecodeError:
        return name.strip(), value
