"""Cross-validation: how well images fitted to most of the data predict the rest."""

from collections.abc import Sequence
from typing import Annotated, Generic, TypeVar, cast

import numpy as np
from pydantic import Field

from distoi.measurements.interface import Measurements, Regriddable
from distoi.rasters.alignment import regridded
from distoi.regularisation.tuning import Weights, tuning_for
from distoi.support.randomness import Stream, generator

#: Of a cross-validation that scores a method's settings. Fewer than 2 leaves it out.
FoldCount = Annotated[int, Field(ge=0, le=100)]
MOST_RESAMPLINGS = 10_000
Data = TypeVar("Data", bound=Measurements)


def fold_numbers(groups: np.ndarray, count: int, seed: int) -> np.ndarray:
    """For each point. A group's points share a fold."""
    return (generator(seed, Stream.FOLDS).permutation(groups.max() + 1) % count)[groups]


def robust_sum(squares: np.ndarray) -> float:
    """Of squared residuals, among which wild ones count only by their logarithm."""
    return Weights.OUTLIER * np.log1p(squares / Weights.OUTLIER).sum()


class Folds(Generic[Data]):
    def __init__(self, data: Data, count: int, seed: int) -> None:
        self._data, groups = data, data.groups
        count = max(2, min(count, groups.max() + 1))
        self._fold_of = fold_numbers(groups, count, seed)
        #: Scaled up, so that a weight balances as much data as it will in the final fit.
        self.training = [data.emphasised((self._fold_of != fold) * count / (count - 1)) for fold in range(count)]

    def score(self, images: Sequence[np.ndarray]) -> float:
        """A robust χ² per held-out measurement, of one image for each fold. Pure noise scores about 0.8."""
        return self.score_of([self._data.squared_residuals(self._data.transform.forward(image)) for image in images])

    def score_of(self, squared_residuals: Sequence[np.ndarray]) -> float:
        """The same, from what each fold's fit leaves of all the data."""
        held_out = (squares[self._fold_of == fold] for fold, squares in enumerate(squared_residuals))
        return sum(map(robust_sum, held_out)) / len(self._fold_of)


def for_validation(data: Measurements, image: np.ndarray) -> tuple[Measurements, np.ndarray]:
    """Both with larger pixels, if the image has many. A prior's weight means the same at any pixel size."""
    if not tuning_for(data).grows_field:
        return data, image
    fine = cast(Regriddable, data)
    scale = min(
        max(fine.shape) / Weights.VALIDATED_SIDE, fine.finest_fringe / Weights.VALIDATED_PER_FRINGE / fine.pixel
    )
    if scale <= 1:
        return data, image
    shape = max(round(fine.shape[0] / scale), 2), max(round(fine.shape[1] / scale), 2)
    return fine.on_grid(shape, scale * fine.pixel), regridded(image, shape, scale)


def resampled(data: Data, number: int) -> Data:
    """A bootstrap draw of the data's groups, with replacement. Number 0 is the data as they are."""
    if number == 0:
        return data
    count = data.groups.max() + 1
    draws = generator(number, Stream.BOOTSTRAP).integers(count, size=count)
    return data.emphasised(np.bincount(draws, minlength=count)[data.groups])
