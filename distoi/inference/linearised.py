"""The fit's surroundings, with the data taken as linear in the parameters and in the pixels.

It gives the parameters' errors, and how well a further signal would stand out, when all else is free to adjust.
"""

import numpy as np
import scipy.linalg
import scipy.ndimage

from distoi.inference.fit import Fit
from distoi.inference.tuning import Errors, Stars
from distoi.inference.unknowns import Key, NearbySkies, Unknowns
from distoi.model.components import Star
from distoi.model.source import point_visibility

# So many pixels are taken at a time. All at once, with many points, they would take a gigabyte.
_BLOCK = 32


class Linearised:
    def __init__(self, fit: Fit) -> None:
        self.fit, data = fit, fit.data
        self.parameters = parameters = Unknowns(data)
        self._visibilities = fit.visibilities
        self.slopes = data.terms.slopes(self._visibilities, Errors.FAINTEST)
        of_parameters = NearbySkies(parameters, parameters.values).slopes(fit.coefficients)
        # In units of each unknown's prior, which for a parameter that has none is a very wide one.
        self._widths = np.minimum(parameters.deviation, Errors.WIDEST * parameters.reach)
        self._columns = self._whitened(self._widths[:, None] * of_parameters)
        self._light_slopes = np.zeros((2, len(self._widths)))
        if fit.model.has_image:
            self._add_pixels()
            self._add_what_the_prior_decided()
        self._curvature = self._columns @ self._columns.T
        self._curvature[np.diag_indices_from(self._curvature)] += 1 + 1e-13 * np.diag(self._curvature)
        self._root = np.linalg.cholesky(self._curvature)
        self._roots = {1.0: self._root}
        self.residuals = data.noise.whitened(-fit.differences)

    def _whitened(self, changes: np.ndarray) -> np.ndarray:
        """[change, point], from changes of the visibilities."""
        return self.fit.data.noise.whitened((self.slopes @ changes.T).real.T)

    def _add_pixels(self) -> None:
        """Each of the brightest may change by a share of the light around it."""
        fit, data = self.fit, self.fit.data
        stride = max(round(data.finest_fringe / data.pixel / Errors.PIXELS_PER_FRINGE), 1)
        light = np.zeros(data.shape)
        sampled = tuple(slice(side // 2 % stride, None, stride) for side in data.shape)
        light[sampled] = stride**2 * scipy.ndimage.gaussian_filter(fit.image, Errors.PIXEL_BLUR * stride)[sampled]
        widths = Errors.PIXEL_SHARE * light.ravel()
        lit = np.argsort(-widths, kind="stable")[: min(Errors.MOST_PIXELS, np.sum(widths > Errors.DARK * widths.max()))]
        rows, columns = np.unravel_index(lit, data.shape)
        (north, east), (u, v) = fit.model.grid.offsets, data.frequencies.uv.T
        down, across = np.exp(-2j * np.pi * np.outer(north, v)), np.exp(-2j * np.pi * np.outer(east, u))
        known = len(self._columns)
        self._columns = np.pad(self._columns, ((0, len(lit)), (0, 0)))
        for first in range(0, len(lit), _BLOCK):
            own = slice(first, first + _BLOCK)
            waves = down[rows[own]] * across[columns[own]]
            waves -= fit.coefficients  # the image keeps its flux
            waves *= data.mixture.image_share
            self._columns[known:][own] = widths[lit[own], None] * self._whitened(waves)
        places = np.array([east[columns], north[rows]]) - fit.model.grid.centre_of_light(fit.image)[:, None]
        self._light_slopes = np.hstack([self._light_slopes, places * widths[lit]])

    def _add_what_the_prior_decided(self) -> None:
        """How much of the light at the centre is the star's, and how much of a haze is the background's."""
        fit, data = self.fit, self.fit.data
        haze = fit.image * (fit.image < Errors.HAZE * fit.image.max())
        changes = [data.coefficients(haze) - haze.sum() * fit.coefficients]
        if fit.model.all_of(Star):
            changes.append(Stars.BENEATH_ERROR * np.sum(fit.central_beam**0.5 * fit.image) * (1 - fit.coefficients))
        self._columns = np.vstack([self._columns, self._whitened(np.array(changes) * data.mixture.image_share)])
        self._light_slopes = np.pad(self._light_slopes, ((0, 0), (0, len(changes))))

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

    @property
    def spread(self) -> np.ndarray:
        """[parameter, anything]: its square is the parameters' covariance."""
        units = np.eye(len(self._root), len(self._widths)) * self._widths
        return scipy.linalg.solve_triangular(self._root, units, lower=True).T

    def of_points(self, places: np.ndarray, bandwidths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a further point at each (East, North): its flux, and the error of that."""
        signals = self.signals(places, bandwidths)
        absorbed = scipy.linalg.solve_triangular(self._root, self._columns @ signals.T, lower=True, check_finite=False)
        strengths = np.maximum(np.sum(signals**2, axis=1) - np.sum(absorbed**2, axis=0), 1e-12)
        left = self.residuals - self._columns.T @ scipy.linalg.cho_solve(
            (self._root, True), self._columns @ self.residuals
        )
        return signals @ left / strengths, strengths**-0.5

    def signals(self, places: np.ndarray, bandwidths: np.ndarray) -> np.ndarray:
        """[place, point]: the whitened change of the data for each unit of flux that a point there takes."""
        cycles = (places @ self.fit.data.frequencies.uv.T).astype(np.float32)
        return self._whitened(point_visibility(cycles, bandwidths.astype(np.float32)) - self._visibilities)
