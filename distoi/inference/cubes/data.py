"""All that a cube is fitted to: V² and closure phases, the phases of single baselines, and the total spectrum."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from distoi.inference.cubes.channels import Spectra
from distoi.inference.cubes.total_spectrum import TotalSpectrum
from distoi.inference.likelihood.baseline_phases import BaselinePhases
from distoi.inference.likelihood.covariance import groups_of
from distoi.inference.likelihood.null_barrier import NullBarrier
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.noise.batch import deviation, widening
from distoi.inference.noise.departures import Departures
from distoi.inference.noise.layout import Layout
from distoi.inference.noise.noise_fit import NoiseFit, with_tails
from distoi.inference.tuning import Faults
from distoi.model.sky import Sky
from distoi.oifits.channels import nearest
from distoi.oifits.derived import is_beside
from distoi.oifits.observations import ABSOLUTE, Observations
from distoi.regularisation.validation import robust_sum


@dataclass(frozen=True, eq=False)
class CubeData:
    #: Its model is the grey one, and its frequencies include those of the phases.
    sky: SkyLikelihood
    phases: BaselinePhases
    channels: np.ndarray
    total: TotalSpectrum | None
    #: The least error of a visibility, which its errors include.
    floor: float = 0.0

    @classmethod
    def of(
        cls,
        observations: Observations,
        model: Sky,
        with_amplitudes: bool,
        channels: np.ndarray,
        total: TotalSpectrum | None,
    ) -> Self:
        """Closure phases beside absolute phases are only their sums, and get no weight."""
        sky = SkyLikelihood(observations, model, with_amplitudes, with_phases=True)
        absolute = observations.visphi[observations.visphi["form"] == ABSOLUTE]
        sky = sky.emphasised(1.0 * ~(sky.has_phase & is_beside(sky.terms.points, absolute)))
        phases = BaselinePhases(observations, sky.frequencies.phases)
        return cls(sky, phases, channels, total)

    @property
    def has_absolute_phases(self) -> bool:
        return bool(np.any(self.phases.points["form"] == ABSOLUTE))

    def chi2(self, visibilities: np.ndarray) -> float:
        """For each point."""
        return self.misfit(visibilities)[0] / self.used

    @property
    def used(self) -> float:
        return self.sky.used + float(np.sum(np.isfinite(self.phases.noise.errors) * self.phases.noise.emphasis))

    @property
    def groups(self) -> np.ndarray:
        """Over both sorts of point, so that a baseline's V² and its phases are held out together."""
        return groups_of(np.concatenate([self.sky.terms.points, self.phases.points]))

    def emphasised(self, emphasis: np.ndarray) -> Self:
        of_sky, of_phases = np.split(emphasis, [int(self.sky.count)])
        phases = self.phases.with_noise(self.phases.noise.emphasised(of_phases))
        return replace(self, sky=self.sky.emphasised(of_sky), phases=phases)

    def with_error_floor(self, floor: float, visibilities: np.ndarray) -> Self:
        sizes = self.phases.sizes(visibilities).clip(floor, 1)
        errors = np.hypot(self.phases.noise.errors, floor * (1 - sizes) / sizes)
        return replace(self._with(self.sky.with_error_floor(floor, visibilities), errors), floor=floor)

    def misfit(self, visibilities: np.ndarray) -> tuple[float, np.ndarray]:
        chi2, gradient = self.sky.misfit_of_sky(visibilities)
        if len(self.phases):
            more, further = self.phases.misfit(visibilities)
            return chi2 + more, gradient + further
        return chi2, gradient

    @cached_property
    def barrier(self) -> NullBarrier:
        frequencies = self.sky.frequencies
        pairs = zip(self.sky.phase_weights, (frequencies.phases, self.phases.noise.weights), strict=True)
        index, weights = map(np.concatenate, pairs)
        return NullBarrier(index, weights, len(frequencies), self.floor)

    def score(self, visibilities: np.ndarray, counts: np.ndarray) -> float:
        """As `Folds` scores an image: summed over the points that count, and robust."""
        return float(robust_sum(self._squares(visibilities)[counts]))

    def score_by_plane(self, visibilities: np.ndarray, knots: np.ndarray) -> float:
        """For each point, with all the planes weighed alike. A long continuum would hide a line's misfit."""
        planes = nearest(knots, np.append(self.sky.terms.points["wavelength"], self.phases.points["wavelength"]))
        squares = self._squares(visibilities)
        return float(np.mean([robust_sum(squares[planes == at]) / np.sum(planes == at) for at in np.unique(planes)]))

    def _squares(self, visibilities: np.ndarray) -> np.ndarray:
        of_sky = self.sky.noise.whitened(self.sky.terms.differences(visibilities))
        return np.concatenate([of_sky, self.phases.noise.whitened(self.phases.differences(visibilities))]) ** 2

    def left_by(self, visibilities: np.ndarray) -> Spectra:
        """The residuals, row by row."""
        terms, phases = self.sky.terms, self.phases
        differences, errors = terms.differences(visibilities), self.sky.noise.errors
        kinds = [
            (terms.points[own], differences[own], errors[own], kind == 1)
            for kind in range(3)
            for own in [terms.kinds == kind]
        ]
        return Spectra.of(
            self.channels, *kinds, (phases.points, phases.differences(visibilities), phases.noise.errors, True)
        )

    def departures(self, visibilities: np.ndarray) -> Departures:
        terms, phases = self.sky.terms, self.phases
        kinds = zip(
            terms.split(terms.points), terms.split(terms.differences(visibilities) / terms.stated_errors), strict=True
        )
        return Departures.of(
            self.channels, [*kinds, (phases.points, phases.differences(visibilities) / phases.stated_errors)]
        )

    def with_tails(self, visibilities: np.ndarray) -> Self:
        """Its errors widened only for points far worse than the rest of their channel."""
        lines, terms = self.departures(visibilities), self.sky.terms
        sky = self.sky.with_noise(with_tails(self.sky, terms.differences(visibilities), lines.at(terms.points)))
        sizes = np.abs(self.phases.differences(visibilities)) / self.phases.noise.errors
        return self._with(
            sky, self.phases.noise.errors * widening(sizes / deviation(sizes) / lines.at(self.phases.points))
        )

    def with_fitted_noise(self, visibilities: np.ndarray) -> tuple[Self, NoiseFit]:
        """As a grey image gets it. The phases' errors get a factor and tails, and wild ones are set aside."""
        lines, terms = self.departures(visibilities), self.sky.terms
        found = NoiseFit(self.sky, Layout(self.sky), terms.differences(visibilities), lines.at(terms.points))
        sky = self.sky.with_noise(found.without_faults(terms.stated_errors))
        errors = self.phases.noise.errors
        sizes = np.abs(self.phases.differences(visibilities)) / errors
        sizes /= (scale := deviation(sizes)) * lines.at(self.phases.points)
        return self._with(sky, np.where(sizes > Faults.WILD, np.inf, errors * scale * widening(sizes))), found

    def _with(self, sky: SkyLikelihood, phase_errors: np.ndarray) -> Self:
        return replace(self, sky=sky, phases=self.phases.with_noise(replace(self.phases.noise, errors=phase_errors)))

    def made_up(self, visibilities: np.ndarray, scale: float, rng: np.random.Generator) -> Self:
        """What these visibilities would give, with new noise of this scale."""
        terms, phases = self.sky.terms, self.phases
        values = terms.values + terms.differences(visibilities) + scale * self.sky.noise.draw(rng)
        turns = phases.values + phases.differences(visibilities) + scale * phases.noise.draw(rng)
        return replace(self, sky=self.sky.with_values(values), phases=phases.with_values(turns))
