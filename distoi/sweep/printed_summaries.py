"""What is printed about a run: its plan, its status, and the table of its results."""

import json
import math
from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from distoi.rasters.sources import display_name
from distoi.support.wording import counted, describe_bytes
from distoi.sweep.design.axes import Value
from distoi.sweep.design.plan import Plan
from distoi.sweep.design.problem_files import JOINER, TARGET_MARK
from distoi.sweep.design.search import POINT
from distoi.sweep.progress import Progress, describe_addresses
from distoi.sweep.ranking.answer import Answer
from distoi.sweep.store import schema
from distoi.sweep.store.labels import design_of
from distoi.sweep.store.trial_table import settings_text, trial_table

_MOST_ROWS = 60
_MOST_CAUSES, _MOST_PROBLEMS = 10, 12
_SCORES = ["validation", "chi2_vis2", "chi2_t3phi"]


def describe_plan(plan: Plan, limit: float | None) -> str:
    """`limit` is a worker's memory, if it is known."""
    lines = [f"{plan.sweep.path}: {counted(plan.total, 'trial')}"]
    lines += [f"  {name} ({len(values):,}): {some_values(name, values)}" for name, values in plan.design.axes.items()]
    for label in plan.design.variants:
        costs = [case.cost(limit or math.inf) for case in plan.cases if case.label == label]
        for spread in (False, True):
            if chosen := [cost for cost in costs if bool(cost.scratch) == spread]:
                count = len(chosen) * len(plan.design.variants[label].seeds)
                memory = describe_bytes(max(cost.memory for cost in chosen))
                scratch = describe_bytes(max(cost.scratch for cost in chosen))
                if spread:
                    needs = f"zarr engine, {scratch} of scratch space and {memory} of memory a worker"
                else:
                    engine = "memory engine, " if "engine" in plan.design.variants[label].settings.values else ""
                    needs = f"{engine}up to {memory} of memory each"
                lines.append(f"  {label}: {counted(count, 'trial')}, {needs}")
        if search := plan.design.variants[label].search:
            lines.append(f"    searched for {search.goal}: {search}")
    if limit is not None:
        lines += [f"  {case.values['data']} will fail: {why}" for case in plan.cases if (why := case.shortage(limit))]
    else:
        lines.append("  The workers' memory is not known before connecting, so no limit was assumed.")
    return "\n".join(lines)


def some_values(name: str, values: Sequence[Value]) -> str:
    shown = values if len(values) <= 8 else [*values[:3], "...", values[-1]]
    return ", ".join(display_name(str(value)) if name == "image" else str(value) for value in shown)


def ranked_rows(found: Answer) -> list[dict[str, str]]:
    """Each method at its best settings, as text."""
    rows = []
    for row in found.best_of_each_method.to_dict("records"):
        interval = "" if math.isnan(row["low"]) else f" ({row['low']:+.3g} to {row['high']:+.3g})"
        difference = "" if row["rank"] == 1 or math.isnan(row["difference"]) else f"{row['difference']:+.3g}{interval}"
        failed = f"{row['failed']:,} of {row['trials']:,}" * bool(row["failed"])
        said = {"score": f"{row['score']:.4g}".replace("nan", "-"), "difference": difference, "verdict": row["verdict"]}
        rows.append({"method": row["method"], "settings": row["settings"], **said, "failed": failed})
    return rows


def describe_answer(found: Answer) -> str:
    rows = [["", "best settings", found.goal.figure, "against the first", "", "failed"]]
    rows += [list(row.values()) for row in ranked_rows(found)]
    rows = [list(row) for row in zip(*(column for column in zip(*rows, strict=True) if any(column[1:])), strict=True)]
    lines = [f"Ranked by {found.goal}. {found.headline}", _aligned(rows), *found.caveats]
    if found.by_problem:
        lines += ["", _aligned([["For each problem", ""], *map(list, found.by_problem[:_MOST_PROBLEMS])])]
    if (more := len(found.by_problem) - _MOST_PROBLEMS) > 0:
        lines.append(f'... and {more:,} more, in distoi.rank(results, by="problem")')
    return "\n".join(lines)


def describe_results(results: xr.Dataset, found: Answer | None = None) -> str:
    """With the answer, a search shows only its best point."""
    shown = [
        name
        for name in (
            "status",
            "snr",
            "snr_at_best_shift",
            "blur",
            "coverage",
            "error_ratio",
            "verdict",
            "components",
            *_SCORES,
        )
        if name in results
    ]
    done = trial_table(results[shown], results["status"].values == schema.DONE)
    if done.empty:
        return "No trial has succeeded."
    design = design_of(results)
    for row in found.best_of_each_method.to_dict("records") if found else ():
        if design.variants[row["method"]].search:
            done = done[(done["method"] != row["method"]) | (done[POINT] == row[POINT])]
    axes = list(design.axes)
    return _observed_table(done, axes) if "data" in axes else _simulated_table(done, axes)


