"""A quantity that is measured on an image, with the range that the samples give it."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from distoi.model.grid import Grid
from distoi.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Interval:
    """A quantity that was measured on an image, with its error and its interval.

    `SkyImage.interval` describes the attributes. Each is a number, or an array if the function gave one.
    """

    #: On the image itself.
    value: float | np.ndarray
    #: The share `level` of the samples lies between these.
    low: float | np.ndarray
    high: float | np.ndarray
    level: float
    #: The samples' root mean square difference from the value.
    error: float | np.ndarray
    #: On each sample.
    samples: np.ndarray = field(repr=False)

    @classmethod
    def of(cls, value: np.ndarray, samples: np.ndarray, level: float) -> Self:
        # With these plotting positions a further sample falls inside as often as the level says, however few there are.
        low, high = np.quantile(samples, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
        return cls(value[()], low, high, level, np.sqrt(np.mean((samples - value) ** 2, axis=0)), samples)

    def __repr__(self) -> str:
        value, low, high = (_printed(one, self._digits) for one in (self.value, self.low, self.high))
        return f"{value} ± {_printed(self.error, 2)} ({100 * self.level:g} % between {low} and {high})"

    @property
    def _digits(self) -> int:
        """Enough significant digits to show two of the error's."""
        with np.errstate(all="ignore"):
            further = np.floor(np.log10(np.abs(self.value))) - np.floor(np.log10(self.error))
        return 2 + int(np.max(further, where=np.isfinite(further), initial=1).clip(max=8))


def _printed(numbers: float | np.ndarray, digits: int) -> str:
    return np.array2string(np.asarray(numbers), formatter={"float_kind": lambda one: f"{one:#.{digits}g}".rstrip(".")})


def check_level(level: float, count: int) -> None:
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise InputError(f"level = {level!r} is not valid: give a share between 0 and 1, such as 0.68 or 0.95.")
    if count < (needed := math.ceil(round(2 / (1 - level), 6)) - 1):
        raise InputError(
            f"level = {level:g} needs {needed} samples, and there are {count}. Image with samples={needed}."
        )


def aperture(grid: Grid, east: float, north: float, radius: float) -> np.ndarray:
    """About the share of each pixel that lies within the circle."""
    if not (np.isfinite([east, north, radius]).all() and radius > 0):
        raise InputError(f"The aperture at ({east}, {north}) with radius {radius} is not valid: give numbers in mas.")
    norths, easts = grid.offsets
    shares = np.clip((radius - np.hypot(easts - east, norths[:, None] - north)) / grid.pixel + 0.5, 0, 1)
    if not shares.any():
        half = grid.pixel * min(grid.shape) / 2
        raise InputError(f"The aperture at ({east}, {north}) mas lies outside the field, which reaches {half:.3g} mas.")
    return shares
