"""A sky for each epoch, fitted together and scored like any other sky.

Each epoch has the same unknowns: those of its sky, the strengths of some patterns in its points, and the pool's errors
of calibration.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np

from distoi.inference.epochs.pool import Pool
from distoi.inference.epochs.smoother import Parabola, Prior, Smoother
from distoi.inference.epochs.tuning import Changes
from distoi.inference.likelihood.covariance import Noise
from distoi.inference.noise.noise_fit import NoiseFit, is_within_calibration, with_tails
from distoi.inference.unknowns import Unknowns
from distoi.model.sky import Sky

# How much stiffer than the data a bound is.
_WALL = 1e6
_OF_VALUES, _OF_NOISE = ("sky_differences", "differences", "slopes", "noise_fit"), ("noises",)


class EpochSky(Protocol):
    """One epoch's sky, as a function of its unknowns."""

    low: np.ndarray
    high: np.ndarray
    #: Those of its components, which come first.
    unknowns: Unknowns

    def model(self, values: np.ndarray, rng: np.random.Generator | None = None) -> Sky:
        """With its pixels. With `rng`, whatever the unknowns leave out is drawn."""

    def differences(self, values: np.ndarray) -> np.ndarray:
        """Model less data."""

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """[unknown, point]"""


class Feature(NamedTuple):
    """Unknowns that change together, or not at all."""

    #: Which of the sky's other components it is of, if of any, and what it is: "place", "flux" and so on.
    at: int | None
    name: str
    rows: Sequence[int]
    #: What its change must gain, in the units of the score.
    margin: float
    #: That it may change on, in days, and the steps that its prior's width may take.
    timescales: Sequence[float] = (0.0,)
    scales: Sequence[float] = ()


