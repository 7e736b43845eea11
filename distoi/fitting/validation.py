"""Cross-validation: how well images fitted to most of the data predict the rest."""

from collections.abc import Sequence
from typing import Annotated, TypeVar

import numpy as np
from pydantic import Field

from distoi.fitting.tuning import Weights
from distoi.measurements.interface import Measurements
from distoi.support.randomness import Stream, generator

#: Of a cross-validation that scores a method's settings. Fewer than 2 leaves it out.
FoldCount = Annotated[int, Field(ge=0, le=100)]
MOST_RESAMPLINGS = 10_000
Data = TypeVar("Data", bound=Measurements)


class Folds:
    def __init__(self, data: Measurements, count: int, seed: int) -> None:
        self._data, groups = data, data.groups
        count = max(2, min(count, groups.max() + 1))
        self._fold_of = (generator(seed, Stream.FOLDS).permutation(groups.max() + 1) % count)[groups]
        #: Scaled up, so that a weight balances as much data as it will in the final fit.
        self.training = [data.emphasised((self._fold_of != fold) * count / (count - 1)) for fold in range(count)]

    def score(self, images: Sequence[np.ndarray]) -> float:
        """A robust χ² per held-out measurement, of one image for each fold. Pure noise scores about 0.8."""
        total = 0.0
        for fold, image in enumerate(images):
            squares = self._data.squared_residuals(self._data.transform.forward(image))[self._fold_of == fold]
            total += Weights.OUTLIER * np.log1p(squares / Weights.OUTLIER).sum()
        return total / len(self._fold_of)


def resampled(data: Data, number: int) -> Data:
    """A bootstrap draw of the data's groups, with replacement. Number 0 is the data as they are."""
    if number == 0:
        return data
    count = data.groups.max() + 1
    draws = generator(number, Stream.BOOTSTRAP).integers(count, size=count)
    return data.emphasised(np.bincount(draws, minlength=count)[data.groups])
