"""A ranking in words, for the end of a run and the top of the report."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from distoi.support.wording import counted, some
from distoi.sweep.design.axes import Design
from distoi.sweep.design.goal import Goal
from distoi.sweep.ranking.contest import Contest, goal_of, rankable
from distoi.sweep.ranking.rank import ALONE, BEHIND, TIE, UNRANKED, ranking
from distoi.sweep.store.trial_table import settings_text

_MOST_NAMED = 4


@dataclass(frozen=True)
class Answer:
    goal: Goal
    #: One sentence.
    headline: str
    #: As `rank` gives it.
    ranking: pd.DataFrame
    #: Where there are several: each problem's settings as words, and its sentence.
    by_problem: list[tuple[str, str]]
    #: What a reader should know before quoting it.
    caveats: list[str]

    @property
    def best_of_each_method(self) -> pd.DataFrame:
        return self.ranking.drop_duplicates("method")


def answer(results: xr.Dataset) -> Answer | None:
    """None where there is nothing to choose between."""
    if (goal := goal_of(results)).figure not in rankable(results) or not results[goal.figure].notnull().any():
        return None
    if len((contest := Contest.of(results, goal)).candidates) < 2:
        return None
    overall, problems = ranking(contest), contest.problems
    by_problem = []
    if varied := [name for name in problems if problems[name].nunique(dropna=False) > 1]:
        for _, rows in ranking(contest, varied).groupby(varied, dropna=False, sort=False):
            by_problem.append((settings_text(rows[varied][:1].to_dict("records")[0]), _sentence(rows)))
    return Answer(goal, _sentence(overall), overall, by_problem, _caveats(results, contest, overall))


def name_of(row: Any) -> str:
    """Of a row of a ranking."""
    return f"{row['method']} {row['settings']}".strip()


def _sentence(rows: pd.DataFrame) -> str:
    first, leading = rows.iloc[0], rows[~rows["verdict"].isin([BEHIND, UNRANKED])]
    if first["verdict"] in (ALONE, UNRANKED):
        return f"Only {name_of(first)} has the figure." if first["verdict"] == ALONE else "No method has the figure."
    if first["verdict"] != TIE:
        return f"{name_of(first)} wins."
    if len(methods := leading["method"].unique()) > 1:
        return f"No winner: {name_of(first)} leads, but is not clearly ahead of {some(methods[1:], _MOST_NAMED)}."
    tie = f"{first['settings']} leads, but is not clearly ahead of {len(leading) - 1:,} of its other settings."
    has_rivals = rows[rows["verdict"] != UNRANKED]["method"].nunique() > 1
    return f"{methods[0]} wins: {tie}" if has_rivals else f"No winner: {tie}"


def _caveats(results: xr.Dataset, contest: Contest, rows: pd.DataFrame) -> list[str]:
    variants, lines = Design.from_json(results.attrs["design"]).variants, []
    for method, own in rows[rows["verdict"] != UNRANKED].groupby("method", sort=False):
        if len(own) > 1:
            best, search = own.iloc[0], variants[method].search if method in variants else None
            line = f"The best of {len(own):,} settings of {method} may be flattered by the seeds that chose it."
            if not pd.isna(best["held_out"]):
                line += f" On seeds held out from the choice, the best scores {best['held_out']:.4g}."
                line += " The search itself saw them all." * bool(search and search.is_adaptive)
            lines.append(line)
    if contest.has_run.any(axis=(0, 1)).sum() == 1:
        told = "the intervals are over the problems" if len(contest.problems) > 1 else "no difference can be told"
        lines.append(f"With one seed, {told}.")
    if failed := int(rows["failed"].sum()):
        lines.append(f"{counted(failed, 'trial')} gave no {contest.goal.figure}. Each counts as the worst result.")
    if unranked := list(rows[rows["verdict"] == UNRANKED]["method"].unique()):
        lines.append(f"Not ranked, having no {contest.goal.figure}: {some(unranked)}.")
    return lines
