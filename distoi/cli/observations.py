"""Commands on OIFITS files."""

import contextlib
import json
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from distoi.cli.sweeps import AsJson, Scheduler
from distoi.support.errors import InputError

Files = Annotated[list[Path], Argument(metavar="FILE.oifits...", help="OIFITS files, read as one data set.")]
Target = Annotated[str, Option(metavar="NAME", help="The target. Names joined by commas count as one object.")]
Instrument = Annotated[str, Option(metavar="NAME", help="INSNAMEs, joined by commas; * matches any text.")]
Band = Annotated[str, Option(metavar="LOW..HIGH", help="Wavelengths in microns.")]
Dates = Annotated[str, Option(metavar="FIRST..LAST", help="Days, as in 2019-06-01, or MJDs.")]
Baselines = Annotated[str, Option(metavar="LOW..HIGH", help="Baseline lengths in metres.")]
Dropped = Annotated[str, Option(metavar="A-B,...", help="Leave out these baselines, and their triangles.")]
Size = Annotated[str, Option(metavar="PIXELS", help="Pixels a side, or ROWSxCOLUMNS.", show_default=False)]
Fov = Annotated[float | None, Option(metavar="MAS", help="The field's width.")]
Seed = Annotated[int, Option(metavar="N", min=0, help="Of the random numbers.")]

_FITS = (".fits", ".fit", ".fts", ".fits.gz")
_KINDS = {"vis2": "V²", "t3phi": "closure phases", "t3amp": "triple amplitudes"}


def _given(names: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """The command's arguments that are settings of these names."""
    return {name: arguments[name] for name in names if arguments.get(name) is not None}


def inspect(
    files: Files,
    as_json: AsJson = False,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the (u, v) coverage.")] = None,
    target: Target = "",
    instrument: Instrument = "",
    band: Band = "",
    dates: Dates = "",
    baselines: Baselines = "",
    drop_baselines: Dropped = "",
) -> None:
    """Show what OIFITS files hold, and which points are usable."""
    arguments = dict(locals())
    from distoi.sky.oifits.read import read_oifits
    from distoi.sky.selection import Selection

    data = read_oifits(files, **_given(Selection.model_fields, arguments))
    summary = data.summary()
    print(json.dumps(summary, indent=2) if as_json else _describe(data.source, summary))
    if plot:
        from distoi.report.sky_figure import coverage_figure
        from distoi.support.output_files import check_output, replacing

        check_output(plot, (".png",), files)
        with replacing(plot) as partial:
            coverage_figure(data).savefig(partial, metadata={"Software": "distoi"})


def _describe(source: str, summary: dict[str, Any]) -> str:
    lines = [f"{source}: usable are " + ", ".join(f"{summary[kind]:,} {name}" for kind, name in _KINDS.items())]
    for kind, reasons in summary["dropped"].items():
        lines += [f"  dropped {count:,} {_KINDS[kind]}: {reason}" for reason, count in reasons.items()]
    for heading in ("targets", "instruments"):
        lines += [f"{heading.capitalize()}:"] * bool(summary[heading])
        for entry in summary[heading]:
            low, high = entry["band_um"]
            lines.append(
                f"  {entry['name']}: {entry['vis2']:,} V², {entry['t3phi']:,} phases, {low:.3f} to {high:.3f} µm"
            )
    if summary["mjd"]:
        first, last = summary["mjd"]
        lines.append(f"MJD {first:.2f} to {last:.2f}, stations {', '.join(summary['stations'])}")
    if summary["resolution_mas"]:
        lines.append(
            f"Resolution λ/2B: {summary['resolution_mas']:.3g} mas. "
            f"Largest scale λ/B: {summary['largest_scale_mas']:.3g} mas."
        )
    return "\n".join(lines)


def image(
    files: Files,
    output: Annotated[Path, Option(metavar="IMAGE.fits", help="The image. A PNG goes beside it.")],
    size: Size = "auto",
    fov: Fov = None,
    pixel: Annotated[float | None, Option(metavar="MAS", help="A pixel's width.")] = None,
    method: Annotated[str, Option(metavar="NAME", help="auto, map or am.")] = "auto",
    prior: Annotated[str | None, Option(metavar="NAME", help="For map and am.")] = None,
    weight: Annotated[float | None, Option(help="Of the prior, for map and am.")] = None,
    options: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Another option of the method.")
    ] = None,
    free_flux: Annotated[bool, Option("--free-flux", help="Fit the total flux.")] = False,
    star_flux: Annotated[float, Option(metavar="SHARE", help="Of an unresolved central star.")] = 0.0,
    star_index: Annotated[float, Option(metavar="POWER", help="Star / image goes as wavelength to this.")] = -4.0,
    t3amp: Annotated[bool, Option("--t3amp", help="Fit the triple amplitudes too.")] = False,
    bootstrap: Annotated[int, Option(metavar="K", min=0, help="Add maps from K resamplings.")] = 0,
    target: Target = "",
    instrument: Instrument = "",
    band: Band = "",
    dates: Dates = "",
    baselines: Baselines = "",
    drop_baselines: Dropped = "",
    vis2_floor: Annotated[float, Option(metavar="ERROR", help="The least error of a V².")] = 0.0,
    vis2_relative_floor: Annotated[float, Option(metavar="SHARE", help="The same, relative to the V².")] = 0.0,
    t3phi_floor: Annotated[float, Option(metavar="DEGREES", help="The least error of a closure phase.")] = 0.0,
    seed: Seed = 0,
    scheduler: Scheduler = None,
) -> None:
    """Reconstruct an image from OIFITS files. The field and the pixels are chosen from the data unless given."""
    arguments = dict(locals())
    from distoi.fitting.validation import MOST_RESAMPLINGS
    from distoi.imaging.pipeline import image_sky
    from distoi.report.sky_figure import sky_figure
    from distoi.report.sky_fits import sky_hdus
    from distoi.sky.likelihood import Sky
    from distoi.sky.oifits.read import read_oifits
    from distoi.sky.selection import Selection
    from distoi.support.output_files import check_output, refuse_to_replace_others, replacing

    check_output(output, _FITS, files)
    picture = output.with_name(output.name.removesuffix(".gz")).with_suffix(".png")
    refuse_to_replace_others(output)
    refuse_to_replace_others(picture)
    if method.lower() == "auto" and (prior or weight is not None):
        raise InputError("auto chooses the prior and its weight itself. To set them, add --method map.")
    if bootstrap == 1 or bootstrap > MOST_RESAMPLINGS:
        raise InputError(f"--bootstrap {bootstrap} is not valid: give 2 to {MOST_RESAMPLINGS:,} resamplings.")
    selection = _given(Selection.model_fields, arguments)
    observations = read_oifits(files, **selection)
    sky = Sky.parse(_given(Sky.model_fields, arguments), observations.source)
    given = _given(("prior", "weight"), arguments) | dict(map(_setting, options or []))
    with _surroundings(seed, scheduler) as (context, stage):
        found = image_sky(observations, sky, method.lower(), given, bootstrap, context, stage)

    with replacing(output) as partial:
        sky_hdus(found, selection).writeto(partial, output_verify="silentfix")
    with replacing(picture) as partial:
        sky_figure(found).savefig(partial, dpi=110, metadata={"Software": "distoi"})
    if "chosen_prior" in (details := found.result.details):
        print(f"Chosen: prior {details['chosen_prior']}, weight {details['chosen_weight']:.3g}")
    fits = [
        f"{name} {found.scores[f'chi2_{kind}']:.2f}" for kind, name in _KINDS.items() if f"chi2_{kind}" in found.scores
    ]
    print(f"χ²/N: {', '.join(fits)}" + f"; total flux {found.scores['flux']:.3f}" * free_flux)
    print(*found.warnings(), f"Wrote {output} and {picture}", sep="\n")


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: write NAME=VALUE, as in --set restarts=20.")
    try:
        return name.strip(), tomllib.loads(f"value = {value.lower()}")["value"]
    except tomllib.TOMLDecodeError:
        return name.strip(), value


