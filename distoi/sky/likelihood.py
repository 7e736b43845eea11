"""Observations together with a model of the sky: a grey image, and perhaps a star at its centre.

Rows run to the North and columns to the West, as in a FITS image with CDELT1 < 0.
"""

import copy
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
import scipy.spatial
from pydantic import Field, field_validator

from distoi.images.pixels import size_setting
from distoi.measurements.interface import Kind
from distoi.measurements.products import Products, fold_conjugates, with_conjugates
from distoi.measurements.transform import Transform
from distoi.sky.observations import Observations, baselines
from distoi.sky.transform import continuous_transform
from distoi.support.compiled import compiled
from distoi.support.errors import InputError
from distoi.support.options import Options

# Frequencies this close, in cycles across the field, are one frequency.
_SAME_FREQUENCY = 2e-6
# A free flux is held by V²(0) = 1 ± this. Otherwise it could grow without end, with a haze to absorb it.
_FLUX_LEEWAY = 0.05
# Baselines within about this share of the longest are held out, or resampled, together.
_GROUP_CELL = 1 / 25

Angle = Annotated[float, Field(gt=0, le=1e6)] | Literal["auto"]


class Sky(Options):
    size: int | str = "auto"
    #: The field's width, and a pixel's, in mas.
    fov: Angle = "auto"
    pixel: Angle = "auto"
    free_flux: bool = False
    #: The star's share of the flux at the middle of the band, and the power of λ that star / image follows.
    star_flux: Annotated[float, Field(ge=0, lt=1)] = 0.0
    star_index: Annotated[float, Field(ge=-20, le=20)] = -4.0
    t3amp: bool = False

    @field_validator("size", mode="before")
    @classmethod
    def _size(cls, size: Any) -> int | str:
        return size_setting(size)

    @property
    def kind(self) -> Kind:
        return Kind.OBSERVED_WITH_STAR if self.star_flux else Kind.OBSERVED


