"""Fitting a cube, with the tie and the prior that best predict held-out baselines."""

import functools
import itertools
from dataclasses import dataclass, replace

import numpy as np

from distoi.cubes.data import CubeData
from distoi.cubes.model import CubeModel, Penalty
from distoi.cubes.phase_checks import best_place
from distoi.cubes.sight import Light, Sight
from distoi.cubes.tuning import Changes, Errors, Ties
from distoi.fitting.context import Context, Progress
from distoi.fitting.lbfgs import minimise
from distoi.fitting.tuning import Start, Stop
from distoi.modelling.noise_fit import NoiseFit
from distoi.support.randomness import Stream, generator

# The size of the spectra at a start. At nothing, neither they nor the patterns would ever move.
_FIRST_SPECTRA = 0.5


@dataclass(frozen=True, eq=False)
class Fitted:
    model: CubeModel
    penalty: Penalty
    point: np.ndarray
    #: With the files' own errors.
    stated: CubeData
    objective: float = np.inf
    iterations: int = 0
    #: The score for each held-out point.
    validation: float = np.nan
    noise_fit: NoiseFit | None = None

    @functools.cached_property
    def visibilities(self) -> np.ndarray:
        return self.model.visibilities(self.point)

    @property
    def chi2(self) -> float:
        """For each point, against the files' own errors. Wild points count for little."""
        data = self.stated.softened(Ties.ROUGHNESS, self.visibilities)
        return data.score(self.visibilities, np.ones(len(data.groups), bool)) / len(data.groups)

    def with_data(self, data: CubeData) -> "Fitted":
        return replace(self, model=replace(self.model, data=data))

    def with_noise(self, is_robust: bool, roughness: float) -> "Fitted":
        """That its residuals show, if the noise is to be fitted."""
        data, found = self.stated.with_fitted_noise(self.visibilities) if is_robust else (self.stated, None)
        return replace(self.with_data(data.softened(roughness, self.visibilities)), noise_fit=found)

    def refitted(self, stop: Stop, progress: Progress) -> "Fitted":
        """Patterns that a stronger tie has put out get a new spectrum first, from the smoothest up."""
        unknowns = self.model.unknowns(point := self.point.copy())
        knots, patterns = unknowns.spectra.shape
        is_out = np.sqrt(np.mean(unknowns.spectra**2, axis=0)) < _FIRST_SPECTRA / 5
        waves = np.cos(np.pi * np.outer(np.arange(knots) + 0.5, np.arange(1, patterns + 1)) / knots)
        unknowns.spectra[:, is_out], unknowns.patterns[:-1][is_out] = _FIRST_SPECTRA * waves[:, is_out], 0
        with np.errstate(all="ignore"):  # a step that goes too far is shortened
            found = minimise(functools.partial(self.model.objective, penalty=self.penalty), point, *stop, progress)
        steps = self.iterations + found.iterations
        return replace(self, point=found.point, objective=found.value, iterations=steps)


def first_fit(data: CubeData, knots: np.ndarray, image: np.ndarray, is_robust: bool, progress: Progress) -> Fitted:
    """From a grey sky to a loosely tied cube, which is near enough for its residuals to be noise."""
    model = CubeModel(data, Sight(data.sky, knots))
    unknowns = model.unknowns(point := np.zeros(model.size))
    unknowns.roots[:] = np.sqrt(image.ravel() + 10 * Start.REVIVAL / image.size)
    if data.has_absolute_phases:
        unknowns.place[:] = best_place(data, model.visibilities(point))[0] / model.place_unit
    fit = Fitted(model, Penalty(Ties.PRIORS[0], Ties.FIRST_WEIGHT, Ties.FIRST_TIE), point, data)
    for roughness, tie in Ties.FIRST_STAGES:
        softened = data.softened(roughness, fit.visibilities)
        fit = fit.with_data(softened.with_tails(fit.visibilities) if is_robust else softened)
        fit = replace(fit, penalty=replace(fit.penalty, tie=tie)).refitted(Ties.FIRST_STOP, progress)
    return fit