def _simulated_table(done: pd.DataFrame, axes: list[str]) -> str:
    across = next(name for name in ("ratio", "noise", "fov", "like") if name in axes)
    others = [name for name in axes if name not in ("image", across, "seed", "method")]
    columns = sorted(done[across].unique(), key=lambda value: (isinstance(value, str), value))
    heads = [
        f"{'M/N' if across == 'ratio' else across} = {value:{'' if isinstance(value, str) else 'g'}}"
        for value in columns
    ]
    rows, on_grid = [["image", "method", *heads]], "ratio" in axes
    named = [name for name in others if name != "like" or done["like"].nunique() > 1]
    for (image, method, *_), group in done.groupby(["image", "method", *others], dropna=False, sort=False):
        label = f"{method} {settings_text(group[named].iloc[0].to_dict())}".strip()
        label += " *" * bool(on_grid and group["snr_at_best_shift"].iloc[0] == 1)
        rows.append([display_name(image), label, *(_spread(group["snr"][group[across] == at]) for at in columns)])
    note = ""
    if not on_grid:
        widths = dict.fromkeys(f"{width:.3g}" for width in (done["blur"].min(), done["blur"].max()))
        note = f"\nAt the best shift, after a blur of {' to '.join(widths)} mas."
        if "coverage" in done and done["coverage"].notna().any():
            note += (
                f"\nError maps: the truth is within 2 sd on {done['coverage'].mean():.0%} of the bright pixels "
                f"(at worst {done['coverage'].min():.0%}), and sd / error is {done['error_ratio'].median():.2g}."
            )
    elif done["snr_at_best_shift"].max() == 1:
        note = "\n* At the best shift, since closure data do not fix the position."
    return f"SNR in dB, mean ± sd over seeds\n{_aligned(rows)}{note}"


def _observed_table(done: pd.DataFrame, axes: list[str]) -> str:
    others = [name for name in axes if name not in ("seed", "bootstrap")]
    unresampled = done[done["bootstrap"] == 0] if "bootstrap" in axes else done
    groups = unresampled.groupby(others, dropna=False, sort=False)
    # The components do not depend on the seed, and the verdict seldom does.
    judged = [name for name in ("verdict", "components") if name in done]
    medians = groups.agg(dict.fromkeys(_SCORES, "median") | dict.fromkeys(judged, "first")).reset_index()
    rows = [["settings", "validation", "χ²/N V²", "χ²/N phase", *judged]]
    for row in medians.sort_values(["data", "validation"]).to_dict("records"):
        scores = [f"{row[name]:.3g}".replace("nan", "-") for name in _SCORES]
        verdict = [row["verdict"], ", ".join(map(_briefly, json.loads(row["components"] or "[]")))] if judged else []
        named = {name: row[name] for name in others} | {"data": _short_name(row["data"])}
        rows.append([settings_text(named), *scores, *verdict])
    return f"Medians over seeds, with each data set's best validation score first\n{_aligned(rows)}"


def _short_name(files: str) -> str:
    first, *rest = files.split(JOINER)
    return (
        files
        if len(rest) < 2
        else f"{first} and {len(rest)} more{''.join(files.rpartition(TARGET_MARK)[1:]) * (TARGET_MARK in files)}"
    )


def _briefly(part: dict[str, Any]) -> str:
    said = [part["kind"], part["flux"] and f"{100 * part['flux']:.3g} %"]
    said.append(
        f"at {part['separation']:.3g} mas"
        if part["separation"]
        else part["diameter"] and f"of {part['diameter']:.3g} mas"
    )
    return " ".join(filter(None, said))


def _spread(values: pd.Series) -> str:
    if len(values) < 2:
        return "".join(f"{value:.1f}" for value in values) or "-"
    return f"{values.mean():.1f} ± {values.std():.1f}"


def _aligned(rows: list[list[str]]) -> str:
    shown = rows[: _MOST_ROWS + 1]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in shown]
    return "\n".join(lines + ([f"... and {len(rows) - len(shown)} more rows"] if len(rows) > len(shown) else []))


def describe_status(status: dict[str, Any]) -> str:
    reason, _, log = status["reason"].partition("\n")
    state = {
        "running": f"running on {counted(status['workers'] or 0, 'worker')}",
        "stopped": f"stopped ({reason}). Submit again to go on",
        "died": "the run died without finishing. Submit again to go on",
        "finished": "finished",
        "none": "not running",
    }[status["state"]]
    shown = {name: status[name] for name in ("total", "done", "failed", "rate", "seconds_left", "activity")}
    lines = [state, f"{Progress(**shown).describe()}, {status['pending']:,} pending"]
    lines += describe_addresses(status["dashboard"], status["page"])
    return "\n".join(filter(None, [*lines, log, describe_failures(status["failures"])]))


def describe_failures(causes: list[dict[str, object]]) -> str:
    lines = [
        f"  {cause['count']} × {cause['error']}".replace("\n", "\n  ") + f"\n    such as {cause['example']}"
        for cause in causes[:_MOST_CAUSES]
    ]
    lines += [f"  ... and {len(causes) - _MOST_CAUSES} more causes"] if len(causes) > _MOST_CAUSES else []
    return "\n".join(["Failures, which the next submit retries:", *lines]) if causes else ""
