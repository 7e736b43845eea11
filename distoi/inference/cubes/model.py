"""A cube as a function of its unknowns, and the objective that they minimise.

    plane at knot k = image × exp(Σⱼ spectrumₖⱼ · patternⱼ)

Each pattern is a Gaussian process over the pixels, with one more number for each component's flux. The spectra and the
patterns have the same quadratic penalty, the `tie`. That is a nuclear norm on their product, so a cube uses no more
patterns than its data need, and a grey one uses none.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distoi.inference.cubes.data import CubeData
from distoi.inference.cubes.operator import CubeOperator, Light
from distoi.inference.cubes.rings import Rings
from distoi.inference.cubes.tuning import Changes
from distoi.inference.gaussian_process.spectrum import Spectrum, cosine_modes
from distoi.inference.gaussian_process.tuning import Shapes, Spectra
from distoi.regularisation.pixel_fit import image_of_roots, through_roots
from distoi.regularisation.priors import PRIORS, Prior

# The optimiser's unit for the sky's place, in fringes.
_PLACE_UNIT = 0.3
# No pixel changes by more than this power of e, so that a step that goes too far gives a number.
_MOST_CHANGE = 40


class CubeUnknowns(NamedTuple):
    """Views of one vector."""

    roots: np.ndarray
    #: [pattern, mode and then component], and [knot, pattern]. The last pattern is the texture, and has no spectrum.
    patterns: np.ndarray
    spectra: np.ndarray
    #: The components' log fluxes, and the sky's place.
    fluxes: np.ndarray
    place: np.ndarray


@dataclass(frozen=True)
class Penalty:
    prior: str
    weight: float
    tie: float
    #: A prior with its weight that predicts the data about as well. The two then count half each.
    rival: tuple[str, float] | None = None


@dataclass(frozen=True, eq=False)
class CubeModel:
    data: CubeData
    operator: CubeOperator
    #: The components that keep their power law, against the image or else against the first component.
    tied: tuple[int, ...] = ()
    #: The amplitude of the last pattern, which all the planes have alike. Only draws have it.
    texture: float = 0.0
    #: Once there is an image to lay them on.
    rings: Rings | None = None

    def prior(self, name: str) -> Prior:
        return self.rings if name == "rings" and self.rings else PRIORS[name]

    @cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cosines down and across, and the deviation of each of their products."""
        sky = self.data.sky
        down, across, wavenumbers = cosine_modes(sky.shape, sky.pixel / sky.finest_fringe, Spectra.TEXTURE_BAND)
        deviations = Spectrum.of(wavenumbers.ravel(), 1, *Shapes.CLOUD[1:]).deviations
        return down, across, deviations.reshape(wavenumbers.shape)

    @cached_property
    def place_unit(self) -> float:
        """In mas. Only absolute phases can see the place."""
        return _PLACE_UNIT * self.data.sky.finest_fringe * self.data.has_absolute_phases

    @cached_property
    def _shapes(self) -> list[tuple[int, ...]]:
        knots, parts, (rows, columns) = len(self.operator.knots), len(self.data.sky.model.others), self.data.sky.shape
        patterns = min(knots - 1, Changes.PATTERNS)
        return [(rows * columns,), (patterns + 1, self._modes[2].size + parts), (knots, patterns), (parts,), (2,)]

    @cached_property
    def _freedoms(self) -> np.ndarray:
        """Of each component's log flux, against that of a pattern."""
        return Changes.OF_PARTS * ~np.isin(range(len(self.data.sky.model.others)), self.tied)

    @cached_property
    def _ends(self) -> list[int]:
        return np.cumsum([np.prod(shape) for shape in self._shapes]).tolist()

    @property
    def size(self) -> int:
        return self._ends[-1]

    def unknowns(self, point: np.ndarray) -> CubeUnknowns:
        pieces = zip([0, *self._ends], self._ends, self._shapes, strict=False)
        return CubeUnknowns(*(point[start:end].reshape(shape) for start, end, shape in pieces))

    def _log_changes(self, unknowns: CubeUnknowns) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """[knot, pattern], [pattern, pixel] and [pattern, component]."""
        down, across, deviations = self._modes
        modes, parts = np.split(Changes.SCALE * unknowns.patterns, [deviations.size], axis=1)
        fields = down.T @ (modes.reshape(-1, *deviations.shape) * deviations) @ across
        spectra = np.column_stack([unknowns.spectra, np.full(len(unknowns.spectra), self.texture)])
        return spectra, fields.reshape(len(fields), -1), self._freedoms * parts

    def light(self, point: np.ndarray) -> Light:
        unknowns = self.unknowns(point)
        return self._light(unknowns, *self._log_changes(unknowns))[0]

    def _light(
        self, unknowns: CubeUnknowns, spectra: np.ndarray, fields: np.ndarray, parts: np.ndarray
    ) -> tuple[Light, np.ndarray, np.ndarray]:
        """Also the common image, and [knot, pixel] the factors on it."""
        image = image_of_roots(unknowns.roots, *self.data.sky.shape)
        changes = spectra @ fields
        np.exp(np.clip(changes, -_MOST_CHANGE, _MOST_CHANGE, out=changes), out=changes)
        planes = changes * (image.ravel() * (self.data.sky.model.has_image))
        factors = np.exp(spectra @ parts + unknowns.fluxes)
        if self.tied:
            factors[:, self.tied] *= (planes.sum(axis=1) if self.data.sky.model.has_image else factors[:, 0])[:, None]
        return Light(planes.reshape(-1, *image.shape), factors, self.place_unit * unknowns.place), image, changes

    def visibilities(self, point: np.ndarray) -> np.ndarray:
        return self.operator.seen(self.light(point)).visibilities

    def objective(
        self, point: np.ndarray, penalty: Penalty, centre: np.ndarray | None = None
    ) -> tuple[float, np.ndarray]:
        """With a `centre` the tie pulls towards that, and the common image stays as it is."""
        unknowns, gradient = self.unknowns(point), np.zeros(len(point))
        slopes, (spectra, fields, parts) = self.unknowns(gradient), self._log_changes(unknowns)
        light, image, changes = self._light(unknowns, spectra, fields, parts)
        value, pull = self._misfit(light)

        of_planes, of_factors = pull.planes.reshape(changes.shape), pull.factors * light.factors
        if self.tied and self.data.sky.model.has_image:
            of_planes += (of_factors[:, self.tied].sum(axis=1) / light.planes.sum(axis=(1, 2)))[:, None]
        elif self.tied:
            of_factors[:, 0] += of_factors[:, self.tied].sum(axis=1)
        of_logs, (down, across, deviations) = of_planes * light.planes.reshape(changes.shape), self._modes
        of_modes = deviations * (down @ (spectra.T @ of_logs).reshape(-1, *image.shape) @ across.T)
        of_parts = self._freedoms * (spectra.T @ of_factors)
        slopes.patterns[:] = Changes.SCALE * np.hstack([of_modes.reshape(len(of_modes), -1), of_parts])
        slopes.spectra[:] = of_logs @ fields[:-1].T + of_factors @ parts[:-1].T
        slopes.fluxes[:], slopes.place[:] = of_factors.sum(axis=0), self.place_unit * pull.place
        if centre is None and self.data.sky.model.has_image:
            roughness, of_roughness = self._roughness(image, penalty)
            of_image = np.einsum("kp,kp->p", of_planes, changes)
            slopes.roots[:] = through_roots(unknowns.roots, of_image, 1.0, of_roughness.ravel())
            value += roughness + np.sum((unknowns.fluxes / Changes.FLUX_LEEWAY) ** 2)
            slopes.fluxes[:] += 2 * unknowns.fluxes / Changes.FLUX_LEEWAY**2

        away = unknowns if centre is None else self.unknowns(point - centre)
        steps, mean = np.diff(away.spectra, axis=0), 1 / len(spectra)
        value += penalty.tie * (Changes.SCALE**2 * np.sum(away.patterns**2) + mean * np.sum(away.spectra**2))
        value += penalty.tie * mean * Changes.SMOOTHING * np.sum(steps**2)
        slopes.patterns[:] += 2 * penalty.tie * Changes.SCALE**2 * away.patterns
        bends = np.diff(steps, axis=0, prepend=0, append=0) if len(steps) else 0
        slopes.spectra[:] += 2 * penalty.tie * mean * (away.spectra - Changes.SMOOTHING * bends)
        return float(value), gradient

    def _roughness(self, image: np.ndarray, penalty: Penalty) -> tuple[float, np.ndarray]:
        """With its gradient."""
        priors = [(penalty.prior, penalty.weight), *filter(None, [penalty.rival])]
        values, slopes = zip(*(self.prior(name)(image) for name, _ in priors), strict=True)
        weights = np.array([weight for _, weight in priors]) / len(priors)
        return float(weights @ values), np.tensordot(weights, slopes, 1)

    def _misfit(self, light: Light) -> tuple[float, Light]:
        """χ² and its gradient."""
        seen, total = self.operator.seen(light), self.data.total
        (chi2, pull), (barrier, push) = self.data.misfit(seen.visibilities), self.data.barrier(seen.visibilities)
        chi2, gradient = chi2 + barrier, self.operator.gradient(seen, pull + push)
        if total and total.is_the_sources:
            shares = self.operator.shares(light, total.wavelengths)
            more, of_logs = total.misfit(shares.totals)
            of_fluxes, of_factors = self.operator.gradient_of_spectrum(shares, total.wavelengths, of_logs)
            gradient.planes[:] += of_fluxes[:, None, None]
            gradient.factors[:] += of_factors
            chi2 += more
        if any("flux" not in one.fitted for one in self.data.sky.model.others):
            chi2 += self._given_shares(light, gradient)
        return chi2, gradient

    def _given_shares(self, light: Light, gradient: Light) -> float:
        """What holds them at the middle of the band. Its gradient is added to this one."""
        parts, middle = self.data.sky.model.others, np.array([self.data.sky.observations.middle_wavelength])
        shares = self.operator.shares(light, middle)
        misses = [
            0 if "flux" in one.fitted else np.log(own / one.flux)
            for one, own in zip(parts, shares.of_parts[0], strict=True)
        ]
        pulls, weights = 2 * np.array(misses) / Changes.GIVEN_LEEWAY**2, shares.of_planes[0]
        of_fluxes, of_factors = self.operator.gradient_of_spectrum(shares, middle, -pulls.sum(keepdims=True))
        gradient.planes[:] += of_fluxes[:, None, None]
        gradient.factors[:] += of_factors + np.outer(weights, pulls / (weights @ light.factors))
        return float(pulls @ misses) / 2
