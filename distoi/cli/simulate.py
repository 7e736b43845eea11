"""`distoi simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from distoi.cli.flags import Band, Fov, Size, Target


def simulate(
    output: Annotated[Path, Option(metavar="FILE.oifits", help="The file to write.")],
    images: Annotated[
        list[str] | None,
        Argument(
            metavar="IMAGE...",
            help="A built-in model, spikes:K, an image file or a FITS cube. Several are observed one a night.",
        ),
    ] = None,
    like: Annotated[
        Path | None, Option(metavar="FILE.oifits", help="Take the coverage and the errors of this file.")
    ] = None,
    target: Target = None,
    fov: Fov = None,
    size: Size = "auto",
    noise: Annotated[
        float,
        Option(
            metavar="SCALE",
            min=0,
            max=1e6,
            help="A factor on the errors and the noise. 0 keeps the errors, and adds no noise.",
        ),
    ] = 1.0,
    seed: Annotated[int, Option(metavar="N", min=0, help="The seed of the random numbers.")] = 0,
    smearing: Annotated[bool, Option("--smearing", help="Average over each channel's EFF_BAND.")] = False,
    cube: Annotated[
        bool, Option("--cube", help="Take a file's CUBE, and write OI_VIS and OI_FLUX for any sky.")
    ] = False,
    visphi: Annotated[
        str,
        Option(
            metavar="KIND",
            help="Write OI_FLUX, and these phases in OI_VIS: differential, absolute or none.",
            show_default=False,
        ),
    ] = "auto",
    band: Band = None,
    nights: Annotated[str | None, Option(metavar="DAY,DAY,...", help="Repeat the coverage after so many days.")] = None,
    orbit: Annotated[
        str | None, Option(metavar="NAME=VALUE,...", help="Add a companion: period, semi_major_axis, flux and so on.")
    ] = None,
) -> None:
    """Write OIFITS observations of images, a cube or an orbit, with a built-in array or the coverage of a file."""
    import numpy as np

    from distoi.inference.settings import SkySettings
    from distoi.oifits.dates import night_starts
    from distoi.oifits.read import read_oifits
    from distoi.oifits.selection import Selection
    from distoi.oifits.write import to_hdus
    from distoi.rasters.files import FITS_ENDINGS, split_choice
    from distoi.rasters.on_sky import place_on_sky
    from distoi.rasters.true_cubes import true_cube
    from distoi.simulator.cubes import observe_cube
    from distoi.simulator.observing import STATION_POSITIONS, observe, simple_array
    from distoi.simulator.series import Binary, nights_in, observe_series, repeated
    from distoi.support.errors import InputError
    from distoi.support.output_files import check_output, refuse_to_replace_others, replacing
    from distoi.support.randomness import check_seed
    from distoi.support.wording import counted

    images, binary = images or [], None if orbit is None else Binary.from_text(orbit)
    if not (images or binary):
        raise InputError("there is nothing to observe. Name an image, as in `distoi simulate m51`, or give --orbit.")
    endings, paths = (".oifits", ".oifits.gz", *FITS_ENDINGS), [split_choice(Path(one))[0] for one in images]
    check_output(output, endings, [*paths, *filter(None, [like])])
    refuse_to_replace_others(output)
    check_seed(seed)
    first, name = (images[0], paths[0].stem) if images else ("--orbit", "binary")
    sky = SkySettings.parse({"size": size, "fov": fov or "auto"}, first)
    phases = Selection.parse({"visphi": visphi}, first).visphi
    wanted = sky.size if size.strip().isdecimal() or sky.size == "auto" else size
    cubes = [true_cube(one, wanted, Path(), cube) for one in images]
    is_series, planes = bool(binary or nights or len(images) > 1), next(filter(None, cubes), None)
    if is_series and (planes or cube or phases != "auto"):
        raise InputError(f"{first}: a sky that changes is simulated in one colour. Give single images, and no --cube.")
    placed = [planes.placed] if planes else [place_on_sky(one, wanted, Path()) for one in images]
    if like:
        coverage = read_oifits(like, target=target or "", band=";".join(band or []))
    elif band:
        raise InputError("--band chooses among the channels of a file. Give that as --like.")
    else:
        coverage = simple_array(name, wavelengths=planes.own_channels) if planes else simple_array(name)
    coverage.only_target()
    check_output(output, endings, coverage.files)
    widths = [one.field(None if sky.fov == "auto" else sky.fov, coverage.scales) for one in placed]
    if smearing and not coverage.column("bandwidth").any():
        raise InputError(f"{like}: gives no EFF_BAND, so there is nothing to smear by. Leave --smearing out.")
    pictures = [
        (one.source.image(seed), width / one.source.shape[1]) for one, width in zip(placed, widths, strict=True)
    ]
    if is_series:
        if nights or (len(images) > 1 and len(night_starts(coverage.column("mjd"))) == 1):
            coverage = repeated(coverage, nights_in(nights) if nights else range(len(images)))
        observed = observe_series(pictures, binary, coverage, noise, seed, smearing)
    elif planes:
        planes = planes.over(coverage.column("wavelength"), coverage.source)
        observed = observe_cube(
            planes.planes, planes.wavelengths, pictures[0][1], coverage, noise, seed, smearing, phases
        )
    elif cube or phases != "auto":
        (pixels, pixel), middle = pictures[0], np.array([coverage.middle_wavelength])
        observed = observe_cube(pixels[None], middle, pixel, coverage, noise, seed, smearing, phases)
    else:
        observed = observe(*pictures[0], coverage, noise, seed, smearing)
    with replacing(output) as partial:
        to_hdus(observed, None if like else STATION_POSITIONS).writeto(partial)
    further = f", with {len(observed.visphi):,} baseline phases and the spectrum," * bool(len(observed.spectrum))
    further += f" on {counted(len(night_starts(observed.column('mjd'))), 'night')}" * is_series
    seen = "a field of {:.4g} mas with {}×{} pixels".format(widths[0], *pictures[0][0].shape) if images else "a binary"
    print(f"Wrote {output}: {len(observed.vis2):,} V² and {len(observed.t3):,} closure phases{further} of {seen}")
