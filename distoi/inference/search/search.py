"""One search for any sky: from a start, take the move that most improves the score, until none does."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from distoi.inference.fit import Fit
from distoi.inference.search.allowed import is_allowed, is_warranted
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Trials
from distoi.model.components import Background, Companion
from distoi.regularisation.context import Context

#: From a sky to the starts of its rivals.
Move = Callable[[Fit, SkySettings], Iterable[Fit]]


def search(
    start: Fit,
    moves: Sequence[Move],
    sky: SkySettings,
    context: Context,
    is_hopeless: Callable[[Fit], bool] = lambda leader: False,
) -> list[Fit]:
    """All the rivals that it met, the best first.

    From the start it takes the best of all the moves. After that it takes the first that gains, so they are to be
    listed with those first that add the least. A hopeless leader has only a few turns.
    """
    leader = start.with_fitted_noise()
    met = [leader] * is_allowed(leader, sky)
    for turn in itertools.count():
        to_beat = (leader.score if met else np.inf) - 1
        for move in moves:
            met += finalists(list(move(leader, sky)), min(to_beat, _best_score(met)), sky, context)
            if turn and _best_score(met) < to_beat:
                break
        if not _best_score(met) < to_beat:
            break
        leader = best_first(met)[0]
        if turn >= Trials.TURNS and is_hopeless(leader):
            break
    return best_first(met) or [leader]


def _best_score(fits: list[Fit]) -> float:
    return min((one.score for one in fits), default=np.inf)


def best_first(fits: Iterable[Fit]) -> list[Fit]:
    return sorted(fits, key=lambda one: one.score)


def finalists(starts: list[Fit], to_beat: float, sky: SkySettings, context: Context) -> list[Fit]:
    """Each start gets a short fit, and the few that may come near the best are fitted to the end."""
    # They are too short for a cluster. Fits without an image are mostly Python, and two threads make them slower.
    here = replace(context, client=None, threads=context.threads if any(one.model.has_image for one in starts) else 1)
    tried = best_first(here.each(lambda one, _: _first_fit(one), starts))[: Trials.FINALISTS]
    bar = min(to_beat, _best_score(tried)) + Trials.HOPELESS * max((one.margin for one in tried), default=0)
    fits = [one.polished() if one.score < bar and not one.model.has_image else one for one in tried]
    # The newest part is what a move proposes. An older one may have stood in for it.
    fits = [without_unwarranted(one, sky, but=len(one.model.others) - 1) if one.score < bar else one for one in fits]
    return [one for one in fits if np.isfinite(one.score) and is_allowed(one, sky)]


def without_unwarranted(fit: Fit, sky: SkySettings, but: int | None = None) -> Fit:
    """Of its companions and its background."""
    others = fit.model.others
    kept = [
        one
        for at, one in enumerate(others)
        if at == but or not isinstance(one, Companion | Background) or is_warranted(fit, at, sky)
    ]
    return fit if len(kept) == len(others) else fit.with_others(*kept).polished()


def _first_fit(start: Fit) -> Fit:
    fit = start.refitted() if start.model.has_image else start.with_fitted_components(Trials.FIRST_STEPS)
    return fit.with_fitted_noise()