@dataclass(frozen=True, eq=False)
class Series:
    pool: Pool
    skies: Sequence[EpochSky]
    #: [pattern, point]
    patterns: np.ndarray
    #: [epoch, unknown]
    values: np.ndarray
    prior: Prior
    features: Sequence[Feature]
    #: What the score charges for the sky if nothing changes, beside the freedom of these unknowns.
    charge: float
    #: Of all the points.
    noise: Noise
    #: Whether its last fit stopped by itself, and the steps that all its fits took.
    converged: bool = True
    steps: int = 0

    @classmethod
    def of(
        cls,
        pool: Pool,
        skies: Sequence[EpochSky],
        values: np.ndarray,
        prior: Prior,
        features: Sequence[Feature],
        charge: float,
        patterns: np.ndarray | None = None,
    ) -> Self:
        """The values and the prior are those of the skies. Each of the `patterns` starts at 0 ± 1, and is shared."""
        patterns = np.empty((0, len(pool.data.terms.values))) if patterns is None else patterns
        timescales = np.repeat([np.inf, 0], [len(patterns), len(pool.calibration)])
        prior, values = prior.with_standard(timescales), np.pad(values, ((0, 0), (0, len(timescales))))
        return cls(pool, skies, patterns, values, prior, features, charge, pool.data.noise)

    @property
    def sky_values(self) -> np.ndarray:
        return self.values[:, : len(self.skies[0].low)]

    @cached_property
    def models(self) -> list[Sky]:
        return [sky.model(values) for sky, values in zip(self.skies, self.sky_values, strict=True)]

    @property
    def changing(self) -> list[Feature]:
        return self._changing_under(self.prior)

    def names_of(self, feature: Feature) -> list[str]:
        """Of the parameters that a component's feature consists of."""
        return [self.skies[0].unknowns.keys[row][1] for row in feature.rows]

    def _changing_under(self, prior: Prior) -> list[Feature]:
        return [one for one in self.features if np.isfinite(prior.timescales[one.rows[0]])]

    @cached_property
    def sky_differences(self) -> np.ndarray:
        """Model less data, for the skies alone."""
        found = np.empty(len(self.pool.data.terms.values))
        for own, sky, values in zip(self.pool.points, self.skies, self.sky_values, strict=True):
            found[own] = sky.differences(values)
        return found

    @cached_property
    def _linear(self) -> np.ndarray:
        """[further unknown, point]. Were the calibration's shares of the data, they would explain any data."""
        return np.vstack([self.patterns, self.pool.calibration * (self.pool.data.terms.values + self.sky_differences)])

    @cached_property
    def differences(self) -> np.ndarray:
        found = self.sky_differences.copy()
        for own, strengths in zip(self.pool.points, self.values[:, self.sky_values.shape[1] :], strict=True):
            found[own] += strengths @ self._linear[:, own]
        return found

    @cached_property
    def slopes(self) -> list[np.ndarray]:
        """For each epoch, [unknown, point]."""
        found, first = [], self.values.shape[1] - len(self.pool.calibration)
        for at, own in enumerate(self.pool.points):
            gains = 1 + self.values[at, first:] @ self.pool.calibration[:, own]
            found.append(np.vstack([gains * self.skies[at].slopes(self.sky_values[at]), self._linear[:, own]]))
        return found

    @cached_property
    def noises(self) -> list[Noise]:
        return [self.noise.part(own) for own in self.pool.points]

    @cached_property
    def _residuals(self) -> list[np.ndarray]:
        return [one.whitened(-self.differences[own]) for one, own in zip(self.noises, self.pool.points, strict=True)]

    @cached_property
    def parabolas(self) -> list[Parabola]:
        found = []
        for noise, slopes, residuals, values in zip(
            self.noises, self.slopes, self._residuals, self.values, strict=True
        ):
            columns = noise.whitened(slopes)
            found.append(Parabola(values, columns @ columns.T, columns @ residuals))
        return found

    @cached_property
    def smoother(self) -> Smoother:
        return Smoother(self.prior, self.pool.times, self.parabolas)

    @property
    def chi2(self) -> float:
        """With the noise that is in force."""
        return float(sum(one @ one for one in self._residuals))

    @cached_property
    def noise_fit(self) -> NoiseFit | None:
        layout = self.pool.layout(self.differences)
        return NoiseFit(self.pool.data, layout, self.differences) if layout else None

    @cached_property
    def score(self) -> float:
        """As that of a `Fit`."""
        noise, errors = self.noise_fit, self.pool.data.terms.stated_errors
        cost = noise.cost + noise.penalty + 2 * np.log(errors).sum() if noise else self.chi2
        cost += self.prior.penalty(self.pool.times, self.values) + self.with_fitted_noise().smoother.log_determinant
        return float(cost + self.charge + sum(one.margin for one in self.changing))

    @property
    def is_within_calibration(self) -> bool:
        return is_within_calibration(self.pool.data, self.differences)

    def forecast(self, prior: Prior, times: np.ndarray | None = None) -> float:
        """How this prior would change the score, if the noise stayed. Epochs at the same `times` are one."""
        times = self.pool.times if times is None else times
        order = np.argsort(times, kind="stable")
        cost = Smoother(prior, times[order], [self.parabolas[at] for at in order]).cost - self.smoother.cost
        return cost + sum(one.margin for one in self._changing_under(prior)) - sum(one.margin for one in self.changing)

    def rival_priors(self) -> Iterator[Prior]:
        """Those that differ from its own in one feature."""
        for feature in self.features:
            is_own = np.isin(np.arange(len(self.prior.mean)), feature.rows)
            for timescale in {np.inf, *feature.timescales} - {self.prior.timescales[feature.rows[0]]}:
                yield self.prior._replace(timescales=np.where(is_own, timescale, self.prior.timescales))
            for scale in feature.scales:
                yield self.prior._replace(deviations=self.prior.deviations * np.where(is_own, scale, 1))

    def _but(self, kept: Sequence[str], **changes: object) -> Self:
        twin = replace(self, **changes)  # type: ignore[arg-type]
        vars(twin).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return twin

    def with_noise(self, noise: Noise) -> Self:
        return self if noise is self.noise else self._but(_OF_VALUES, noise=noise)

    def with_fitted_noise(self) -> Self:
        return self.with_noise(self.noise_fit.tolerant) if self.noise_fit else self

    def with_tails(self) -> Self:
        return self.with_noise(with_tails(self.pool.data, self.differences)) if self.noise_fit else self

    def with_prior(self, prior: Prior) -> Self:
        """What it no longer lets change jumps to its best value."""
        twin = self._but((*_OF_VALUES, *_OF_NOISE, "parabolas"), prior=prior)
        is_newly_shared = np.isinf(prior.timescales) & np.isfinite(self.prior.timescales)
        return twin._but(_OF_NOISE, values=twin._best_within_bounds()) if is_newly_shared.any() else twin

    def refitted(self) -> Self:
        """By Gauss-Newton steps, at the noise in force."""

        def misfit(series: Series) -> float:
            return series.chi2 + self.prior.penalty(self.pool.times, series.values)

        best = self
        for _ in range(Changes.STEPS):
            self.pool.whole.progress(0, 0)
            step, before = best._best_within_bounds() - best.values, misfit(best)
            moved = (best.values + share * step for share in Changes.SHARES)
            trials = (best._but(_OF_NOISE, values=values, steps=best.steps + 1, converged=True) for values in moved)
            best = next((one for one in trials if misfit(one) < before), best)
            if before - misfit(best) < 0.1 + Changes.TOLERANCE * before:
                return best
        return best._but((*_OF_VALUES, *_OF_NOISE), converged=False)

    def settled(self) -> Self:
        """The skies and their noise in turn. It ends with the noise that they leave."""
        return self.refitted().with_fitted_noise().refitted().with_fitted_noise()

    def _best_within_bounds(self) -> np.ndarray:
        free = np.full((len(self.skies), self.values.shape[1] - self.sky_values.shape[1]), np.inf)
        low = np.hstack([[one.low for one in self.skies], -free])
        high = np.hstack([[one.high for one in self.skies], free])
        values, parabolas = self.smoother.values, list(self.parabolas)
        for _ in range(2):
            if np.array_equal(within := values.clip(low, high), values):
                break
            for at, (about, curvature, pull) in enumerate(parabolas):
                walls = _WALL * (np.diag(curvature) + self.prior.deviations**-2) * (within[at] != values[at])
                parabolas[at] = Parabola(about, curvature + np.diag(walls), pull + walls * (within[at] - about))
            values = Smoother(self.prior, self.pool.times, parabolas).values
        return values.clip(low, high)


def with_best_priors(start: Series) -> list[Series]:
    """All that it met on the way, the best first. At each turn one feature is freed, shared, or tied anew."""
    met = [leader := start.with_fitted_noise()]
    while True:
        # The fitted noise may have taken a change up, so the stated errors get a turn too.
        for seen in dict.fromkeys([leader, *[leader.with_tails()] * (not leader.changing)]):
            forecasts = ((seen.forecast(prior), prior) for prior in seen.rival_priors())
            rise, prior = min(forecasts, key=lambda pair: pair[0], default=(0, seen.prior))
            if rise < -1:
                met.append(seen.with_prior(prior).settled())
        if (best := min(met, key=lambda one: one.score)).score > leader.score - 1:
            return sorted(met, key=lambda one: one.score)
        leader = best
