"""The phases of single baselines, from OI_VIS: absolute, or less a polynomial in wavenumber along each row."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from distoi.inference.likelihood.covariance import Noise, groups_of
from distoi.measurements.products import with_conjugates
from distoi.oifits.correlations import Correlations
from distoi.oifits.exposures import rows_of
from distoi.oifits.observations import ABSOLUTE, Observations

# A visibility below this is taken as this in a phase's slope.
_FAINTEST = 1e-4


class BaselinePhases:
    def __init__(self, observations: Observations, index: np.ndarray) -> None:
        """`index` gives each point's frequency, as `Frequencies` does."""
        self.points, self._index = observations.visphi, index
        points, self.values = self.points, np.radians(self.points["value"])
        self.rows, self._is_relative = rows_of(points), points["form"] != ABSOLUTE
        wavenumbers = 1 / points["wavelength"]
        offsets = wavenumbers - (np.bincount(self.rows, wavenumbers) / np.bincount(self.rows))[self.rows]
        self._places = offsets / np.sqrt(np.bincount(self.rows, offsets**2) + 1e-300)[self.rows]
        order = np.lexsort([self._places, self.rows])
        is_pair = (self.rows[order[1:]] == self.rows[order[:-1]]) & (points["form"][order[1:]] > 1)
        self._neighbours = order[:-1][is_pair], order[1:][is_pair]
        correlations = Correlations.among(points, observations.correlations)
        self.stated_errors = np.radians(points["error"])
        self._set_noise(Noise(self.stated_errors, groups_of(points), correlations=correlations))

    def __len__(self) -> int:
        return len(self.values)

    def with_noise(self, noise: Noise) -> Self:
        twin = copy.copy(self)
        twin._set_noise(noise)
        return twin

    def with_values(self, values: np.ndarray) -> Self:
        twin = copy.copy(self)
        twin.values = values
        return twin

    def _set_noise(self, noise: Noise) -> None:
        """Also the polynomials that each row has lost, made orthonormal in units of the noise."""
        self.noise, self._lost = noise, list[np.ndarray]()
        self._weights = replace(noise, emphasis=1.0).weights
        for power in range(self.points["form"].max(initial=0)):
            # Each is the last times the place, since plain powers become too alike to tell apart.
            raw = (self._lost[-1] * self._places if power else 1.0) * (self.points["form"] > power)
            term = self._without_lost(raw)
            size, before = (np.bincount(self.rows, self._weights * one**2)[self.rows] for one in (term, raw))
            is_new = size > 1e-12 * before
            self._lost.append(term * is_new / np.sqrt(np.where(is_new, size, 1)))

    def _without_lost(self, angles: np.ndarray, is_adjoint: bool = False) -> np.ndarray:
        for term in self._lost:
            seen, taken = (term, self._weights * term) if is_adjoint else (self._weights * term, term)
            angles = angles - taken * np.bincount(self.rows, seen * angles)[self.rows]
        return angles

    def sizes(self, visibilities: np.ndarray) -> np.ndarray:
        return np.abs(visibilities)[self._index % len(visibilities)]

    def differences(self, visibilities: np.ndarray) -> np.ndarray:
        """Model less data, where the model has lost what the data have."""
        own = with_conjugates(visibilities)[self._index]
        turns = own / (np.abs(own) + 1e-300) * np.exp(-1j * self.values)
        if self._lost:
            # A rough slope and offset go first, so that what is left does not wrap.
            low, high = self._neighbours
            pairs = np.minimum(self._weights[low], self._weights[high])
            steps, gaps = np.angle(turns[high] * turns[low].conj()), self._places[high] - self._places[low]
            count, rows = self.rows.max() + 1, self.rows[low]
            slopes = np.bincount(rows, pairs * steps * gaps, count) / (
                np.bincount(rows, pairs * gaps**2, count) + 1e-300
            )
            turns *= np.exp(-1j * slopes[self.rows] * self._places)
            means = np.bincount(self.rows, self._weights * turns.real) - 1j * np.bincount(
                self.rows, self._weights * turns.imag
            )
            turns *= np.where(self._is_relative, means[self.rows], 1)
        return self._without_lost(np.angle(turns))

    def misfit(self, visibilities: np.ndarray) -> tuple[float, np.ndarray]:
        """χ², and its gradient in the visibilities."""
        differences, both = self.differences(visibilities), with_conjugates(visibilities)
        weighted = self.noise.weighted(differences)
        pulls = np.bincount(self._index, 2 * self._without_lost(weighted, is_adjoint=True), len(both))
        direct, mirrored = np.split(1j * both * pulls / (np.abs(both) ** 2 + _FAINTEST**2), 2)
        return float(differences @ weighted), direct + mirrored.conj()
