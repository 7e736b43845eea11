"""The variances of a Gaussian process's cosine modes, learnt from the data.

variance(k) ∝ (1 + k² / knee²)^(−power),  with a total of amplitude²
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from distoi.inference.gaussian_process.tuning import Spectra


def cosines(places: int, modes: int) -> np.ndarray:
    """[mode, place], each with a mean square of 1."""
    waves = np.cos(np.pi * np.outer(np.arange(modes), np.arange(places) + 0.5) / places)
    return waves * np.where(np.arange(modes), 2**0.5, 1)[:, None]


def cosine_modes(shape: tuple[int, ...], pixel: float, band: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of an image, up to `band` cycles to a fringe: the cosines down and across, and each product's wavenumber."""
    down, across = (cosines(side, min(side, int(2 * side * pixel * band) + 1)) for side in shape)
    return (
        down,
        across,
        np.hypot(np.arange(len(down))[:, None] / shape[0], np.arange(len(across)) / shape[1]) / (2 * pixel),
    )


@dataclass(frozen=True, eq=False)
class Spectrum:
    #: Each mode's bin, and each bin's wavenumber in cycles to a fringe.
    bins: np.ndarray
    wavenumbers: np.ndarray
    #: The log amplitude, the log knee and the power: as they are, and as their prior expects them.
    numbers: np.ndarray
    expected: np.ndarray
    #: Deviations that replace those of the numbers.
    fixed: np.ndarray | None = None

    @classmethod
    def of(cls, wavenumbers: np.ndarray, amplitude: float, knee: float, power: float) -> Self:
        bins = np.unique(np.rint(Spectra.BINS * np.log(wavenumbers + 0.01)), return_inverse=True)[1]
        numbers = np.array([np.log(amplitude), np.log(knee), power])
        return cls(bins, np.bincount(bins, wavenumbers) / np.bincount(bins), numbers, numbers)

    @cached_property
    def deviations(self) -> np.ndarray:
        return np.exp(self._log_variances(self.numbers) / 2)[self.bins] if self.fixed is None else self.fixed

    @property
    def penalty(self) -> float:
        """−2 log of the prior of its own numbers."""
        return float(np.sum(((self.numbers - self.expected) / Spectra.LEEWAYS) ** 2))

    def widened(self, factor: float, least: tuple[float, float, float]) -> Self:
        """No mode gets less than it has in the spectrum with the `least` amplitude, knee and power."""
        floor = Spectrum.of(self.wavenumbers[self.bins], *least).deviations
        return replace(self, fixed=np.maximum(factor * self.deviations, floor))

    def updated(self, determined: np.ndarray, modes: np.ndarray) -> Self:
        """Towards the highest evidence, from the fitted modes and the share of each that the data determine.

        The evidence has the same slope as Σ determined·log variance + mode² / variance (MacKay 1992).
        """
        counts, squares = np.bincount(self.bins, determined), np.bincount(self.bins, modes**2)
        numbers, stiffness = self.numbers, 2 / np.square(Spectra.LEEWAYS)
        for _ in range(Spectra.STEPS):
            logs = self._log_variances(numbers)
            slopes = np.array([(self._log_variances(numbers + 1e-5 * axis) - logs) / 1e-5 for axis in np.eye(3)])
            seen = squares * np.exp(-logs)
            gradient = slopes @ (counts - seen) + stiffness * (numbers - self.expected)
            step = np.linalg.solve(slopes * (counts + seen) / 2 @ slopes.T + np.diag(stiffness), -gradient)
            numbers = numbers + step / max(1, np.abs(step).max() / Spectra.LARGEST_STEP)
        return replace(self, numbers=numbers)

    def _log_variances(self, numbers: np.ndarray) -> np.ndarray:
        falls = -numbers[2] * np.log1p((self.wavenumbers / np.exp(numbers[1])) ** 2)
        return 2 * numbers[0] + falls - np.log(self._sizes @ np.exp(falls))

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.bincount(self.bins)