class SkyData:
    """The likelihood. Its points are the V², then the closure phases, then any triple amplitudes."""

    def __init__(self, observations: Observations, sky: Sky, shape: tuple[int, int], pixel: float) -> None:
        self.observations, self.sky, self.shape, self.pixel, self.kind = observations, sky, shape, pixel, sky.kind
        vis2, t3 = observations.vis2, observations.t3
        self._with_amplitude = np.flatnonzero(np.isfinite(t3["amplitude"]) & sky.t3amp)
        if sky.t3amp and not len(self._with_amplitude):
            raise InputError(f"{observations.source}: T3AMP is absent or a placeholder. Leave t3amp off.")
        wavelengths = np.concatenate([vis2["wavelength"][:1], vis2["wavelength"], np.repeat(t3["wavelength"], 3)])
        self.reference_wavelength = float(wavelengths.min() + wavelengths.max()) / 2
        star = sky.star_flux * (wavelengths / self.reference_wavelength) ** sky.star_index
        star /= star + 1 - sky.star_flux

        uv = np.vstack([[0, 0], observations.vis2_frequencies, observations.t3_frequencies.reshape(-1, 2)])
        cycles = uv[:, ::-1] * (pixel, -pixel)
        cells = np.rint(cycles * (max(shape) / _SAME_FREQUENCY))
        mirrored = np.where(cells[:, 0] == 0, cells[:, 1] < 0, cells[:, 0] < 0)
        signs = np.where(mirrored, -1, 1)[:, None]
        first, index = _distinct(np.column_stack([cells * signs, star]))
        self._frequencies, self._star = (cycles * signs)[first], star[first]
        index = index + len(first) * mirrored
        self._zero, self._baselines = index[0], index[1 : 1 + len(vis2)] % len(first)
        self._triangles = index[1 + len(vis2) :].reshape(-1, 3)

        self._vis2, self._phasors = vis2["value"].copy(), np.exp(1j * np.radians(t3["value"]))
        self._amplitudes = t3["amplitude"][self._with_amplitude]
        errors = [vis2["error"], np.radians(t3["error"]), t3["amplitude_error"][self._with_amplitude]]
        self._errors, self._splits = np.concatenate(errors), (len(vis2), len(vis2) + len(t3))
        self._weights = self._errors**-2.0
        self.count = float(len(self._errors))
        self.has_phase = np.repeat([False, True, False], list(map(len, errors)))

    @cached_property
    def transform(self) -> Transform:
        return continuous_transform(self.shape, self._frequencies)

    @cached_property
    def groups(self) -> np.ndarray:
        """The channels and repeats of one baseline share their systematic errors, and predict one another."""
        points = [self.observations.vis2, self.observations.t3, self.observations.t3[self._with_amplitude]]
        sides = baselines(np.concatenate(points))
        cells = np.rint(sides / (_GROUP_CELL * np.abs(sides).max())) @ (1000, 1)
        return _distinct(np.sort(np.abs(cells), axis=1))[1]  # whichever way round a file lists the stations

    def on_grid(self, shape: tuple[int, int], pixel: float) -> Self:
        """The same data, with the same emphasis, for another image grid."""
        twin = copy.copy(self)
        twin.__dict__.pop("transform", None)
        twin.shape, twin.pixel, twin._frequencies = shape, pixel, self._frequencies * (pixel / self.pixel)
        return twin

    def emphasised(self, emphasis: np.ndarray) -> Self:
        _ = self.transform, self.groups  # made before the copy, so that it shares them
        twin = copy.copy(self)
        twin._weights = self._weights * emphasis
        return twin

    def misfit(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        """A phase counts by its chord, 2(1 − cos Δ)/σ²: the same as Δ²/σ² when close, and smooth across ±180°."""
        visibilities, flux = self._visibilities(coefficients)
        (first, second), weights = self._splits, self._weights
        total, gradient = _vis2_misfit(visibilities, self._baselines, self._vis2, weights[:first])
        more, pull = _t3_misfit(
            visibilities,
            self._triangles,
            self._phasors,
            weights[first:second],
            self._with_amplitude,
            self._amplitudes,
            weights[second:],
        )
        gradient += pull
        if self.sky.free_flux or self.sky.star_flux:  # the flux is at its optimum, so it adds no gradient
            gradient *= flux * (1 - self._star)
        return total + more + ((flux**2 - 1) / _FLUX_LEEWAY) ** 2, gradient

    def flux(self, image: np.ndarray) -> float:
        """The total flux that goes with an image: 1 unless it is free."""
        return self._visibilities(self.transform.forward(image))[1]

    def predictions(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """V², and the complex triple products."""
        both = with_conjugates(self._visibilities(coefficients)[0])
        return np.abs(both[self._baselines]) ** 2, both[self._triangles].prod(axis=1)

    def residuals(self, coefficients: np.ndarray) -> dict[str, np.ndarray]:
        """(model − data) / error, for each kind of data in use."""
        vis2, triples = self.predictions(coefficients)
        turns, amplitudes = np.angle(triples * self._phasors.conj()), np.abs(triples[self._with_amplitude])
        scaled = np.concatenate([vis2 - self._vis2, turns, amplitudes - self._amplitudes]) / self._errors
        parts = zip(("vis2", "t3phi", "t3amp"), np.split(scaled, self._splits), strict=True)
        return {kind: part for kind, part in parts if len(part)}

    def squared_residuals(self, coefficients: np.ndarray) -> np.ndarray:
        return np.concatenate(list(self.residuals(coefficients).values())) ** 2

    def scores(self, image: np.ndarray) -> dict[str, float]:
        """χ² per point, for each kind of data and for all, and what else describes the fitted sky."""
        squares = {kind: part**2 for kind, part in self.residuals(self.transform.forward(image)).items()}
        overall = {
            "chi2": float(np.concatenate(list(squares.values())).mean()),
            "flux": self.flux(image),
            "pixel_size": self.pixel,
        }
        return overall | {f"chi2_{kind}": float(part.mean()) for kind, part in squares.items()}

    def _visibilities(self, coefficients: np.ndarray) -> tuple[np.ndarray, float]:
        if self.sky.star_flux:
            coefficients = self._star + (1 - self._star) * coefficients
        if not self.sky.free_flux:
            return coefficients, 1.0
        (first, second), weights = self._splits, self._weights
        squares = np.abs(coefficients[self._baselines]) ** 2
        cubes = np.abs(coefficients)[self._triangles[self._with_amplitude] % len(coefficients)].prod(axis=1)
        a, b = weights[:first] * squares @ np.array([squares, self._vis2]).T + _FLUX_LEEWAY**-2
        c, d = weights[second:] * cubes @ np.array([cubes, self._amplitudes]).T
        flux = np.sqrt(max(b / a, 1e-6))
        for _ in range(12 if c else 0):  # Gauss-Newton on a·g⁴ − 2b·g² + c·g⁶ − 2d·g³
            flux -= (2 * a * flux**2 - 2 * b + 3 * c * flux**4 - 3 * d * flux) / (4 * a * flux + 9 * c * flux**3)
        return flux * coefficients, float(flux)

    @property
    def products(self) -> Products:
        """Power spectra as V·V*·V(0), bispectra, and the flux point.

        A bispectrum's amplitude is T3AMP where that is in use, and otherwise comes from the nearest V².
        """
        count, (first, second), errors = len(self._frequencies), self._splits, self._errors
        measured = self._frequencies[self._baselines]
        wanted = self._frequencies[self._triangles % count]
        nearest = scipy.spatial.KDTree(np.vstack([measured, -measured])).query(wanted)[1] % first
        squares = np.maximum(self._vis2, errors[:first] / 2)
        amplitudes = np.sqrt(squares[nearest].prod(axis=1))
        spreads = amplitudes * np.linalg.norm((errors[:first] / squares / 2)[nearest], axis=1)
        amplitudes[self._with_amplitude], spreads[self._with_amplitude] = self._amplitudes, errors[second:]
        emphasis = self._weights * errors**2
        weights = 2 * emphasis[first:second] / (spreads**2 + (amplitudes * errors[first:second]) ** 2)
        powers = np.column_stack([self._baselines, self._baselines + count, np.full(first, self._zero)])
        flux_weight = _FLUX_LEEWAY**-2 if self.sky.free_flux else self._weights[:first] @ self._vis2**2
        return Products(
            np.vstack([powers, self._triangles, [self._zero] * 3]),
            np.concatenate([self._vis2, amplitudes * self._phasors, [1]]),
            np.concatenate([self._weights[:first], weights, [flux_weight]]),
        )


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct row first stands, and for each row which of them it is."""
    order = np.lexsort(rows.T)
    new = np.concatenate([[True], np.diff(rows[order], axis=0).any(axis=1)])
    index = np.empty(len(rows), np.int64)
    index[order] = np.cumsum(new) - 1
    return order[new], index


@compiled
def _vis2_misfit(
    visibilities: np.ndarray, index: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> tuple[float, np.ndarray]:
    total, gradient = 0.0, np.zeros_like(visibilities)
    for point in range(len(index)):
        visibility = visibilities[index[point]]
        residual = visibility.real**2 + visibility.imag**2 - values[point]
        total += weights[point] * residual**2
        gradient[index[point]] += 4 * weights[point] * residual * visibility
    return total, gradient


@compiled
def _t3_misfit(
    visibilities: np.ndarray,
    triangles: np.ndarray,
    phasors: np.ndarray,
    phase_weights: np.ndarray,
    with_amplitude: np.ndarray,
    amplitudes: np.ndarray,
    amplitude_weights: np.ndarray,
) -> tuple[float, np.ndarray]:
    both = with_conjugates(visibilities)
    total, gradient, following = 0.0, np.zeros_like(both), 0
    for point in range(len(triangles)):
        a, b, c = triangles[point, 0], triangles[point, 1], triangles[point, 2]
        triple = both[a] * both[b] * both[c]
        size = np.sqrt(triple.real**2 + triple.imag**2) + 1e-100
        unit = triple * (1 / size)
        turn = unit * np.conj(phasors[point])
        total += 2 * phase_weights[point] * (1 - turn.real)
        pull = complex(0, 2 * phase_weights[point] * turn.imag / size)
        if following < len(with_amplitude) and with_amplitude[following] == point:
            total += amplitude_weights[following] * (size - amplitudes[following]) ** 2
            pull += 2 * amplitude_weights[following] * (size - amplitudes[following])
            following += 1
        pull *= unit
        gradient[a] += pull * np.conj(both[b] * both[c])
        gradient[b] += pull * np.conj(both[a] * both[c])
        gradient[c] += pull * np.conj(both[a] * both[b])
    return total, fold_conjugates(gradient)
