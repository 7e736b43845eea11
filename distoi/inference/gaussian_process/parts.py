"""The components' parameters as unknowns without bounds, and with a Gaussian prior."""

import numpy as np

from distoi.inference.gaussian_process.tuning import Parts
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.unknowns import Unknowns
from distoi.model.sky import Sky


class PartUnknowns:
    """One that cannot be negative is taken by its logarithm."""

    def __init__(self, data: SkyLikelihood) -> None:
        self.parameters = given = Unknowns(data)
        self._is_log = (given.low == 0) & np.isinf(given.deviation)
        least = np.where(given.values > 0, 0, Parts.LEAST_START * given.reach)
        self.start = np.where(self._is_log, np.log(np.abs(given.values) + least), given.values)
        self.mean = np.where(np.isinf(given.deviation), self.start, given.mean)
        plain = np.minimum(given.deviation, Parts.REACHES * given.reach)
        self.deviations = np.where(self._is_log, Parts.LOG_LEEWAY, plain)

    def __len__(self) -> int:
        return len(self.start)

    def __call__(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters, and the slope of each in its unknown."""
        grown = np.exp(np.minimum(unknowns, 30))
        values = np.where(self._is_log, grown, unknowns)
        within = values.clip(self.parameters.low, self.parameters.high)
        return within, np.where(self._is_log, grown, 1) * (within == values)

    def model(self, unknowns: np.ndarray) -> Sky:
        return self.parameters.model(self(unknowns)[0])


class NearbySkies:
    """The visibilities, taken as linear in the parameters about these values, which makes a step cheap."""

    def __init__(self, data: SkyLikelihood, parameters: Unknowns, values: np.ndarray) -> None:
        self._values, self._mixture = values, data.with_model(parameters.model(values)).mixture
        self._fixed_slopes, self._share_slopes = parameters.slopes(values)

    def visibilities(self, coefficients: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """And the image's share in each."""
        change = values - self._values
        share = self._mixture.image_share + change @ self._share_slopes
        return self._mixture.fixed + change @ self._fixed_slopes + share * coefficients, share

    def slopes(self, coefficients: np.ndarray) -> np.ndarray:
        """[parameter, frequency]"""
        return self._fixed_slopes + self._share_slopes * coefficients
