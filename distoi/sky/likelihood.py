"""The likelihood of observations, which joins a model of the sky, the data terms and their noise.

image → its coefficients → the sky's visibilities → V² and triple products → χ²
"""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from distoi.measurements.products import Products
from distoi.measurements.transform import Transform
from distoi.sky.as_products import as_products
from distoi.sky.components import PixelImage
from distoi.sky.data_terms import DataTerms
from distoi.sky.frequencies import Frequencies
from distoi.sky.model import SkyModel
from distoi.sky.noise import Noise
from distoi.sky.observations import Observations
from distoi.sky.total_flux import best_flux, flux_penalty


class SkyLikelihood:
    """`Measurements` that can be put on any grid. `coefficients` are those of the image alone, at unit flux."""

    def __init__(self, observations: Observations, model: SkyModel, with_amplitudes: bool = False) -> None:
        self.observations, self.model, self.kind = observations, model, model.kind
        self._frequencies = Frequencies.of(observations, model)
        self._mixture = model.mixture(self._frequencies.uv, self._frequencies.colours)
        self._terms = DataTerms(observations, self._frequencies, with_amplitudes)
        self.noise = Noise.as_stated(self._terms)
        self.count, self.has_phase = float(len(self.noise.errors)), self._terms.has_phase

    @property
    def shape(self) -> tuple[int, int]:
        return self.model.image.shape

    @property
    def pixel(self) -> float:
        return self.model.image.pixel

    @property
    def finest_fringe(self) -> float:
        return self.observations.scales[0]

    @property
    def groups(self) -> np.ndarray:
        return self.noise.groups

    @cached_property
    def transform(self) -> Transform:
        return self.model.image.transform(self._frequencies.cycles_per_pixel)

    @cached_property
    def products(self) -> Products:
        return as_products(self._terms, self._frequencies, self.noise, self.model.free_flux)

    @property
    def ordered_products(self) -> tuple[Products, float]:
        """Each of the six orders bears a sixth, so that their misfit is χ²."""
        return self.products._replace(weights=self.products.weights / 6), 1 / 6

    def on_grid(self, shape: tuple[int, int], pixel: float) -> Self:
        """The same data, with the same emphasis, for another image grid."""
        model = replace(self.model, image=PixelImage(shape, pixel))
        twin = self._with(model=model, _frequencies=self._frequencies.for_pixels(pixel / self.pixel))
        vars(twin).pop("transform", None)
        return twin

    def emphasised(self, emphasis: np.ndarray) -> Self:
        return self._with(noise=self.noise.emphasised(emphasis), transform=self.transform)

    def _with(self, **changes: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).pop("products", None)
        vars(twin).update(changes)
        return twin

    def misfit(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        visibilities, flux = self._visibilities(coefficients)
        chi2, gradient = self._terms.misfit(visibilities, self._terms.split(self.noise.weights))
        if self.model.free_flux or self.model.others:  # the flux is at its optimum, so it adds no gradient
            gradient *= flux * self._mixture.image_share
        return chi2 + flux_penalty(flux), gradient

    def predictions(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """V², and the complex triple products."""
        return self._terms.predict(self._visibilities(coefficients)[0])

    @property
    def values_and_errors(self) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(divide="ignore"):  # a point that a resampling left out has no weight
            return self._terms.values, self.noise.weights**-0.5

    def differences(self, coefficients: np.ndarray) -> np.ndarray:
        return self._terms.differences(self._visibilities(coefficients)[0])

    def residuals(self, coefficients: np.ndarray) -> dict[str, np.ndarray]:
        """(model − data) / error, for each kind of data in use."""
        scaled = self.differences(coefficients) / self.noise.errors
        return {kind: part for kind, part in self._terms.split(scaled)._asdict().items() if len(part)}

    def squared_residuals(self, coefficients: np.ndarray) -> np.ndarray:
        return np.concatenate(list(self.residuals(coefficients).values())) ** 2

    def scores(self, image: np.ndarray) -> dict[str, float]:
        """χ² per point, for each kind of data and for all, and what else describes the fitted sky."""
        coefficients = self.transform.forward(image)
        squares = {kind: part**2 for kind, part in self.residuals(coefficients).items()}
        overall = {
            "chi2": float(np.concatenate(list(squares.values())).mean()),
            "flux": self._visibilities(coefficients)[1],
            "pixel_size": self.pixel,
        }
        return overall | {f"chi2_{kind}": float(part.mean()) for kind, part in squares.items()}

    def _visibilities(self, coefficients: np.ndarray) -> tuple[np.ndarray, float]:
        """Of the whole sky, and the total flux that is in them."""
        visibilities = coefficients
        if self.model.others:
            visibilities = self._mixture.fixed + self._mixture.image_share * coefficients
        if not self.model.free_flux:
            return visibilities, 1.0
        flux = best_flux(visibilities, self._terms, self._terms.split(self.noise.weights))
        return flux * visibilities, float(flux)
