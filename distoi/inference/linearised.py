"""The Laplace approximation: the data taken as linear in the parameters and in the pixels, about one sky.

It gives the charge for that freedom, the parameters' errors, and how well a further signal would stand out when all
else is free to adjust.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.ndimage

from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.tuning import Errors
from distoi.inference.unknowns import Key, NearbySkies, Unknowns
from distoi.model.components import Star
from distoi.model.sky import Sky
from distoi.model.source import point_visibility


class Linearised:
    def __init__(self, data: SkyLikelihood, image: np.ndarray) -> None:
        self.data, self.image, self.parameters = data, image, Unknowns(data)
        self.coefficients = data.coefficients(image)
        self.visibilities = data.visibilities(self.coefficients)[0]
        self.differences = data.terms.differences(self.visibilities)
        self.slopes = data.terms.slopes(self.visibilities, Errors.FAINTEST)
        self._widths = self.parameters.widths
        of_parameters = NearbySkies(self.parameters, self.parameters.values).slopes(self.coefficients)
        #: [parameter, point]: what a change by its prior's width does.
        self.parameter_columns = self._widths[:, None] * (self.slopes @ of_parameters.T).real.T
        columns, moves = [data.noise.whitened(self.parameter_columns)], [np.zeros((2, len(self._widths)))]
        for change, move in self._changes_of_image() if data.model.has_image else ():
            columns.append(self._whitened(change[None] * data.mixture.image_share))
            moves.append(move[:, None])
        self._columns, self._light_slopes = np.vstack(columns), np.hstack(moves)
        self._curvature = self._columns @ self._columns.T
        self._curvature[np.diag_indices_from(self._curvature)] += 1 + 1e-13 * np.diag(self._curvature)
        self._root = np.linalg.cholesky(self._curvature)
        self._roots = {1.0: self._root}
        residuals = data.noise.whitened(-self.differences)
        #: What no change of the unknowns would take up.
        self._left = residuals - self._columns.T @ scipy.linalg.cho_solve((self._root, True), self._columns @ residuals)

    @property
    def log_determinant(self) -> float:
        """−2 log of the share of the prior that the data leave: Occam's factor."""
        return float(2 * np.log(np.diag(self._root)).sum())

    def _whitened(self, changes: np.ndarray) -> np.ndarray:
        """[change, point], from changes of the visibilities."""
        return self.data.noise.whitened((self.slopes @ changes.T).real.T)

    def _changes_of_image(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Of its visibility and of its centre of light. Each pixel may change by as much as the light round it."""
        data, image, grid = self.data, self.image, self.data.model.grid
        stride = max(round(data.finest_fringe / data.pixel / Errors.PIXELS_PER_FRINGE), 1)
        light = np.zeros(data.shape)
        sampled = tuple(slice(side // 2 % stride, None, stride) for side in data.shape)
        light[sampled] = stride**2 * scipy.ndimage.gaussian_filter(image, stride)[sampled]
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
        haze = image * (image < Errors.HAZE * image.max())
        yield data.coefficients(haze) - haze.sum() * self.coefficients, np.zeros(2)
        if data.model.all_of(Star):
            major, minor, _ = data.observations.beam
            beam = 0.25 ** ((north[:, None] ** 2 + east**2) / min(major * minor, 4 * minor**2))
            yield Errors.BENEATH_STAR * np.sum(beam * image) * (1 - self.coefficients), np.zeros(2)

    def error(self, slopes: dict[Key, float], light: np.ndarray | None = None, excess: float = 1.0) -> float:
        """Of a weighted sum of parameters, less the East and North of the image's light with the weights `light`.

        All variances but those of the parameters' priors are taken as `excess` times as large.
        """
        vector = np.zeros(len(self._root)) if light is None else -light @ self._light_slopes
        vector[: len(self._widths)] = [slopes.get(key, 0) for key in self.parameters.keys] * self._widths
        if excess not in self._roots:
            has_prior = np.flatnonzero(np.isfinite(self.parameters.deviation))
            curvature = self._curvature / excess
            curvature[has_prior, has_prior] += 1 - 1 / excess
            self._roots[excess] = np.linalg.cholesky(curvature)
        return float(np.linalg.norm(scipy.linalg.solve_triangular(self._roots[excess], vector, lower=True)))

    def flux_error(self, at: int) -> float:
        """Of one of the sky's other components. 0 where it is given."""
        fitted = {key: 1.0 for key in self.parameters.keys if key[1] == "flux"}
        return self.error(fitted if at == self.data.model.remainder else {(at, "flux"): 1})

    @property
    def spread(self) -> np.ndarray:
        """[parameter, anything]: its square is the parameters' covariance."""
        units = np.eye(len(self._root), len(self._widths)) * self._widths
        return scipy.linalg.solve_triangular(self._root, units, lower=True).T

    def of_changes(self, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each change of the visibilities by itself: how much of it the data ask for, and the error of that."""
        signals = self._whitened(changes)
        absorbed = scipy.linalg.solve_triangular(self._root, self._columns @ signals.T, lower=True, check_finite=False)
        strengths = np.maximum(np.sum(signals**2, axis=1) - np.sum(absorbed**2, axis=0), 1e-12)
        return signals @ self._left / strengths, strengths**-0.5

    def of_freed(self, model: Sky, key: Key) -> tuple[float, float]:
        """The same for a parameter that is fitted in this model and held in ours. It stays above its bound."""
        unknowns = Unknowns(self.data.with_model(model))
        row = unknowns.keys.index(key)
        (change,), (error,) = self.of_changes(NearbySkies(unknowns, unknowns.values).slopes(self.coefficients)[[row]])
        return float(change) * (change > 0 or unknowns.values[row] > unknowns.low[row]), min(
            error, unknowns.widths[row]
        )

    def of_points(self, places: np.ndarray, bandwidths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a further point at each (East, North): its flux, and the error of that."""
        cycles = (places @ self.data.frequencies.uv.T).astype(np.float32)
        return self.of_changes(point_visibility(cycles, bandwidths.astype(np.float32)) - self.visibilities)
