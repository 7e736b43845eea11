"""`distoi inspect`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from distoi.cli.flags import AsJson, Band, Baselines, Dates, Dropped, Files, Instrument, Target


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
    from distoi.sky.oifits.read import read_oifits

    data = read_oifits(
        files,
        target=target,
        instrument=instrument,
        band=band,
        dates=dates,
        baselines=baselines,
        drop_baselines=drop_baselines,
    )
    summary = data.summary()
    print(json.dumps(summary, indent=2) if as_json else _describe(data.source, summary))
    if plot:
        from distoi.report.sky_figure import coverage_figure
        from distoi.support.output_files import check_output, replacing

        check_output(plot, (".png",), files)
        with replacing(plot) as partial:
            coverage_figure(data).savefig(partial, metadata={"Software": "distoi"})


def _describe(source: str, summary: dict[str, Any]) -> str:
    from distoi.sky.observations import KIND_NAMES

    lines = [f"{source}: usable are " + ", ".join(f"{summary[kind]:,} {name}" for kind, name in KIND_NAMES.items())]
    for kind, reasons in summary["dropped"].items():
        lines += [f"  dropped {count:,} {KIND_NAMES[kind]}: {reason}" for reason, count in reasons.items()]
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
