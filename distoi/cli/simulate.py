"""`distoi simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from distoi.cli.flags import Fov, Size, Target


def simulate(
    image: Annotated[str, Argument(metavar="IMAGE", help="A built-in model, spikes:K, or an image file.")],
    output: Annotated[Path, Option(metavar="FILE.oifits", help="The observations.")],
    like: Annotated[Path | None, Option(metavar="FILE.oifits", help="Take its coverage and errors.")] = None,
    target: Target = None,
    fov: Fov = None,
    size: Size = "auto",
    noise: Annotated[float, Option(metavar="SCALE", min=0, max=1e6, help="Of the errors; 0 adds no noise.")] = 1.0,
    seed: Annotated[int, Option(metavar="N", min=0, help="Of the random numbers.")] = 0,
    smearing: Annotated[bool, Option("--smearing", help="Average over each channel's EFF_BAND.")] = False,
) -> None:
    """Write OIFITS observations of an image, with a simple built-in array or the coverage of a file."""
    from distoi.images.files import FITS_ENDINGS, split_choice
    from distoi.images.on_sky import place_on_sky
    from distoi.sky.oifits.read import read_oifits
    from distoi.sky.oifits.write import to_hdus
    from distoi.sky.settings import SkySettings
    from distoi.sky.simulation import STATION_POSITIONS, observe, simple_array
    from distoi.support.errors import InputError
    from distoi.support.output_files import check_output, refuse_to_replace_others, replacing
    from distoi.support.randomness import check_seed

    endings = (".oifits", ".oifits.gz", *FITS_ENDINGS)
    check_output(output, endings, [split_choice(Path(image))[0], *filter(None, [like])])
    refuse_to_replace_others(output)
    check_seed(seed)
    sky = SkySettings.parse({"size": size, "fov": fov or "auto"}, image)
    placed = place_on_sky(image, sky.size if size.strip().isdecimal() or sky.size == "auto" else size, Path())
    pixels = placed.source.image(seed)
    coverage = read_oifits(like, target=target or "") if like else simple_array(Path(image).stem)
    coverage.only_target()
    check_output(output, endings, coverage.files)
    width = placed.field(None if sky.fov == "auto" else sky.fov, coverage.scales)
    if smearing and not coverage.column("bandwidth").any():
        raise InputError(f"{like}: gives no EFF_BAND, so there is nothing to smear by. Leave --smearing out.")
    observed = observe(pixels, width / pixels.shape[1], coverage, noise, seed, smearing)
    with replacing(output) as partial:
        to_hdus(observed, None if like else STATION_POSITIONS).writeto(partial)
    print(
        f"Wrote {output}: {len(observed.vis2):,} V² and {len(observed.t3):,} closure phases "
        f"of a {width:.4g} mas field, with {pixels.shape[0]}×{pixels.shape[1]} pixels"
    )
