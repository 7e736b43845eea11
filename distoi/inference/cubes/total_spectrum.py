"""The total spectrum that OI_FLUX gives."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from distoi.inference.cubes.channels import nearer_gaps, nearest
from distoi.inference.cubes.tuning import Changes
from distoi.oifits.exposures import rows_of
from distoi.oifits.observations import ABSOLUTE, Observations


@dataclass(frozen=True, eq=False)
class TotalSpectrum:
    """With a median of 1, at those of the channels that it has."""

    wavelengths: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    is_calibrated: bool

    @classmethod
    def of(cls, observations: Observations, channels: np.ndarray) -> Self | None:
        """Unless they are calibrated, each row has a scale of its own, as each telescope and each night have."""
        points = observations.spectrum[observations.spectrum["value"] > 0]
        is_calibrated = bool(np.any(points["form"] == ABSOLUTE))
        # A channel's width is its distance to the nearer neighbour, so that no flux in a gap counts.
        widths = nearer_gaps(channels) if len(channels) > 1 else channels / 100
        own = nearest(channels, points["wavelength"])
        is_near = np.abs(points["wavelength"] - channels[own]) < 0.51 * widths[own]
        if not len(points := points[is_near & ((points["form"] == ABSOLUTE) == is_calibrated)]):
            return None
        held, own = np.unique(nearest(channels, points["wavelength"]), return_inverse=True)
        rows, logs, counts, means = rows_of(points), np.log(points["value"]), np.bincount(own), np.zeros(len(held))
        for _ in range(1 if is_calibrated else 5):
            levels = (not is_calibrated) * np.bincount(rows, logs - means[own]) / np.bincount(rows)
            means = np.bincount(own, logs - levels[rows]) / counts
        values = np.exp(means - np.median(means))
        shares = np.sqrt(np.bincount(own, (points["error"] / points["value"]) ** 2)) / counts
        return cls(channels[held], values, values * shares, is_calibrated)

    @property
    def is_the_sources(self) -> bool:
        """Over a wide band, one that is not calibrated is mostly the air's and the instrument's."""
        is_narrow = np.ptp(self.wavelengths) < Changes.NARROW_BAND * self.wavelengths[0]
        return len(self.values) > 2 and bool(self.is_calibrated or is_narrow)

    @cached_property
    def _whitening(self) -> tuple[np.ndarray, np.ndarray]:
        """The roots of the weights, and the power laws in those units."""
        roots = 1 / np.hypot(self.errors / self.values, Changes.FLUX_ERROR)
        return roots, np.linalg.qr(roots[:, None] * np.vander(np.log(self.wavelengths / self.wavelengths[0]), 2))[0]

    def misfit(self, totals: np.ndarray) -> tuple[float, np.ndarray]:
        """χ², and its gradient in their logs. A power law is free, as spectra are known only against each other."""
        roots, laws = self._whitening
        residuals = roots * np.log(totals / self.values)
        residuals -= laws @ (residuals @ laws)
        return float(residuals @ residuals), 2 * roots * residuals

    def matched(self, wavelengths: np.ndarray, totals: np.ndarray) -> tuple[np.ndarray, float]:
        """A model's totals, times the power law that brings them nearest to this spectrum. Or this, if far off.

        With their χ² for each channel.
        """
        own = np.interp(self.wavelengths, wavelengths, totals)
        if (chi2 := self.misfit(own)[0] / len(own)) > Changes.POOR_SPECTRUM:
            return np.interp(wavelengths, self.wavelengths, self.values), chi2
        places = np.log(self.wavelengths / self.wavelengths[0])
        law = np.polyfit(places, np.log(self.values / own), 1, w=self._whitening[0])
        return totals * np.exp(np.polyval(law, np.log(wavelengths / self.wavelengths[0]))), chi2
