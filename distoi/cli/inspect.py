"""`distoi inspect`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from distoi.cli.flags import (
    AsJson,
    Band,
    Baselines,
    Dates,
    Dropped,
    Files,
    Instrument,
    Target,
    Visamp,
    Visphi,
    selection_of,
)
from distoi.support.wording import counted, some

_MOST_NIGHTS = 40


def inspect(
    command: Context,
    files: Files,
    as_json: AsJson = False,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the coverage, the V² and the phases.")] = None,
    target: Target = None,
    instrument: Instrument = None,
    band: Band = None,
    dates: Dates = None,
    baselines: Baselines = None,
    drop_baselines: Dropped = None,
    visamp: Visamp = None,
    visphi: Visphi = None,
) -> None:
    """Show what OIFITS files hold, which points are usable, and what is doubtful in them."""
    from distoi.oifits.read import read_quietly, tell, tell_left_out
    from distoi.oifits.summary import describe_use
    from distoi.support.output_files import check_output, refuse_to_replace_others, replacing

    data = read_quietly(files, selection_of(command.params))
    if plot:
        check_output(plot, (".png",), data.files)
        refuse_to_replace_others(plot)
    summary = data.summary()
    if as_json:
        print(json.dumps(summary, indent=2))
        tell_left_out(data)
    else:
        print(describe_use(data), *_details(summary), sep="\n")
    tell(data, uses_all=True)
    if plot:
        from distoi.report.data_figure import data_figure

        with replacing(plot) as partial:
            data_figure(data).savefig(partial, metadata={"Software": "distoi"})


def _details(summary: dict[str, Any]) -> list[str]:
    lines = [f"Typical errors: {errors}"] if (errors := _errors(summary)) else []
    for heading in ("targets", "instruments"):
        lines += [f"{heading.capitalize()}:"] * bool(summary[heading])
        for entry in summary[heading]:
            low, high = entry["band_um"]
            lines.append(f"  {entry['name']}: {_counts(entry)}, {low:.3f} to {high:.3f} µm; {_errors(entry)}")
    nights = summary["nights"]
    lines += [f"{counted(len(nights), 'night').capitalize()}, by the UTC date of the first point:"] * bool(nights)
    for night in nights[:_MOST_NIGHTS]:
        first, last = night["mjd"]
        lines.append(f"  {night['date']}, MJD {first:.2f} to {last:.2f}: {_counts(night)}; {_errors(night)}")
    lines += [f"  ... and {len(nights) - _MOST_NIGHTS} more, which --json lists"] * (len(nights) > _MOST_NIGHTS)
    lines += [f"Stations: {', '.join(summary['stations'])}"] * bool(summary["stations"])
    if unread := summary["unread_columns"]:
        lines += ["Present and not used:", *(f"  {name}: {some(columns, 12)}" for name, columns in unread.items())]
    if summary["resolution_mas"]:
        lines.append(
            f"Resolution λ/2B: {summary['resolution_mas']:.3g} mas. "
            f"Largest scale λ/B: {summary['largest_scale_mas']:.3g} mas."
        )
    return lines


def _counts(entry: dict[str, Any]) -> str:
    return f"{entry['vis2']:,} V², {entry['t3phi']:,} phases"


def _errors(entry: dict[str, Any]) -> str:
    forms = {"vis2_error": "V² ± {:.2g}", "t3phi_error": "phases ± {:.3g}°"}
    return ", ".join(form.format(entry[key]) for key, form in forms.items() if entry[key] is not None)
