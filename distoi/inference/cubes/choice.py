"""The tie and the prior that best predict held-out baselines, and the fit with them."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from distoi.inference.cubes.fit import Fitted
from distoi.inference.cubes.model import Penalty
from distoi.inference.cubes.tuning import Ties
from distoi.inference.likelihood.sky_likelihood import ERROR_FLOOR
from distoi.regularisation.context import Context, Progress
from distoi.regularisation.tuning import Stop
from distoi.regularisation.validation import fold_numbers


def final_fit(first: Fitted, tie: float | None, is_robust: bool, context: Context) -> Fitted:
    """A given `tie` is kept."""
    fit = _chosen(first.with_noise(is_robust, ERROR_FLOOR).with_rings(), tie, context)
    fit = fit.refitted(Ties.STOP, context.progress).with_noise(is_robust, Ties.LAST_ERROR_FLOOR)
    return fit.with_rings().refitted(Ties.LAST_STOP, context.progress)


@dataclass(frozen=True, eq=False)
class _Fold:
    penalty: Penalty
    is_held_out: np.ndarray
    point: np.ndarray
    score: float = np.inf
    iterations: int = 0


def _scored(whole: Fitted, stop: Stop, fold: _Fold, progress: Progress) -> _Fold:
    data = whole.model.data
    training = whole.with_data(data.emphasised(~fold.is_held_out / np.mean(~fold.is_held_out)))
    found = replace(training, point=fold.point, penalty=fold.penalty, iterations=0).refitted(stop, progress)
    score = data.score(found.visibilities, fold.is_held_out)
    return replace(fold, point=found.point, score=score, iterations=found.iterations)


def _chosen(fit: Fitted, tie: float | None, context: Context) -> Fitted:
    """Each prior walks its weight until the score turns, and then the best of them walks the tie.

    The folds start under a strong prior, which makes them forget what the first fit took from their held-out points.
    """
    groups, iterations = fit.model.data.groups, fit.iterations
    numbers = fold_numbers(groups, Ties.FOLDS, context.seed)
    masks = [numbers == number for number in range(1 if len(groups) > Ties.MANY_POINTS else Ties.FITTED_FOLDS)]
    masks = [mask for mask in masks if 0 < mask.sum() < len(mask)] or [np.zeros(len(groups), bool)]
    is_bare = not fit.model.data.sky.model.has_image

    def scored(wanted: list[list[_Fold]], stop: Stop) -> list[list[_Fold]]:
        nonlocal iterations
        folds = context.each(functools.partial(_scored, fit, stop), [one for own in wanted for one in own])
        iterations += sum(one.iterations for one in folds)
        return [folds[at : at + len(masks)] for at in range(0, len(folds), len(masks))]

    def total(folds: list[_Fold]) -> float:
        return sum(one.score for one in folds)

    priors = Ties.PRIORS[: 1 if is_bare else None]
    firsts = (Penalty(prior, Ties.STRONG_WEIGHT, tie or Ties.STRONG_TIE) for prior in priors)
    best = scored([[_Fold(one, mask, fit.point) for mask in masks] for one in firsts], Ties.FIRST_STOP)

    def walked(firsts: list[list[_Fold]], name: str) -> list[list[_Fold]]:
        """Downwards, and those that gain nothing by that upwards. Returns the leaders."""
        best = list(firsts)
        for factor, needed in ((1 / Ties.STEP, Ties.WEAKER), (Ties.STEP, 1.0)):
            moving = [at for at, first in enumerate(firsts) if best[at] is first]
            for _ in range(Ties.MOST_STEPS):
                found = scored([[_moved(one, name, factor) for one in best[at]] for at in moving], Ties.STOP)
                better = {
                    at: own for at, own in zip(moving, found, strict=True) if total(own) < needed * total(best[at])
                }
                best, moving = [better.get(at, own) for at, own in enumerate(best)], list(better)
        ranked = sorted(best, key=total)
        return [one for one in ranked if total(one) <= Ties.ABOUT_AS_GOOD * total(ranked[0])]

    winner, *others = best if is_bare else walked(best, "weight")
    (winner,) = [winner] if tie else walked([winner], "tie")
    rival = next(((one.penalty.prior, one.penalty.weight) for one, *_ in others), None)
    validation, penalty = total(winner) / max(int(np.sum(masks)), 1), replace(winner[0].penalty, rival=rival)
    return replace(fit, penalty=penalty, point=winner[0].point, iterations=iterations, validation=validation)


def _moved(fold: _Fold, name: str, factor: float) -> _Fold:
    return replace(fold, penalty=replace(fold.penalty, **{name: factor * getattr(fold.penalty, name)}))
