"""Ordering candidates by their scores, with paired intervals against the leader.

The problems are fixed and the seeds are drawn. One seed gives related data in all the problems, so a seed's mean over
them is one observation. Where there is only one seed, the problems stand in for the seeds.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

#: Each of k candidates may be called the winner falsely with a chance of RISK / 2k. So a false winner is named at
#: most half as often as this, and the truly best is called behind no more often.
RISK = 0.05
_MOST_SWEEPS = 50


class Standings(NamedTuple):
    """All by candidate, but for the order."""

    order: np.ndarray
    mean: np.ndarray
    #: Its score less the leader's, with the half-width of the interval, which is NaN where there is none.
    difference: np.ndarray
    margin: np.ndarray

    @property
    def is_behind(self) -> np.ndarray:
        return self.difference + self.margin < 0


def with_failures_counted(scores: np.ndarray, counts: np.ndarray, blank: float | None) -> np.ndarray:
    """More is better. A trial that `counts` and has no score gets one that is no better than any on its problem.

    That is at most `blank`, the score of no image. Where a figure has none, it is as far below the worst as the best
    is above.
    """
    finite = np.where(np.isfinite(scores), scores, np.nan)
    with warnings.catch_warnings(action="ignore"):  # about a problem that every candidate failed
        worst, best = (np.nan_to_num(pick(finite, axis=(0, 2), keepdims=True)) for pick in (np.nanmin, np.nanmax))
    spread = np.where(best > worst, best - worst, np.maximum(abs(worst), 1))
    penalty = worst - spread if blank is None else np.minimum(worst, blank)
    return np.where(counts, np.where(np.isnan(scores), penalty, np.clip(scores, penalty, best + spread)), np.nan)


def standings(scores: np.ndarray, rankings: int = 1) -> Standings:
    """`scores` are by candidate, problem and seed, and NaN where not run. The risk is shared among the `rankings`."""
    order = np.argsort(-_mean(_beyond_the_data(scores), (1, 2)), kind="stable")
    differences = scores - scores[order[0]]
    observations = _mean(differences, 1) if _seeds_in(scores) > 1 else _mean(differences, 2)
    count, difference = np.isfinite(observations).sum(axis=1), _mean(observations, 1)
    with np.errstate(all="ignore"):
        error = np.sqrt(np.nansum((observations - difference[:, None]) ** 2, axis=1) / (count - 1) / count)
    margin = -stdtrit(np.where(count > 1, count - 1, np.nan), RISK / (2 * len(scores) * rankings)) * error
    return Standings(order, _mean(scores, (1, 2)), difference, margin)


def held_out_score(scores: np.ndarray) -> float:
    """Of choosing the best of these candidates: each seed's score of the one that the other seeds choose."""
    if _seeds_in(scores) < 2:
        return np.nan
    by_seed = _mean(_beyond_the_data(scores), 1)
    has_run, own = np.isfinite(by_seed), np.nan_to_num(by_seed)
    others = has_run.sum(axis=1, keepdims=True) - has_run
    merit = np.where(has_run & (others > 0), (own.sum(axis=1, keepdims=True) - own) / np.maximum(others, 1), -np.inf)
    seeds = np.flatnonzero(np.isfinite(merit).any(axis=0))
    return float(_mean(scores[merit[:, seeds].argmax(axis=0), :, seeds], (0, 1)))


def _beyond_the_data(scores: np.ndarray) -> np.ndarray:
    """Less how easy each problem and seed is, so that a candidate gains nothing by having run only the easy ones."""
    ease = _mean(scores, 0)
    is_ragged = (np.isnan(scores) != np.isnan(ease)).any()
    for _ in range(_MOST_SWEEPS * bool(is_ragged)):
        ease = _mean(scores - _mean(scores - ease, (1, 2))[:, None, None], 0)
    return scores - ease


def _seeds_in(scores: np.ndarray) -> int:
    return int(np.isfinite(scores).any(axis=(0, 1)).sum())


def _mean(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis) / np.isfinite(values).sum(axis)