@contextlib.contextmanager
def _surroundings(seed: int, scheduler: str | None) -> Iterator[tuple[Any, Callable[[str], None]]]:
    """A solve's context, on all cores or on a cluster, and a line for each stage with a spinner below."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
    from threadpoolctl import threadpool_limits

    from distoi.fitting.context import Context
    from distoi.support.cores import core_count

    with contextlib.ExitStack() as stack:
        client = None
        if scheduler:
            from distoi.sweep.cluster.connection import checked_client

            client = stack.enter_context(checked_client(scheduler))
        stack.enter_context(threadpool_limits(1))
        columns, console = (SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.completed:,.0f} steps")), Console()
        display = stack.enter_context(Progress(*columns, transient=True, disable=not console.is_terminal))
        task = display.add_task("", total=None)
        context = Context(seed, lambda *_: display.advance(task, 10), client=client, threads=core_count())
        yield context, lambda text: print(text, flush=True)


def simulate(
    image: Annotated[str, Argument(metavar="IMAGE", help="A built-in model, spikes:K, or an image file.")],
    output: Annotated[Path, Option(metavar="FILE.oifits", help="The observations.")],
    like: Annotated[Path | None, Option(metavar="FILE.oifits", help="Take its coverage and errors.")] = None,
    target: Target = "",
    fov: Fov = None,
    size: Size = "auto",
    noise: Annotated[float, Option(metavar="SCALE", min=0, max=1e6, help="Of the errors; 0 adds no noise.")] = 1.0,
    seed: Seed = 0,
) -> None:
    """Write OIFITS observations of an image, with a simple built-in array or the coverage of a file."""
    from distoi.images.on_sky import load_on_sky
    from distoi.sky.likelihood import Sky
    from distoi.sky.oifits.read import read_oifits
    from distoi.sky.oifits.write import to_hdus
    from distoi.sky.simulation import STATION_POSITIONS, observe, simple_array
    from distoi.support.output_files import check_output, refuse_to_replace_others, replacing

    check_output(output, (".oifits", ".oifits.gz", *_FITS), [Path(image), *filter(None, [like])])
    refuse_to_replace_others(output)
    sky = Sky.parse(_given(("size", "fov"), locals()), image)
    pixels, own_fov = load_on_sky(image, sky.size, seed)
    coverage = read_oifits(like, target=target) if like else simple_array(Path(image).stem)
    coverage.only_target()
    width = fov or own_fov or float(f"{5 * coverage.scales[0]:.2g}")
    if width / pixels.shape[1] > 100 * coverage.scales[1]:
        raise InputError(f"{image}: a field of {width:.3g} mas is far beyond what this array sees. Give --fov.")
    observed = observe(pixels, width / pixels.shape[1], coverage, noise, seed)
    with replacing(output) as partial:
        to_hdus(observed, None if like else STATION_POSITIONS).writeto(partial)
    print(
        f"Wrote {output}: {len(observed.vis2):,} V² and {len(observed.t3):,} closure phases of a {width:.4g} mas field"
    )
