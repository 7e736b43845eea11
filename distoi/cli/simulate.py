"""`distoi simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from distoi.cli.flags import Band, Fov, Size, Target


def simulate(
    image: Annotated[str, Argument(metavar="IMAGE", help="A built-in model, spikes:K, an image file or a FITS cube.")],
    output: Annotated[Path, Option(metavar="FILE.oifits", help="The observations.")],
    like: Annotated[Path | None, Option(metavar="FILE.oifits", help="Take its coverage and errors.")] = None,
    target: Target = None,
    fov: Fov = None,
    size: Size = "auto",
    noise: Annotated[float, Option(metavar="SCALE", min=0, max=1e6, help="Of the errors; 0 adds no noise.")] = 1.0,
    seed: Annotated[int, Option(metavar="N", min=0, help="Of the random numbers.")] = 0,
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
) -> None:
    """Write OIFITS observations of an image or a cube, with a simple built-in array or the coverage of a file."""
    import numpy as np

    from distoi.inference.settings import SkySettings
    from distoi.oifits.read import read_oifits
    from distoi.oifits.selection import Selection
    from distoi.oifits.write import to_hdus
    from distoi.rasters.files import FITS_ENDINGS, split_choice
    from distoi.rasters.on_sky import place_on_sky
    from distoi.rasters.true_cubes import true_cube
    from distoi.simulator.cubes import observe_cube
    from distoi.simulator.observing import STATION_POSITIONS, observe, simple_array
    from distoi.support.errors import InputError
    from distoi.support.output_files import check_output, refuse_to_replace_others, replacing
    from distoi.support.randomness import check_seed

    endings = (".oifits", ".oifits.gz", *FITS_ENDINGS)
    check_output(output, endings, [split_choice(Path(image))[0], *filter(None, [like])])
    refuse_to_replace_others(output)
    check_seed(seed)
    sky = SkySettings.parse({"size": size, "fov": fov or "auto"}, image)
    phases = Selection.parse({"visphi": visphi}, image).visphi
    wanted = sky.size if size.strip().isdecimal() or sky.size == "auto" else size
    planes = true_cube(image, wanted, Path(), cube)
    placed = planes.placed if planes else place_on_sky(image, wanted, Path())
    pixels, name = placed.source.image(seed), split_choice(Path(image))[0].stem
    if like:
        coverage = read_oifits(like, target=target or "", band=";".join(band or []))
    elif band:
        raise InputError("--band chooses among the channels of a file. Give that as --like.")
    else:
        coverage = simple_array(name, wavelengths=planes.own_channels) if planes else simple_array(name)
    coverage.only_target()
    check_output(output, endings, coverage.files)
    width = placed.field(None if sky.fov == "auto" else sky.fov, coverage.scales)
    if smearing and not coverage.column("bandwidth").any():
        raise InputError(f"{like}: gives no EFF_BAND, so there is nothing to smear by. Leave --smearing out.")
    pixel = width / pixels.shape[1]
    if planes:
        planes = planes.over(coverage.column("wavelength"), coverage.source)
        observed = observe_cube(planes.planes, planes.wavelengths, pixel, coverage, noise, seed, smearing, phases)
    elif cube or phases != "auto":
        middle = np.array([coverage.middle_wavelength])
        observed = observe_cube(pixels[None], middle, pixel, coverage, noise, seed, smearing, phases)
    else:
        observed = observe(pixels, pixel, coverage, noise, seed, smearing)
    with replacing(output) as partial:
        to_hdus(observed, None if like else STATION_POSITIONS).writeto(partial)
    further = f", with {len(observed.visphi):,} baseline phases and the spectrum," * bool(len(observed.spectrum))
    print(
        f"Wrote {output}: {len(observed.vis2):,} V² and {len(observed.t3):,} closure phases{further} "
        f"of a {width:.4g} mas field, with {pixels.shape[0]}×{pixels.shape[1]} pixels"
    )