def final_fit(first: Fitted, tie: float | None, is_robust: bool, context: Context) -> Fitted:
    """A given `tie` is kept."""
    fit = _chosen(first.with_noise(is_robust, Ties.ROUGHNESS), tie, context).refitted(Ties.STOP, context.progress)
    return fit.with_noise(is_robust, Ties.LAST_ROUGHNESS).refitted(Ties.LAST_STOP, context.progress)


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

    The folds start strongly tied, which makes them forget most of what the first fit took from their held-out points.
    """
    groups, iterations = fit.model.data.groups, fit.iterations
    numbers = (generator(context.seed, Stream.FOLDS).permutation(groups.max() + 1) % Ties.FOLDS)[groups]
    masks = [numbers == number for number in range(1 if len(groups) > Ties.MANY_POINTS else Ties.FITTED_FOLDS)]
    masks = [mask for mask in masks if 0 < mask.sum() < len(mask)] or [np.zeros(len(groups), bool)]
    is_bare = fit.model.data.sky.model.is_bare

    def scored(wanted: list[list[_Fold]], stop: Stop) -> list[list[_Fold]]:
        nonlocal iterations
        folds = context.each(functools.partial(_scored, fit, stop), [one for own in wanted for one in own])
        iterations += sum(one.iterations for one in folds)
        return [folds[at : at + len(masks)] for at in range(0, len(folds), len(masks))]

    def total(folds: list[_Fold]) -> float:
        return sum(one.score for one in folds)

    priors = Ties.PRIORS[: 1 if is_bare else None]
    firsts = (Penalty(prior, Ties.FIRST_WEIGHT, tie or Ties.FIRST_TIE) for prior in priors)
    best = scored([[_Fold(one, mask, fit.point) for mask in masks] for one in firsts], Ties.FIRST_STOP)

    def leaders(candidates: list[list[_Fold]]) -> list[list[_Fold]]:
        ranked = sorted(candidates, key=total)
        return [one for one in ranked if total(one) <= Ties.ABOUT_AS_GOOD * total(ranked[0])]

    def walked(best: list[list[_Fold]], name: str) -> list[list[_Fold]]:
        walks = list(itertools.product(range(len(best)), (1 / Ties.STEP, Ties.STEP)))
        for _ in range(Ties.MOST_STEPS):
            found = scored([[_moved(one, name, factor) for one in best[at]] for at, factor in walks], Ties.STOP)
            moving = {}
            for (at, factor), own in zip(walks, found, strict=True):
                if total(own) < Ties.BETTER * total(best[at]):
                    best[at], moving[at] = own, factor
            walks = list(moving.items())
        return leaders(best)

    winner, *others = best if is_bare else walked(leaders(best), "weight")
    (winner,) = [winner] if tie else walked([winner], "tie")
    rival = next(((one.penalty.prior, one.penalty.weight) for one, *_ in others), None)
    validation, penalty = total(winner) / max(int(np.sum(masks)), 1), replace(winner[0].penalty, rival=rival)
    return replace(fit, penalty=penalty, point=winner[0].point, iterations=iterations, validation=validation)


def _moved(fold: _Fold, name: str, factor: float) -> _Fold:
    return replace(fold, penalty=replace(fold.penalty, **{name: factor * getattr(fold.penalty, name)}))


def drawn(fit: Fitted, count: int, context: Context) -> list[Light]:
    """Cubes that the data allow, each fitted to made-up data about a made-up prior."""
    loose = replace(fit, model=replace(fit.model, texture=Errors.TEXTURE * fit.penalty.tie**0.5))
    return context.each(functools.partial(_one_draw, loose, context.seed), range(count))


def _one_draw(fit: Fitted, seed: int, number: int, progress: Progress) -> Light:
    rng, centre, data = generator(seed, Stream.SAMPLES, number), fit.point.copy(), fit.model.data
    scale = max(data.chi2(fit.visibilities), 1) ** 0.5
    model = replace(fit.model, data=data.made_up(fit.visibilities, scale, rng))
    patterns = model.unknowns(centre).patterns
    patterns += rng.standard_normal(patterns.shape) / (Changes.SCALE * fit.penalty.tie**0.5)
    objective = functools.partial(model.objective, penalty=fit.penalty, centre=centre)
    work = len(model.sight.knots) * np.prod(data.sky.shape) + Errors.POINT_WORK * data.used
    steps = int(np.clip(Errors.MOST_WORK / work, *Errors.STEPS))
    with np.errstate(all="ignore"):
        found = minimise(objective, centre, Errors.TOLERANCE, steps, progress)
    return model.light(found.point)
