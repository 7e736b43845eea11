"""One prior's posterior, in the Laplace approximation.

    minimise  χ²(image(v), parts(v)) / temperature + ‖(v − mean) / deviations‖²

The deviations follow from spectra, which are fitted by the evidence. The temperature is 1 unless the sky cannot fit
the data within their errors, and then widens those.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy.ndimage
import scipy.optimize

from distoi.inference.gaussian_process.curvature import Curvature
from distoi.inference.gaussian_process.log_image import LogImage
from distoi.inference.gaussian_process.parts import PartUnknowns
from distoi.inference.gaussian_process.spectrum import Spectrum
from distoi.inference.gaussian_process.tuning import Curvatures, Fits
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.unknowns import NearbySkies
from distoi.model.sky import Sky
from distoi.regularisation.context import Progress


class Sample(NamedTuple):
    model: Sky
    #: Of unit flux.
    image: np.ndarray


class Anchor(NamedTuple):
    """Holds an image on another, where the data leave it free to shift. `slopes` · image = `at`, within 1."""

    slopes: np.ndarray
    at: np.ndarray

    @classmethod
    def on(cls, data: SkyLikelihood, image: np.ndarray) -> Self:
        fringe = data.finest_fringe / data.pixel
        edges = np.gradient(scipy.ndimage.gaussian_filter(image, Curvatures.ANCHOR_BLUR * fringe))
        blurred = [scipy.ndimage.gaussian_filter(edge, Curvatures.ANCHOR_BLUR * fringe) for edge in edges]
        sizes = Curvatures.ANCHOR * fringe * np.sum(np.square(edges)) / 2 + 1e-30
        slopes = np.reshape(blurred, (2, -1))[: 0 if data.model.has_centre else 2] / sizes
        return cls(slopes, slopes @ image.ravel())


@dataclass(frozen=True, eq=False)
class Posterior:
    data: SkyLikelihood
    anchor: Anchor
    parts: PartUnknowns
    pixels: LogImage
    spectra: tuple[Spectrum, ...]
    #: The parts' unknowns, then the image's.
    point: np.ndarray
    #: The χ² per point that is known to be within reach.
    reached: float
    #: −2 log of the evidence, up to a constant that all priors share.
    cost: float = np.inf
    #: What the last round took off the cost.
    gain: float = np.inf
    steps: int = 0

    @classmethod
    def starting(cls, data: SkyLikelihood, pixels: LogImage, image: np.ndarray, anchor: Anchor) -> Self:
        """`image` shows what χ² is within reach."""
        parts, reached = PartUnknowns(data), data.misfit(data.coefficients(image))[0] / data.used
        return cls(data, anchor, parts, pixels, pixels.spectra, np.concatenate([parts.start, pixels.start]), reached)

    @property
    def converged(self) -> bool:
        return abs(self.gain) <= Fits.GAIN

    @property
    def name(self) -> str:
        return self.pixels.shape.name

    @cached_property
    def sky(self) -> Sample:
        return self.sky_at(self.point)

    def sky_at(self, point: np.ndarray) -> Sample:
        return Sample(self.parts.model(point[: len(self.parts)]), self.pixels(point[len(self.parts) :])[0])

    @cached_property
    def visibilities(self) -> np.ndarray:
        return self.data.with_model(self.sky.model).visibilities(self.data.coefficients(self.sky.image))[0]

    @cached_property
    def chi2(self) -> float:
        return self.data.misfit_of_sky(self.visibilities)[0]

    @property
    def temperature(self) -> float:
        own = self.chi2 / self.data.used
        return max(1, min(own, self.reached), own / Fits.EASED_CHI2)

    @property
    def mean(self) -> np.ndarray:
        return np.concatenate([self.parts.mean, self.pixels.mean])

    @cached_property
    def deviations(self) -> np.ndarray:
        plain = self.parts.deviations, self.pixels.shape.deviations
        return np.concatenate([*plain, *(spectrum.deviations for spectrum in self.spectra)])

    def through(self, image: np.ndarray) -> Self:
        """The same prior about another image, with the components as they were found."""
        own = self.point[len(self.parts) :]
        return replace(self, pixels=self.pixels.through(own, image), point=np.concatenate([self.parts.start, own]))


class Laplace:
    """A posterior's curvature at its point, in units of the prior's deviations: 1 + JᵀJ."""

    def __init__(self, centre: Posterior, curvature: Curvature | None, progress: Progress) -> None:
        """`curvature` is used again if it still holds."""
        self.centre, self._progress, data, count = centre, progress, centre.data, len(centre.parts)
        values, slopes = centre.parts(centre.point[:count])
        self._nearby = NearbySkies(centre.parts.parameters, values)
        image, pull = centre.pixels(centre.point[count:])
        if curvature is None or not curvature.holds_at(centre.visibilities):
            curvature = Curvature.of(data, self._nearby, image, values, progress)
        self.curvature, rows = curvature, len(curvature.root)
        jacobian = np.zeros((rows + len(centre.anchor.at), len(centre.point)))
        for first in range(0, rows, Curvatures.BLOCK):  # so that no copy of the whole root is made
            block = curvature.root[first : first + Curvatures.BLOCK].astype(float) / centre.temperature**0.5
            of_image = pull(block[:, : image.size].reshape(-1, *image.shape))
            jacobian[first : first + len(block)] = np.hstack([block[:, image.size :] * slopes, of_image])
        for row, edge in enumerate(centre.anchor.slopes, rows):
            jacobian[row, count:] = pull(edge.reshape(1, *image.shape))
        jacobian *= centre.deviations
        strengths, mixes = np.linalg.eigh(jacobian @ jacobian.T)
        self.log_determinant = float(np.log1p(strengths.clip(0)).sum())
        is_felt = strengths > Curvatures.WEAKEST
        #: [direction, unknown], orthonormal, and along each the share of the prior's variance that the data leave.
        self._directions = (mixes[:, is_felt] / np.sqrt(strengths[is_felt] + 1e-14 * strengths.sum())).T @ jacobian
        self._left = 1 / (1 + strengths[is_felt])

    @property
    def determined(self) -> np.ndarray:
        """For each unknown, the share of its prior variance that the data take away."""
        return np.einsum("i,ij,ij->j", 1 - self._left, self._directions, self._directions)

    def best_seen(self, count: int) -> np.ndarray:
        """[direction, unknown]: up to so many of those that the data determine best."""
        return self._directions[-count:]

    def _times_root(self, vector: np.ndarray) -> np.ndarray:
        """Of the covariance."""
        return vector - ((1 - np.sqrt(self._left)) * (self._directions @ vector)) @ self._directions

    def best_point(
        self, data: SkyLikelihood, mean: np.ndarray, steps: int, gain: float, pixels: LogImage | None = None
    ) -> tuple[np.ndarray, int]:
        """For these data and this mean of the prior, from the centre. `pixels` replace the centre's."""
        centre, count, anchor = self.centre, len(self.centre.parts), self.centre.anchor
        deviations, temperature, barrier = centre.deviations, centre.temperature, data.null_barrier(Fits.ERROR_FLOOR)

        def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            point = mean + deviations * scaled
            (values, slopes), (image, pull) = centre.parts(point[:count]), (pixels or centre.pixels)(point[count:])
            chi2, of_image, of_values = self._nearby.misfit(data, image, values, barrier)
            drift = anchor.slopes @ image.ravel() - anchor.at
            of_image = of_image / temperature + (2 * drift @ anchor.slopes).reshape(image.shape)
            gradient = np.concatenate([slopes * of_values / temperature, pull(of_image[None])[0]])
            gradient = deviations * gradient + 2 * scaled
            return chi2 / temperature + drift @ drift + scaled @ scaled, gradient

        with np.errstate(all="ignore"):  # a step that goes too far is shortened
            scaled, taken = self._minimum(objective, (centre.point - mean) / deviations, steps, gain)
        self._progress(taken, 0)
        return mean + deviations * scaled, taken

    def _minimum(
        self, objective: Callable[[np.ndarray], tuple[float, np.ndarray]], start: np.ndarray, steps: int, gain: float
    ) -> tuple[np.ndarray, int]:
        """In units of the posterior's deviations, where a few steps are enough. One that gains less is the last."""
        value, gradient = objective(start)
        # SciPy's first step has unit length, which is thus Newton's.
        unit, values = float(np.linalg.norm(first := self._times_root(gradient))) / 2, [value]

        def whitened(point: np.ndarray) -> tuple[float, np.ndarray]:
            if not point.any():
                return value, unit * first
            own, slope = objective(start + unit * self._times_root(point))
            return own, unit * self._times_root(slope)

        def stop(intermediate_result: scipy.optimize.OptimizeResult) -> None:
            values.append(intermediate_result.fun)
            if len(values) > 2 and values[-3] - values[-1] < 2 * gain:
                raise StopIteration

        options = {"maxiter": steps, "maxcor": 20, "ftol": 0}
        found = scipy.optimize.minimize(
            whitened, 0 * start, method="L-BFGS-B", jac=True, callback=stop, options=options
        )
        return start + unit * self._times_root(found.x), found.nit

    def refitted_to(self, data: SkyLikelihood) -> Posterior:
        """The centre, fitted to the same points under another emphasis."""
        point, steps = self.best_point(data, self.centre.mean, 2 * Fits.STEPS, Fits.STEP_GAIN)
        return replace(self.centre, point=point, steps=steps)


def after_round(around: Laplace) -> Posterior:
    """The best point for the spectra, the evidence there, and then better spectra."""
    before = around.centre
    point, steps = around.best_point(before.data, before.mean, Fits.STEPS, Fits.STEP_GAIN)
    moved = replace(before, point=point)
    chi2, count = moved.chi2, before.data.used
    cost = min(chi2, count) + count * np.log(max(chi2 / count, 1)) + around.log_determinant
    cost += np.sum(((point - before.mean) / before.deviations) ** 2) + sum(one.penalty for one in before.spectra)
    ends = len(point) - np.cumsum([len(one.bins) for one in reversed(before.spectra)])[::-1]
    pieces = (np.split(whole, ends)[1:] for whole in (around.determined, point))
    spectra = tuple(one.updated(*own) for one, *own in zip(before.spectra, *pieces, strict=True))
    reached, steps = min(before.reached, chi2 / count), before.steps + steps
    return replace(moved, spectra=spectra, reached=reached, cost=float(cost), gain=before.cost - cost, steps=steps)
