"""The likelihood of observations, which joins a model of the sky, the data terms and their noise.

image → its coefficients → the sky's visibilities → V² and triple products → χ²
"""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from distoi.inference.likelihood.as_products import as_products
from distoi.inference.likelihood.covariance import Noise
from distoi.inference.likelihood.data_terms import DataTerms
from distoi.inference.likelihood.frequencies import Frequencies
from distoi.inference.likelihood.null_barrier import NullBarrier
from distoi.inference.likelihood.total_flux import best_flux, flux_penalty
from distoi.measurements.interface import Kind
from distoi.measurements.products import Products
from distoi.measurements.transform import Transform
from distoi.model.component import Sampling
from distoi.model.grid import Grid
from distoi.model.sky import Mixture, Sky
from distoi.oifits.observations import Observations

#: The systematic error of a visibility, as a share of the flux that it resolves. Chosen on the real stars of the docs.
ERROR_FLOOR = 0.003


class SkyLikelihood:
    """`Measurements` that can be put on any grid. `coefficients` are those of the image alone, at unit flux."""

    def __init__(
        self, observations: Observations, model: Sky, with_amplitudes: bool = False, with_phases: bool = False
    ) -> None:
        """`with_phases` adds the frequencies of the baseline phases, for a caller that fits those too."""
        self.observations, self.model = observations, model
        self.frequencies = Frequencies.of(observations, with_phases, not model.is_steady)
        self.terms = DataTerms(observations, self.frequencies, with_amplitudes)
        self.noise = Noise.as_stated(self.terms, observations.correlations)
        self.count, self.has_phase = float(len(self.noise.errors)), self.terms.has_phase

    @property
    def kind(self) -> Kind:
        return self.model.kind

    @property
    def shape(self) -> tuple[int, int]:
        return self.model.grid.shape

    @property
    def pixel(self) -> float:
        return self.model.grid.pixel

    @property
    def finest_fringe(self) -> float:
        return self.observations.scales[0]

    @property
    def groups(self) -> np.ndarray:
        return self.noise.groups

    @property
    def used(self) -> float:
        """How many points count, each as often as it is emphasised."""
        return float(np.sum(np.isfinite(self.noise.errors) * self.noise.emphasis))

    @cached_property
    def transform(self) -> Transform:
        return self.model.grid.transform_as_seen(self.frequencies.uv, self.sampling.bandwidths)

    @property
    def sampling(self) -> Sampling:
        return self.frequencies.sampling(self.model.smearing)

    @cached_property
    def mixture(self) -> Mixture:
        parts = (other.observed(self.sampling) for other in self.model.others)
        return self.model.mixture(self.frequencies.colours, parts)

    @cached_property
    def products(self) -> Products:
        return as_products(self.terms, self.frequencies, self.noise, self.model.free_flux, self.mixture.image_share)

    @property
    def ordered_products(self) -> tuple[Products, float]:
        """Each of the six orders bears a sixth, so that their misfit is χ²."""
        return self.products._replace(weights=self.products.weights / 6), 1 / 6

    def on_grid(self, shape: tuple[int, int], pixel: float) -> Self:
        """The same data, with the same emphasis, for another image grid."""
        return self.with_model(self.model.on_grid(Grid(shape, pixel)))

    def with_model(self, model: Sky) -> Self:
        same_image = (model.grid, model.smearing) == (self.model.grid, self.model.smearing)
        return self._without("mixture", *[] if same_image else ["transform"], model=model)

    def part(self, points: np.ndarray, model: Sky) -> Self:
        """Only these of its points, with the errors that they have here. A triple amplitude goes with its phase."""
        is_other = self.terms.split(~np.isin(np.arange(len(self.terms.kinds)), points))
        own = self.observations.without("in another part", is_other.vis2, is_other.t3phi)
        part = type(self)(replace(own, middle=self.observations.middle_wavelength), model, not is_other.t3amp.all())
        part.terms.stated_errors, part.noise = self.terms.stated_errors[points], self.noise.part(points)
        return part

    def with_noise(self, noise: Noise) -> Self:
        if self.model.has_image:
            _ = self.transform  # made now, so that the twins share it
        return self._without(noise=noise)

    def with_error_floor(self, floor: float = ERROR_FLOOR, visibilities: np.ndarray | None = None) -> Self:
        """As if the files said that no visibility is known better than to `floor` of the flux that it resolves.

        Near a null the stated errors can be a thousand times stiffer than elsewhere. No coarse image and no plain
        disc could satisfy them, and a fit from a poor start stalls there. A model's `visibilities` know the nulls
        better than noisy V² do.
        """
        terms = copy.copy(self.terms)
        sizes = np.sqrt(np.clip(terms.vis2, np.minimum(terms.split(terms.stated_errors).vis2, 1), 1))
        floors = floor * (1 - sizes)
        sides = sizes[self.frequencies.nearest_vis2]
        if visibilities is not None:
            sides = np.clip(np.abs(visibilities)[terms.triangles % len(visibilities)], floor, 1)
        relative = np.linalg.norm(floor * (1 - sides) / sides, axis=1)
        of_amplitudes = np.abs(terms.amplitudes) * relative[terms.with_amplitude]
        further = np.concatenate([2 * sizes * floors + floors**2, relative, of_amplitudes])
        terms.stated_errors = np.hypot(terms.stated_errors, further)
        return self._without(terms=terms, noise=replace(self.noise, errors=np.hypot(self.noise.errors, further)))

    def null_barrier(self, floor: float) -> NullBarrier:
        return NullBarrier(*self.phase_weights, len(self.frequencies), floor)

    @property
    def phase_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Each visibility that enters a closure phase, with that phase's weight."""
        return self.terms.triangles.ravel(), np.repeat(self.terms.split(self.noise.weights).t3phi, 3)

    def with_values(self, values: np.ndarray) -> Self:
        """As if these had been measured."""
        return self._without(terms=self.terms.with_values(values))

    def emphasised(self, emphasis: np.ndarray) -> Self:
        return self.with_noise(self.noise.emphasised(emphasis))

    def _without(self, *outdated: str, **changes: Any) -> Self:
        twin = copy.copy(self)
        for name in ("products", *outdated):
            vars(twin).pop(name, None)
        vars(twin).update(changes)
        return twin

    def coefficients(self, image: np.ndarray) -> np.ndarray:
        return self.transform.forward(image) if self.model.has_image else np.zeros(len(self.frequencies), complex)

    def misfit(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        visibilities, flux = self.visibilities(coefficients)
        chi2, gradient = self.misfit_of_sky(visibilities)
        if self.model.free_flux or self._is_mixed:  # the flux is at its optimum, so it adds no gradient
            gradient *= flux * self.mixture.image_share
        return chi2 + flux_penalty(flux), gradient

    def misfit_of_sky(self, visibilities: np.ndarray) -> tuple[float, np.ndarray]:
        relief = None if self.noise.is_independent else self.noise.relief
        return self.terms.misfit(visibilities, self.terms.split(self.noise.weights), relief)

    @property
    def _is_mixed(self) -> bool:
        return bool(self.model.others) or self.model.total != 1

    def predictions(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """V², and the complex triple products."""
        return self.terms.predict(self.visibilities(coefficients)[0])

    @property
    def values_and_errors(self) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(divide="ignore"):  # a point that a resampling left out has no weight
            return self.terms.values, self.noise.weights**-0.5

    def differences(self, coefficients: np.ndarray) -> np.ndarray:
        return self.terms.differences(self.visibilities(coefficients)[0])

    def squared_residuals(self, coefficients: np.ndarray) -> np.ndarray:
        return replace(self.noise, emphasis=1.0).whitened(self.differences(coefficients)) ** 2

    def visibilities(self, coefficients: np.ndarray) -> tuple[np.ndarray, float]:
        """Of the whole sky, and the total flux that is in them."""
        visibilities = coefficients
        if self._is_mixed:
            visibilities = self.mixture.fixed + self.mixture.image_share * coefficients
        if not self.model.free_flux:
            return visibilities, 1.0
        flux = best_flux(visibilities, self.terms, self.terms.split(self.noise.weights))
        return flux * visibilities, float(flux)
