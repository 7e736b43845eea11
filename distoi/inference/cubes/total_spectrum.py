"""The total spectrum that OI_FLUX gives, without the air's lines."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg
import scipy.ndimage
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg

from distoi.inference.cubes.channels import Spectra
from distoi.inference.cubes.lines import heights_of, is_near
from distoi.inference.cubes.tuning import Changes, Channels, Lines
from distoi.model.planes import between
from distoi.oifits.channels import nearer_gaps, nearest
from distoi.oifits.dates import nights_of
from distoi.oifits.exposures import spectra_in
from distoi.oifits.observations import ABSOLUTE, Observations


@dataclass(frozen=True, eq=False)
class TotalSpectrum:
    """With a median of 1, at those of the channels that it has."""

    wavelengths: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    is_calibrated: bool
    #: A number that channels share if their scales are tied, by one calibrated night or by rows that overlap.
    scales: np.ndarray
    #: [(wavelength, value), channel]: those that were left out as the air's.
    tellurics: np.ndarray

    @classmethod
    def of(cls, observations: Observations, channels: np.ndarray) -> Self | None:
        """Of the best calibration and the commonest unit. Each row has a scale of its own, as each night has."""
        points = observations.spectrum[observations.spectrum["value"] > 0]
        # A channel's width is its distance to the nearer neighbour, so that no flux in a gap counts.
        widths = nearer_gaps(channels) if len(channels) > 1 else channels / 100
        own = nearest(channels, points["wavelength"])
        is_held = np.abs(points["wavelength"] - channels[own]) < 0.52 * widths[own]
        if not len(points := points[is_held & np.isfinite(points["transmission"])]):
            return None
        is_calibrated = bool(np.any(points["form"] == ABSOLUTE))
        points = points[(points["form"] == ABSOLUTE) == is_calibrated]
        units, counts = np.unique(points["unit"], return_counts=True)
        points = points[points["unit"] == units[counts.argmax()]]

        held, own = np.unique(nearest(channels, points["wavelength"]), return_inverse=True)
        rows, counts = spectra_in(points), np.bincount(own)
        logs = np.log(points["value"] / np.where(points["transmission"], points["transmission"], 1))
        means = np.bincount(own, logs - _levels(logs, rows, own)[rows]) / counts
        values = np.exp(means - np.median(means))
        shares = np.sqrt(np.bincount(own, (points["error"] / points["value"]) ** 2)) / counts
        ties = len(held) + (nights_of(points["mjd"]) if is_calibrated else rows)
        links = scipy.sparse.coo_array((np.ones(len(own)), (own, ties)), shape=(ties.max() + 1,) * 2)
        scales = scipy.sparse.csgraph.connected_components(links, directed=False)[1][: len(held)]
        return cls(channels[held], values, values * shares, is_calibrated, scales, np.empty((2, 0)))

    def without_tellurics(self, fringes: Spectra, named: float | None) -> Self:
        """Less each dip that the fringes do not show, unless it is the `named` line. The air dims all light alike."""
        if not self.is_the_sources:
            return self
        heights, at = heights_of(self.wavelengths, self.values), nearest(fringes.channels, self.wavelengths)
        dips, count = scipy.ndimage.label(heights < -Changes.FLUX_ERROR)
        noise, is_air = np.hypot(self.errors / self.values, Changes.FLUX_ERROR), np.zeros(len(at), bool)
        is_continuum = np.abs(heights) <= noise
        for is_dip in (dips == number for number in range(1, count + 1)):
            waves = self.wavelengths[is_dip]
            if np.min((heights / noise)[is_dip]) > -Lines.DIP or (named and is_near(waves, named).any()):
                continue
            counts = is_dip | (is_continuum & (np.abs(self.wavelengths / waves.mean() - 1) < Lines.WIDEST / 2))
            is_air |= is_dip & (fringes.follow(at[counts], (heights * is_dip)[counts]) < Channels.BEND)
        kept = {name: getattr(self, name)[~is_air] for name in ("wavelengths", "values", "errors", "scales")}
        return replace(self, **kept, tellurics=np.array([self.wavelengths, self.values])[:, is_air])

    @property
    def is_the_sources(self) -> bool:
        """Whether it says more of the source than is left free."""
        return len(self.values) > max(2, Changes.CHANNELS_PER_FREEDOM * self._response.shape[1] * self._is_distorted)

    @property
    def _is_distorted(self) -> bool:
        """Over a wide band, the shape of one that is not calibrated is mostly the air's and the instrument's."""
        return not self.is_calibrated and np.ptp(self.wavelengths) > Changes.NARROW_BAND * self.wavelengths[0]

    def _places(self, wavelengths: np.ndarray) -> np.ndarray:
        return np.log(wavelengths / self.wavelengths[0])

    @cached_property
    def _response(self) -> np.ndarray:
        """[channel, term]: what the instrument may have added to the logs."""
        levels, places = self.scales[:, None] == np.unique(self.scales), self._places(self.wavelengths)
        if not self._is_distorted:
            return 1.0 * levels
        smooth = between(np.linspace(0, places[-1], int(places[-1] / Changes.NARROW_BAND) + 2), places).toarray()
        return np.column_stack([levels, smooth[:, smooth.any(axis=0)]])

    @cached_property
    def _whitening(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The roots of the weights, what is left free with a power law first, and that in those units."""
        roots = 1 / np.hypot(self.errors / self.values, Changes.FLUX_ERROR)
        free = np.column_stack([self._places(self.wavelengths) * (not self._is_distorted), self._response])
        return roots, free, scipy.linalg.orth(roots[:, None] * free)

    def misfit(self, totals: np.ndarray) -> tuple[float, np.ndarray]:
        """χ², and its gradient in their logs. A power law is free, as spectra are known only against each other."""
        roots, _, free = self._whitening
        residuals = roots * np.log(totals / self.values)
        residuals -= free @ (residuals @ free)
        return float(residuals @ residuals), 2 * roots * residuals

    def matched(self, wavelengths: np.ndarray, totals: np.ndarray, is_grey: bool = False) -> tuple[np.ndarray, float]:
        """A model's totals, times the power law that brings them nearest to this spectrum. Or this, if far off.

        With their χ² for each channel. A grey sky has no totals of its own to keep.
        """
        (roots, free, _), own = self._whitening, np.interp(self.wavelengths, wavelengths, totals)
        terms = np.linalg.lstsq(roots[:, None] * free, roots * np.log(self.values / own))[0]
        if (chi2 := self.misfit(own)[0] / len(own)) > Changes.POOR_SPECTRUM or is_grey:
            totals = np.interp(wavelengths, self.wavelengths, self.values / np.exp(self._response @ terms[1:]))
        else:
            totals = totals * np.exp(terms[0] * self._places(wavelengths))
        return totals / np.median(totals), chi2


def _levels(logs: np.ndarray, rows: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """The least for each row that make the rows agree where they overlap."""
    counts = np.bincount(channels)

    def less_means(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(channels, values) / counts)[channels]

    changes = scipy.sparse.linalg.LinearOperator(
        (len(logs), rows.max() + 1),
        matvec=lambda levels: less_means(levels[rows]),
        rmatvec=lambda values: np.bincount(rows, less_means(values)),
        dtype=float,
    )
    return scipy.sparse.linalg.lsqr(changes, less_means(logs), atol=1e-10, btol=1e-10)[0]
