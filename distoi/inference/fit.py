"""A sky that is being fitted: its components, its image if it has one, and the noise that it leaves."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.optimize

from distoi.inference.joint_fit import fit_jointly
from distoi.inference.likelihood.covariance import Noise
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.linearised import Linearised
from distoi.inference.noise.layout import Layout
from distoi.inference.noise.noise_fit import NoiseFit, is_within_calibration, with_tails
from distoi.inference.tuning import Companions, Score, Trials
from distoi.inference.unknowns import NearbySkies, Unknowns
from distoi.model.component import Component
from distoi.model.components import Background, Companion
from distoi.model.sky import Sky
from distoi.rasters.alignment import regridded
from distoi.regularisation.context import Progress
from distoi.regularisation.pixel_fit import Effort
from distoi.regularisation.priors import PRIORS

_WHATEVER_THE_NOISE = ("coefficients", "differences", "noise_fit", "penalty", "linearised", "score")


def margin_for(data: SkyLikelihood) -> float:
    """What a further freedom must gain. With more points, errors that the noise model lacks give it more."""
    return Score.MARGIN + Score.MARGIN_PER_ROOT * data.count**0.5


@dataclass(frozen=True, eq=False)
class Fit:
    data: SkyLikelihood
    #: The pixels of the model's image, at unit flux.
    image: np.ndarray
    #: None where the errors are to stay as stated.
    layout: Layout | None
    progress: Progress
    #: Whether its last optimisation stopped by itself, and not at its limit, and the steps that it took.
    converged: bool = True
    iterations: int = 0

    @property
    def model(self) -> Sky:
        return self.data.model

    @cached_property
    def coefficients(self) -> np.ndarray:
        return self.data.coefficients(self.image)

    @property
    def visibilities(self) -> np.ndarray:
        return self.data.visibilities(self.coefficients)[0]

    @cached_property
    def differences(self) -> np.ndarray:
        return self.data.differences(self.coefficients)

    @cached_property
    def noise_fit(self) -> NoiseFit | None:
        return NoiseFit(self.data, self.layout, self.differences) if self.layout else None

    @property
    def chi2(self) -> float:
        """With the noise that is in force."""
        return float(np.sum(self.data.noise.whitened(self.differences) ** 2))

    @property
    def stated_chi2(self) -> float:
        """For each point, with the data's own errors."""
        return float(np.mean((self.differences / self.data.terms.stated_errors) ** 2))

    @cached_property
    def penalty(self) -> float:
        """−2 log of the priors."""
        parameters, (prior, weight) = Unknowns(self.data), Trials.PRIOR
        # The prior is of an image at unit flux, and goes as the root of the flux.
        of_image = weight * PRIORS[prior](self.image)[0] * self.model.image.flux**0.5 if self.model.has_image else 0
        return float(np.sum(parameters.surprise(parameters.values) ** 2)) + of_image

    @property
    def cost(self) -> float:
        """−2 log of the posterior, with the noise that suits this sky best."""
        if not self.noise_fit:
            return self.chi2 + self.penalty
        of_errors = 2 * np.log(self.data.terms.stated_errors).sum()  # whose floor may differ between rivals
        return self.noise_fit.cost + self.noise_fit.penalty + of_errors + self.penalty

    @cached_property
    def linearised(self) -> Linearised:
        return Linearised(self.with_fitted_noise().data, self.image)

    @property
    def margin(self) -> float:
        return margin_for(self.data)

    @property
    def margins(self) -> float:
        """For each component, and for each thing that departs from the plain case. The brightest should be the star."""
        model, star = self.model, self.model.star[1]
        freedoms = len(model.components) + sum(len(one.fitted.intersection(one.open)) for one in model.others)
        freedoms += model.fits_total + (model.fits_smearing or model.smearing != 1)
        freedoms += any(star and one.flux > star.flux for one in model.all_of(Companion))
        of_image = Score.IMAGE_MARGIN + self.haze_margin * (model.fits_total + len(model.all_of(Background)) / 2)
        return self.margin * freedoms + of_image * model.has_image - self.waived

    @property
    def haze_margin(self) -> float:
        """What a wider field must gain, and beside an image a total flux. A background there must gain half of it."""
        return Score.HAZE_PER_POINT * max(self.data.count, self.chi2 * (not self.layout))

    @property
    def waived(self) -> float:
        """Pixels are not charged for where their light lies. So among images, a companion is not either."""
        return self.model.has_image * len(self.model.all_of(Companion)) * (self.margin + Companions.CHARGE)

    @cached_property
    def score(self) -> float:
        """−2 log of the evidence, in the Laplace approximation, plus the margins. Rival skies are compared by it."""
        return self.cost + self.linearised.log_determinant + self.margins

    @property
    def is_within_calibration(self) -> bool:
        return is_within_calibration(self.data, self.differences)

    def with_model(self, model: Sky) -> Self:
        image = self.image if model.has_image else model.image.planes[0]
        return replace(self, data=self.data.with_model(model), image=image)

    def with_values(self, values: np.ndarray) -> Self:
        return replace(self, data=self.data.with_values(values))

    def with_others(self, *others: Component) -> Self:
        return self.with_model(self.model.with_others(*others))

    def without_image(self, *others: Component) -> Self:
        return self.with_model(self.model.with_image(None).with_others(*others))

    def changed(self, at: int, part: Component | None) -> Self:
        """With another component in this place, or with none."""
        return self.with_others(*self.model.others[:at], *filter(None, [part]), *self.model.others[at + 1 :])

    def on_grid(self, shape: tuple[int, int], pixel: float) -> Self:
        image = regridded(self.image, shape, pixel / self.data.pixel)
        return replace(self, data=self.data.on_grid(shape, pixel), image=image)

    def with_fitted_noise(self) -> Self:
        if not self.noise_fit:
            return self
        twin = self.with_noise(self.noise_fit.tolerant)
        vars(twin).update({name: vars(self)[name] for name in _WHATEVER_THE_NOISE if name in vars(self)})
        return twin

    def with_tails(self) -> Self:
        return self.with_noise(with_tails(self.data, self.differences)) if self.layout else self

    def refitted(self, weight: float = Trials.PRIOR[1], allowed: np.ndarray | bool = True) -> Self:
        """Everything that is free, at the noise in force. The image stays within the `allowed` pixels."""
        if not self.model.has_image:
            return self.with_fitted_components()
        effort = Effort(*Trials.STOP, self.progress)
        model, found = fit_jointly(self.data, self.image, Trials.PRIOR[0], weight, effort, allowed)
        mended = replace(self.with_model(model), image=found.point).with_fitted_components(Trials.MENDING_STEPS)
        return replace(mended, converged=found.converged, iterations=found.iterations)

    def with_noise(self, noise: Noise) -> Self:
        return replace(self, data=self.data.with_noise(noise))

    def settled(self) -> Self:
        """The noise that a fit to the stated errors leaves, and then the sky that suits it.

        More rounds would let a wrong sky and ever larger errors excuse each other.
        """
        return self.with_tails().refitted().with_fitted_noise().refitted()

    def polished(self) -> Self:
        """The sky and its noise in turn, from near their best. It ends with the noise that it leaves."""
        fit = self.with_fitted_noise().refitted().with_fitted_noise()
        return fit if self.cost - fit.cost < 1 else fit.refitted().with_fitted_noise()

    def with_fitted_components(self, most_steps: int = Trials.COMPONENT_STEPS) -> Self:
        """With the image as it is."""
        parameters, noise = Unknowns(self.data), self.data.noise
        if not parameters.keys:
            return self
        # A parameter without a slope, such as a round ring's angle, would otherwise take all of each step.
        damping = np.diag(Trials.DAMPING / parameters.reach)

        def residuals(values: np.ndarray) -> np.ndarray:
            differences = self.data.with_model(parameters.model(values)).differences(self.coefficients)
            return np.concatenate([noise.whitened(differences), parameters.surprise(values), np.zeros(len(values))])

        def jacobian(values: np.ndarray) -> np.ndarray:
            nearby = NearbySkies(parameters, values)
            of_points = self.data.terms.slopes(nearby.visibilities(self.coefficients, values)[0])
            slopes = (of_points @ nearby.slopes(self.coefficients).T).real
            return np.vstack([noise.whitened(slopes.T).T, np.diag(1 / parameters.deviation), damping])

        self.progress(0, 0)
        # The solver takes its first step's length from that of its start, and that is nothing for a start at 0.
        origin = parameters.values - parameters.reach
        found = scipy.optimize.least_squares(
            lambda steps: residuals(origin + steps),
            parameters.reach,
            lambda steps: jacobian(origin + steps),
            (
                np.minimum(parameters.low - origin, parameters.reach),
                np.maximum(parameters.high - origin, parameters.reach),
            ),
            method="dogbox",
            x_scale=parameters.reach,
            ftol=Trials.COMPONENT_TOLERANCE,
            max_nfev=most_steps,
        )
        fit = self.with_model(parameters.model(origin + found.x))
        return replace(fit, converged=found.status > 0, iterations=found.nfev)
