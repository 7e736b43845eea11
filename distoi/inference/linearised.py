"""The Laplace approximation: the data taken as linear in the parameters and in the pixels, about one sky.

It gives the charge for that freedom, the parameters' errors, and how well a further signal would stand out when all
else is free to adjust.
"""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg
import scipy.ndimage

from distoi.inference.likelihood.sky_likelihood import ERROR_FLOOR, SkyLikelihood
from distoi.inference.tuning import Errors, Fields
from distoi.inference.unknowns import Key, NearbySkies, Unknowns
from distoi.model.components import Star
from distoi.model.sky import Sky
from distoi.model.source import point_visibility
from distoi.regularisation.tuning import Search


class Linearised:
    """Its unknowns are the parameters, and then the pixels or the cells, each in units of its prior's width."""

    def __init__(self, data: SkyLikelihood, image: np.ndarray, cells: np.ndarray | None = None) -> None:
        """For a sky without an image, `cells` are [cell, frequency] the changes that a texture makes."""
        self.data, self.image, self.parameters = data, image, Unknowns(data)
        self.coefficients = data.coefficients(image)
        self.visibilities = data.visibilities(self.coefficients)[0]
        self.differences = data.terms.differences(self.visibilities)
        self.slopes = data.terms.slopes(self.visibilities, ERROR_FLOOR)
        #: The factor on the cells.
        self.amplitude, self._widths = 1.0, self.parameters.widths
        changes = self._widths[:, None] * NearbySkies(self.parameters, self.parameters.values).slopes(self.coefficients)
        self._changes = changes if cells is None else np.vstack([changes, cells])
        columns, moves = [self._whitened(self._changes)], [np.zeros((2, len(self._changes)))]
        for change, move in self._changes_of_image() if data.model.has_image else ():
            columns.append(self._whitened(change[None] * data.mixture.image_share))
            moves.append(move[:, None])
        self._columns, self._light_slopes = np.vstack(columns), np.hstack(moves)
        self._gram, self._residuals = self._columns @ self._columns.T, data.noise.whitened(-self.differences)
        self._surprise = np.zeros(len(self._gram))
        self._surprise[: len(self._widths)] = self.parameters.surprise(self.parameters.values)
        self._scales, self._roots = np.ones(len(self._gram)), dict[float, np.ndarray]()

    def with_amplitude(self, amplitude: float) -> Self:
        twin = copy.copy(self)
        for name in ("_step", "shifts"):
            vars(twin).pop(name, None)
        twin.amplitude, twin._roots = amplitude, {}
        twin._scales = np.where(np.arange(len(self._gram)) < len(self._widths), 1.0, amplitude)
        return twin

    def _root(self, excess: float = 1.0) -> np.ndarray:
        """Of the curvature, with all variances but those of the parameters' priors `excess` times as large."""
        if excess not in self._roots:
            curvature, priors = self._gram * np.outer(self._scales, self._scales), np.ones(len(self._gram))
            priors[np.flatnonzero(np.isfinite(self.parameters.deviation))] = excess
            curvature[np.diag_indices_from(curvature)] += priors + 1e-13 * np.diag(curvature)
            self._roots[excess] = np.linalg.cholesky(curvature / excess)
        return self._roots[excess]

    @property
    def log_determinant(self) -> float:
        """−2 log of the share of the prior that the data leave: Occam's factor."""
        return float(2 * np.log(np.diag(self._root())).sum())

    @cached_property
    def _step(self) -> np.ndarray:
        """To the best values of all the unknowns."""
        pulls = self._scales * (self._columns @ self._residuals) - self._surprise
        return scipy.linalg.cho_solve((self._root(), True), pulls)

    @property
    def gain(self) -> float:
        """What that step takes off −2 log of the posterior."""
        return float(np.sum((self._step @ self._root()) ** 2))

    @property
    def step_cost(self) -> float:
        """What it adds to −2 log of the prior."""
        return float(self._step @ (self._step + 2 * self._surprise))

    @property
    def change_of_points(self) -> np.ndarray:
        """By that step, in a sky without an image."""
        return (self.slopes @ (self._scales * self._step @ self._changes)).real

    @cached_property
    def shifts(self) -> np.ndarray:
        """Of the parameters, by the texture."""
        if self.data.model.has_image:
            return np.zeros(len(self._widths))
        return self._widths * (self._step - self.with_amplitude(0)._step)[: len(self._widths)]

    def drawn_texture(self, normal: np.ndarray) -> np.ndarray:
        """Its modes, for the standard normal vector that `spread` turns into the parameters' changes."""
        away = scipy.linalg.solve_triangular(self._root(), normal, lower=True, trans="T")
        return self.amplitude * (self._step + away)[len(self._widths) :]

    def _whitened(self, changes: np.ndarray) -> np.ndarray:
        """[change, point], from changes of the visibilities."""
        return self.data.noise.whitened((self.slopes @ changes.T).real.T)

    def changes_of_pixels(self) -> Iterator[np.ndarray]:
        """Of the sky's visibilities, for each way in which its image is free."""
        return (change * self.data.mixture.image_share for change, _ in self._changes_of_image())

    def _changes_of_image(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Of its visibility and of its centre of light. Each pixel may change by as much as the light round it."""
        data, image, grid = self.data, self.image, self.data.model.grid
        stride = max(round(cell := data.finest_fringe / data.pixel / Search.PIXELS_PER_FRINGE), 1)
        light = np.zeros(data.shape)
        sampled = tuple(slice(side // 2 % stride, None, stride) for side in data.shape)
        # So that the variance of a patch of sky does not depend on how the stride was rounded.
        light[sampled] = stride * cell * scipy.ndimage.gaussian_filter(image, stride)[sampled]
        lit = np.argsort(-light, axis=None, kind="stable")[: np.sum(light > Errors.DARK * light.max())]
        # Where there are too many, several pixels change together with random signs, which keeps their covariance.
        signed = light.ravel()[lit] * np.random.default_rng(0).choice([-1, 1], len(lit))
        centre, (north, east) = grid.centre_of_light(image), grid.offsets
        for first in range(min(len(lit), Errors.MOST_PIXELS)):
            change = np.zeros(data.shape)
            change.flat[lit[first :: Errors.MOST_PIXELS]] = signed[first :: Errors.MOST_PIXELS]
            move = np.array([change.sum(axis=0) @ east, change.sum(axis=1) @ north]) - change.sum() * centre
            yield data.coefficients(change) - change.sum() * self.coefficients, move
        # The prior decided how much of a haze is the background's, and how much of the light at the centre the star's.
        haze = image * (image < Fields.LIT_SHARE * image.max())
        yield data.coefficients(haze) - haze.sum() * self.coefficients, np.zeros(2)
        if data.model.all_of(Star):
            major, minor, _ = data.observations.beam
            beam = 0.25 ** ((north[:, None] ** 2 + east**2) / min(major * minor, 4 * minor**2))
            yield Errors.BENEATH_STAR * np.sum(beam * image) * (1 - self.coefficients), np.zeros(2)

    def error(self, slopes: dict[Key, float], light: np.ndarray | None = None, excess: float = 1.0) -> float:
        """Of a weighted sum of parameters, less the East and North of the image's light with the weights `light`."""
        vector = np.zeros(len(self._gram)) if light is None else -light @ self._light_slopes
        vector[: len(self._widths)] = [slopes.get(key, 0) for key in self.parameters.keys] * self._widths
        return float(np.linalg.norm(scipy.linalg.solve_triangular(self._root(excess), vector, lower=True)))

    def flux_slopes(self, at: int) -> dict[Key, float]:
        """The sum that is the flux of one of the sky's other components."""
        fitted = {key: -1.0 for key in self.parameters.keys if key[1] == "flux"}
        return fitted if at == self.data.model.remainder else {(at, "flux"): 1}

    def flux_error_in_place(self, at: int) -> float:
        """Of a source whose place is taken as known. Within a fringe, flux and separation trade against each other."""
        sums = self.flux_slopes(at), {(at, "east"): 1.0}, {(at, "north"): 1.0}
        flux, *place = np.array([[own.get(key, 0) for key in self.parameters.keys] for own in sums]) @ self.spread
        return float(np.linalg.norm(flux - np.linalg.lstsq(np.transpose(place), flux)[0] @ place))

    @property
    def spread(self) -> np.ndarray:
        """[parameter, anything]: its square is the parameters' covariance."""
        units = np.eye(len(self._gram), len(self._widths)) * self._widths
        return scipy.linalg.solve_triangular(self._root(), units, lower=True).T

    def of_changes(self, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each change of the visibilities by itself: how much of it the data ask for, and the error of that."""
        signals = self._whitened(changes)
        overlaps = self._scales[:, None] * (self._columns @ signals.T)
        absorbed = scipy.linalg.solve_triangular(self._root(), overlaps, lower=True, check_finite=False)
        strengths = np.maximum(np.sum(signals**2, axis=1) - np.sum(absorbed**2, axis=0), 1e-12)
        return (signals @ self._residuals - self._step @ overlaps) / strengths, strengths**-0.5

    def of_freed(self, model: Sky, key: Key) -> tuple[float, float]:
        """The same for a parameter that is fitted in this model and held in ours. It stays above its bound."""
        unknowns = Unknowns(self.data.with_model(model))
        row = unknowns.keys.index(key)
        (change,), (error,) = self.of_changes(NearbySkies(unknowns, unknowns.values).slopes(self.coefficients)[[row]])
        may_move = change > 0 or unknowns.values[row] > unknowns.low[row]
        return float(change) * may_move, min(error, unknowns.widths[row])

    def of_points(self, places: np.ndarray, bandwidths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a further point at each (East, North): its flux, and the error of that."""
        cycles = (places @ self.data.frequencies.uv.T).astype(np.float32)
        return self.of_changes(point_visibility(cycles, bandwidths.astype(np.float32)) - self.visibilities)
