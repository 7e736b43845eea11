"""How an array sees a sky whose brightness is linear in wavelength between a few knots."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.model.planes import PlaneTransforms, between
from distoi.model.sky import Sky


class Light(NamedTuple):
    """At each knot, against the grey image's flux."""

    #: [knot, row, column], and [knot, component] the factor on its grey spectrum.
    planes: np.ndarray
    factors: np.ndarray
    #: East and North of the point that absolute phases refer to, in mas.
    place: np.ndarray


class Seen(NamedTuple):
    """At each frequency."""

    visibilities: np.ndarray
    totals: np.ndarray
    #: From the fringes to the visibilities.
    scales: np.ndarray


class Shares(NamedTuple):
    #: [wavelength, knot] and [wavelength, component]: weights that give fractions of the total flux.
    of_planes: np.ndarray
    of_parts: np.ndarray
    totals: np.ndarray


class CubeOperator:
    def __init__(self, sky: SkyLikelihood, knots: np.ndarray) -> None:
        self.knots, self.model, self._middle = knots, sky.model, sky.observations.middle_wavelength
        self._uv, colours = sky.frequencies.uv, sky.frequencies.colours
        self._planes = PlaneTransforms(sky.model.grid, knots, sky.sampling)
        self._mixing = self._planes.mixing
        self._fluxes = self._grey_fluxes(colours)
        shapes = [one.observed(sky.sampling) for one in sky.model.others]
        self._fringes = self._fluxes * np.reshape(shapes, self._fluxes.shape[::-1]).T

    def _grey_fluxes(self, colours: np.ndarray) -> np.ndarray:
        """[colour, component]."""
        spectra = np.reshape([one.spectrum(colours) for one in self.model.others], (-1, len(colours)))
        return spectra.T / (self.model.image.flux or 1)

    def seen(self, light: Light) -> Seen:
        factors = self._mixing @ light.factors
        fringes = np.einsum("fc,fc->f", factors, self._fringes) + self._planes.forward(light.planes)
        totals = self._mixing @ light.planes.sum(axis=(1, 2)) + np.einsum("fc,fc->f", factors, self._fluxes)
        turns = np.exp(-2j * np.pi * self._uv @ light.place) if light.place.any() else 1
        return Seen((scales := self.model.total / totals * turns) * fringes, totals, scales)

    def gradient(self, seen: Seen, pull: np.ndarray) -> Light:
        """In the light, of a function whose gradient in the visibilities is `pull`."""
        along = pull.conj() * seen.visibilities
        of_fringes, of_totals = pull * np.conj(seen.scales), -along.real / seen.totals
        of_planes = self._planes.adjoint(of_fringes) + (of_totals @ self._mixing)[:, None, None]
        of_parts = (of_fringes[:, None] * self._fringes.conj()).real + of_totals[:, None] * self._fluxes
        return Light(of_planes, self._mixing.T @ of_parts, 2 * np.pi * along.imag @ self._uv)

    def sky(self, light: Light) -> Sky:
        """The same as components."""
        pairs = zip(self.model.others, light.factors.T, strict=True)
        others = [one.with_spectral_factors(self.knots / self._middle, factors) for one, factors in pairs]
        images = [self.model.image.with_planes(light.planes, self.knots, self._middle)] * self.model.has_image
        return replace(self.model, components=images + others, wavelength=self._middle, place=tuple(light.place))

    def shares(self, light: Light, wavelengths: np.ndarray) -> Shares:
        weights = between(self.knots, wavelengths).toarray()
        parts = weights @ light.factors * self._grey_fluxes(wavelengths / self._middle)
        totals = weights @ light.planes.sum(axis=(1, 2)) + parts.sum(axis=1)
        return Shares(weights / totals[:, None], parts / totals[:, None], totals)

    def gradient_of_spectrum(
        self, shares: Shares, wavelengths: np.ndarray, pull: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """In each plane's flux and in the factors, of a function whose gradient in the log totals is `pull`."""
        pulls = shares.of_planes.T * pull
        return pulls.sum(axis=1), pulls @ self._grey_fluxes(wavelengths / self._middle)
