"""Commands that turn a store into something to look at or pass on."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from distoi.cli.flags import Relative, Store
from distoi.support.errors import InputError


def report(
    store: Store,
    output: Annotated[
        Path | None, Option(metavar="REPORT.html", help="The page to write. [default: beside the store]")
    ] = None,
    threshold: Annotated[float, Option(metavar="DB", help="The SNR above which a trial counts as a success.")] = 10.0,
) -> None:
    """Write one self-contained HTML page about a sweep, finished or not."""
    from distoi.report.page import render
    from distoi.support.location import Location
    from distoi.support.output_files import check_output, refuse_to_replace_others, replacing
    from distoi.sweep.status import open_whole

    results = open_whole(place := Location(store))
    output = output or Path(place.path if place.is_local else Path(place.path).name).with_suffix(".html")
    check_output(output, (".html", ".htm"))
    refuse_to_replace_others(output)
    with replacing(output) as partial:
        partial.write_text(render(results, threshold), "utf-8")
    print(f"Wrote {output}")


def merge(
    stores: Annotated[list[str], Argument(metavar="STORE...", help="Two or more result stores.")],
    output: Annotated[str, Option(metavar="STORE", help="The store to write, which may be one of them.")],
) -> None:
    """Join the stores of several people or machines into one."""
    from distoi.sweep.merge import merge as merge_stores
    from distoi.sweep.status import count_trials

    counts = count_trials(merge_stores(stores, output=output))
    print(f"Wrote {output}: " + ", ".join(f"{counts[name]:,} {name}" for name in ("done", "failed", "pending")))


def export(
    store: Store,
    output: Annotated[Path, Option(metavar="FILE", help="The file to write, ending in .csv, .nc or .fits.")],
    relative: Relative = False,
) -> None:
    """Write a sweep's results as a tidy table, as netCDF, or as FITS images."""
    from distoi.report.export import WRITERS, write_fits
    from distoi.support.location import Location
    from distoi.support.output_files import check_output, refuse_to_replace_others, replacing
    from distoi.sweep.status import open_whole

    check_output(output, tuple(WRITERS))
    refuse_to_replace_others(output)
    if relative and output.suffix.lower() != ".fits":
        raise InputError(f"{output}: --relative is for FITS images. Leave it out.")
    results = open_whole(Location(store))
    with replacing(output) as partial:
        if relative:
            write_fits(results, partial, relative)
        else:
            WRITERS[partial.suffix.lower()](results, partial)
    print(f"Wrote {output}")
