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
