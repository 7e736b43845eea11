"""A cube that is being fitted, and its first fit from a grey sky."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from distoi.inference.cubes.data import CubeData
from distoi.inference.cubes.model import CubeModel, Penalty
from distoi.inference.cubes.operator import CubeOperator
from distoi.inference.cubes.phase_checks import best_place
from distoi.inference.cubes.rings import Rings
from distoi.inference.cubes.tuning import Ties
from distoi.inference.likelihood.sky_likelihood import ERROR_FLOOR
from distoi.inference.noise.noise_fit import NoiseFit
from distoi.regularisation.context import Progress
from distoi.regularisation.lbfgs import minimise
from distoi.regularisation.tuning import Start, Stop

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
    converged: bool = False
    #: The score for each held-out point.
    validation: float = np.nan
    noise_fit: NoiseFit | None = None

    @functools.cached_property
    def visibilities(self) -> np.ndarray:
        return self.model.visibilities(self.point)

    @functools.cached_property
    def chi2(self) -> float:
        """For each point, against the files' own errors. Wild points count for little."""
        data = self.stated.with_error_floor(ERROR_FLOOR, self.visibilities)
        return data.score_by_plane(self.visibilities, self.model.operator.knots)

    @property
    def misses_a_line(self) -> bool:
        return self.stated.departures(self.visibilities).worst is not None

    @property
    def mean_plane(self) -> np.ndarray:
        return self.model.light(self.point).planes.mean(axis=0)

    def with_data(self, data: CubeData) -> "Fitted":
        return replace(self, model=replace(self.model, data=data))

    def with_noise(self, is_robust: bool, floor: float) -> "Fitted":
        """That its residuals show, if the noise is to be fitted."""
        data, found = self.stated.with_fitted_noise(self.visibilities) if is_robust else (self.stated, None)
        return replace(self.with_data(data.with_error_floor(floor, self.visibilities)), noise_fit=found)

    def with_rings(self) -> "Fitted":
        """Laid on its mean plane."""
        if not (sky := self.model.data.sky).model.has_image:
            return self
        rings = Rings(self.mean_plane, sky.model.grid, sky.finest_fringe)
        return replace(self, model=replace(self.model, rings=rings))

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
        return replace(self, point=found.point, objective=found.value, iterations=steps, converged=found.converged)


def first_fit(
    data: CubeData, knots: np.ndarray, image: np.ndarray, tied: list[int], is_robust: bool, progress: Progress
) -> Fitted:
    """From a grey sky to a loosely tied cube, which is near enough for its residuals to be noise."""
    model = CubeModel(data, CubeOperator(data.sky, knots), tuple(at for at in tied if at or data.sky.model.has_image))
    unknowns = model.unknowns(point := np.zeros(model.size))
    unknowns.roots[:] = np.sqrt(image.ravel() + 10 * Start.REVIVAL / image.size)
    if data.has_absolute_phases:
        unknowns.place[:] = best_place(data, model.visibilities(point))[0] / model.place_unit
    fit = Fitted(model, Penalty(Ties.PRIORS[0], Ties.FIRST_WEIGHT, Ties.STRONG_TIE), point, data)
    for floor, tie in Ties.FIRST_STAGES:
        floored = data.with_error_floor(floor, fit.visibilities)
        fit = fit.with_data(floored.with_tails(fit.visibilities) if is_robust else floored)
        fit = replace(fit, penalty=replace(fit.penalty, tie=tie)).refitted(Ties.FIRST_STOP, progress)
    return fit
