"""The ranking as a table."""

import os
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from distoi.support.errors import InputError
from distoi.support.wording import suggest
from distoi.sweep.ranking.contest import Contest, goal_of
from distoi.sweep.ranking.standings import held_out_score, standings, with_failures_counted
from distoi.sweep.store.reader import open_results
from distoi.sweep.store.trial_table import settings_text

WINNER, TIE, BEHIND, ALONE, UNRANKED = "winner", "tie", "behind", "alone", "unranked"


def rank(
    results: xr.Dataset | str | os.PathLike[str],
    goal: str | None = None,
    *,
    direction: str | None = None,
    by: str | Sequence[str] = (),
) -> pd.DataFrame:
    """Rank a sweep's methods and their settings, and say how sure the order is.

    :doc:`/guides/searches` explains the statistics.

    Parameters
    ----------
    results : xarray.Dataset or path-like
        A sweep's results, whole or after ``.sel``, or the path of their store.
    goal : str, optional
        The variable to rank by, which may be any number that is stored for each trial. By default it is the goal of
        the sweep's first search, or else the first of ``snr``, ``validation`` and ``chi2`` that the results have.
    direction : {"raise", "lower"}, optional
        Whether high or low values are better. By default a search's goal keeps its direction. Otherwise misfits,
        counts and times should be low, and all else high.
    by : str or list of str, optional
        Settings of the problems, such as ``"image"``, to rank within each of their values. A problem is one
        combination of the settings under ``[sweep]``, and ``"problem"`` stands for all of those.

    Returns
    -------
    pandas.DataFrame
        A row for each method at each of its settings, best first, with these columns.

        ``rank``, ``method``, ``settings``
            The row's place, its method, and its settings as text. Each setting also has a column of its own.
        ``verdict``
            ``"winner"`` if the row is ahead of every other. Otherwise it is a ``"tie"`` with the first row, or
            ``"behind"`` it. A row that is ``"alone"`` has no rival, and one that is ``"unranked"`` lacks the goal.
        ``score``
            The goal's mean over the problems and seeds. A failed trial scores no better than the worst result.
        ``difference``, ``low``, ``high``
            The score less the first row's on the same data, and the ends of its 95 % confidence interval, which
            allows for the number of comparisons.
        ``held_out``
            In the best row of a method with several: what choosing its best settings scores on a seed that took no
            part in the choice.
        ``trials``, ``failed``
            How many trials ran, and how many of those gave no value.

    Raises
    ------
    InputError
        If no trial has run, or the results have been averaged over a dimension.

    Examples
    --------
    >>> distoi.rank(results)[["rank", "method", "verdict", "score", "trials"]].round()
       rank method verdict  score  trials
    0     1     am     tie   14.0      12
    1     2    map     tie   13.0      12
    >>> distoi.rank("m51.zarr", "seconds", by="ratio")["ratio"].tolist()
    [0.5, 0.5, 1.0, 1.0]
    """
    if isinstance(results, xr.DataArray) and results.name:
        results, goal = results.to_dataset(), goal or str(results.name)
    elif isinstance(results, str | os.PathLike):
        results = open_results(results)
    if not isinstance(results, xr.Dataset):
        raise InputError(f"rank takes a sweep's results or their store, and this is a {type(results).__name__}.")
    contest = Contest.of(results, goal_of(results, goal, direction))
    names, known = [by] if isinstance(by, str) else list(by or ()), list(contest.problems.columns)
    for name in set(names) - {*known, "problem"}:
        raise InputError(f"rank: by = {name!r} is no setting of the problems. {suggest(name, ['problem', *known])}")
    return ranking(contest, known if "problem" in names else names)


def ranking(contest: Contest, by: Collection[str] = ()) -> pd.DataFrame:
    goal, problems, takes_part = contest.goal, contest.problems, contest.has_figure
    counts = contest.has_run & takes_part[:, None, None]
    scores = with_failures_counted(goal.sign * contest.figures, counts, 0 if goal == ("snr", False) else None)
    numbers = (
        problems.groupby(list(by), dropna=False, sort=False).ngroup().to_numpy() if by else np.zeros(len(problems))
    )
    groups = [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
    if not groups:
        raise InputError("rank: no trial has run yet.")
    parts = [_ranked(contest, scores, group, len(groups)) for group in groups]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    candidates = contest.candidates.assign(settings=_settings(contest.candidates)).iloc[columns.pop("candidate")]
    of_problems = problems[list(by)].iloc[columns.pop("problem")]
    table = {name: of_problems[name].to_numpy() for name in by} | {"rank": columns.pop("rank")}
    table |= {name: candidates[name].to_numpy() for name in ("method", "settings")} | columns
    found = pd.DataFrame(table | {name: candidates[name].to_numpy() for name in candidates if name not in table})
    found.attrs["goal"] = str(goal)
    return found


def _settings(candidates: pd.DataFrame) -> list[str]:
    return [settings_text(row) for row in candidates.drop(columns="method").to_dict("records")] or [""] * len(
        candidates
    )


def _ranked(contest: Contest, scores: np.ndarray, problems: np.ndarray, rankings: int) -> dict[str, np.ndarray]:
    """The columns of one ranking."""
    scores, has_run, sign = scores[:, problems], contest.has_run[:, problems], contest.goal.sign
    failed = contest.has_failed[:, problems] | (np.isfinite(scores) & np.isnan(contest.figures[:, problems]))
    rivals = np.flatnonzero(np.isfinite(scores).any(axis=(1, 2)))
    columns = {name: np.full(len(scores), np.nan) for name in ("score", "difference", "low", "high", "held_out")}
    verdicts, order = np.full(len(scores), UNRANKED, object), rivals
    if len(rivals):
        found = standings(scores[rivals], rankings)
        order, difference = rivals[found.order], sign * found.difference + 0.0
        columns["score"][rivals], columns["difference"][rivals] = sign * found.mean, difference
        columns["low"][rivals], columns["high"][rivals] = difference - found.margin, difference + found.margin
        has_worked = (has_run & ~failed).any(axis=(1, 2))  # with few seeds, even a row of failures fits in an interval
        verdicts[rivals] = np.where(found.is_behind | (has_worked[order[0]] & ~has_worked[rivals]), BEHIND, TIE)
        if (verdicts == TIE).sum() == 1:
            verdicts[order[0]] = WINNER if len(rivals) > 1 else ALONE
    methods = contest.candidates["method"].to_numpy()[order]
    for method in dict.fromkeys(methods):
        if len(own := order[methods == method]) > 1:
            columns["held_out"][own[0]] = sign * held_out_score(scores[np.sort(own)])
    order = np.concatenate([order, np.setdiff1d(np.flatnonzero(has_run.any(axis=(1, 2))), order)])
    columns = {"verdict": verdicts, **columns, "trials": has_run.sum(axis=(1, 2)), "failed": failed.sum(axis=(1, 2))}
    return {name: column[order] for name, column in columns.items()} | {
        "candidate": order,
        "problem": np.full(len(order), problems[0]),
        "rank": np.arange(1, len(order) + 1),
    }
