"""Unknowns that drift from epoch to epoch, given data that are linear in them.

In units of its prior, each unknown follows  y′ = ρ·y + √(1 − ρ²)·noise,  with ρ = exp(−interval / timescale). An
infinite timescale shares it among all the epochs, and one of 0 frees it in each. A Kalman filter and its smoother
then give the posterior and the evidence, at a cost that grows as the number of epochs.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg


class Prior(NamedTuple):
    """Each is by unknown."""

    mean: np.ndarray
    deviations: np.ndarray
    #: In days.
    timescales: np.ndarray

    def with_standard(self, timescales: np.ndarray) -> "Prior":
        """With further unknowns of 0 ± 1."""
        further = np.zeros(len(timescales)), np.ones(len(timescales)), timescales
        return Prior(*map(np.concatenate, zip(self, further, strict=True)))

    def correlations(self, times: np.ndarray) -> np.ndarray:
        """[epoch, unknown]: with the epoch before."""
        intervals = np.diff(times)[:, None] / np.maximum(self.timescales, 1e-100)
        return np.vstack([np.zeros(len(self.mean)), np.exp(-intervals)])

    def penalty(self, times: np.ndarray, values: np.ndarray) -> float:
        """−2 log of its density at these [epoch, unknown], less that at its peak."""
        units, correlations = (values - self.mean) / self.deviations, self.correlations(times)
        steps, variances = units - correlations * np.roll(units, 1, axis=0), 1 - correlations**2
        return float(np.sum(steps[variances > 0] ** 2 / variances[variances > 0]))


class Parabola(NamedTuple):
    """One epoch's χ², which a step d from `about` changes by dᵀ·curvature·d − 2·pull·d."""

    about: np.ndarray
    curvature: np.ndarray
    pull: np.ndarray

    def rise(self, values: np.ndarray) -> float:
        step = values - self.about
        return float(step @ (self.curvature @ step - 2 * self.pull))


class Smoother:
    def __init__(self, prior: Prior, times: np.ndarray, parabolas: Sequence[Parabola]) -> None:
        """The times ascend."""
        self._prior, self._times, self._parabolas = prior, times, parabolas
        self._correlations, scales = prior.correlations(times), prior.deviations
        #: −2 log of the share of the prior that the data leave.
        self.log_determinant = 0.0
        self._means, self._roots, self._forecasts = list[np.ndarray](), list[np.ndarray](), list[np.ndarray]()
        mean, root = np.zeros(len(scales)), np.eye(len(scales))
        for (about, curvature, pull), kept in zip(parabolas, self._correlations, strict=True):
            mean, forecast = kept * mean, _root_of_sum(kept[:, None] * root, np.diag(np.sqrt(1 - kept**2)))
            seen = (scales[:, None] * forecast).T @ curvature @ (scales[:, None] * forecast)
            seen[np.diag_indices_from(seen)] += 1 + 1e-13 * np.diag(seen)
            factor = np.linalg.cholesky(seen)
            self.log_determinant += 2 * float(np.log(np.diag(factor)).sum())
            root = scipy.linalg.solve_triangular(factor, forecast.T, lower=True, check_finite=False).T
            mean = mean + root @ (scales * (pull + curvature @ (about - prior.mean - scales * mean)) @ root)
            self._means.append(mean)
            self._roots.append(root)
            self._forecasts.append(forecast)

    def _back(self, at: int, later: np.ndarray) -> np.ndarray:
        """What these columns of changes in the next epoch say of this one."""
        pulls = scipy.linalg.cho_solve((self._forecasts[at + 1], True), later, check_finite=False)
        return self._roots[at] @ (self._roots[at].T @ (self._correlations[at + 1][:, None] * pulls))

    @cached_property
    def values(self) -> np.ndarray:
        """[epoch, unknown]: the posterior's mean."""
        units = np.array(self._means)
        for at in reversed(range(len(units) - 1)):
            kept = self._correlations[at + 1]
            own = units[at] + self._back(at, (units[at + 1] - kept * units[at])[:, None])[:, 0]
            units[at] = np.where(kept == 1, units[at + 1], own)
        return self._prior.mean + self._prior.deviations * units

    @property
    def cost(self) -> float:
        """−2 log of the evidence, less the χ² where the parabolas were taken."""
        rise = sum(one.rise(values) for one, values in zip(self._parabolas, self.values, strict=True))
        return rise + self._prior.penalty(self._times, self.values) + self.log_determinant

    @cached_property
    def spreads(self) -> list[np.ndarray]:
        """For each epoch, the root of its unknowns' covariance."""
        roots, unit = list(self._roots), np.eye(len(self._prior.mean))
        for at in reversed(range(len(roots) - 1)):
            gain, kept = self._back(at, unit), self._correlations[at + 1]
            parts = (unit - gain * kept) @ roots[at], gain * np.sqrt(1 - kept**2), gain @ roots[at + 1]
            roots[at] = _root_of_sum(*parts)
        return [self._prior.deviations[:, None] * root for root in roots]


def _root_of_sum(*roots: np.ndarray) -> np.ndarray:
    """A lower triangle. Forming the squares would lose a period's few parts in ten million."""
    return np.transpose(np.linalg.qr(np.hstack(roots).T, mode="r"))
