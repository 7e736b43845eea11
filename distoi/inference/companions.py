"""Where a companion could be, how sure one is, and how faint a one would have been found."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.linearised import Linearised
from distoi.inference.tuning import Companions
from distoi.model.components import Companion

_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


class Candidate(NamedTuple):
    companion: Companion
    #: Whether it matches the data better with bandwidth smearing.
    is_smeared: bool
    #: The fall in χ² that it promises.
    gain: float


def point_at(east: float, north: float, flux: float) -> Companion:
    """A grey one, with these as its first guess."""
    return Companion(index=0, diameter=0).changed(east=east, north=north, flux=flux)


def search_radius(data: SkyLikelihood) -> float:
    """In mas. Beyond it only the shortest baselines would see a companion."""
    bandwidth = max(float(np.median(data.frequencies.bandwidths)), 1e-9)
    return data.finest_fringe * min(Companions.SMEARED_CYCLES / bandwidth, Companions.MOST_FRINGES)


def threshold(data: SkyLikelihood, separation: np.ndarray | float) -> np.ndarray:
    """The fall in χ² that makes a detection. Further out there are more places for noise to imitate one."""
    return Companions.THRESHOLD + 2 * np.log1p((separation / data.finest_fringe / Companions.NEAR_FRINGES) ** 2)


def candidates(around: Linearised, nearest: float, smearings: Sequence[bool]) -> list[Candidate]:
    """The best first, none of them within `nearest` mas of the centre."""
    data, found = around.fit.data, list[Candidate]()
    close = _rings(data.finest_fringe * np.array(Companions.CLOSE_FRINGES), Companions.ANGLES)
    for is_smeared in smearings:
        bandwidths = data.frequencies.bandwidths * is_smeared
        places = np.vstack([close, _peaks(around, bandwidths)])
        places = places[np.hypot(*places.T) >= nearest]
        fluxes, errors = around.of_points(places, bandwidths)
        for (east, north), flux, error in zip(places.tolist(), fluxes.tolist(), errors.tolist(), strict=True):
            companion = point_at(east, north, min(flux, Companions.BRIGHTEST_GUESS))
            found += [Candidate(companion, is_smeared, (flux / error) ** 2)] * (flux > 0)
    found.sort(key=lambda one: float(threshold(data, one.companion.separation)) - one.gain)
    distinct: list[Candidate] = []
    for one in found:
        if all(one.companion.distance_to(other.companion) > data.finest_fringe / 2 for other in distinct):
            distinct.append(one)
        if len(distinct) == Companions.TRIED:
            break
    return distinct


def _rings(radii: np.ndarray, count: int) -> np.ndarray:
    angles = 2 * np.pi * np.arange(count) / count + _GOLDEN_ANGLE * np.arange(len(radii))[:, None]
    return (radii[:, None, None] * np.stack([np.sin(angles), np.cos(angles)], axis=2)).reshape(-1, 2)


def _peaks(around: Linearised, bandwidths: np.ndarray) -> np.ndarray:
    """The places where a point's signal best matches the residuals: a few in each octave of separation."""
    import finufft

    data = around.fit.data
    pixel, radius = data.finest_fringe / Companions.PIXELS_PER_FRINGE, search_radius(data)
    half = int(radius / pixel) + 1
    pulls = around.slopes.T @ data.noise.weighted(-around.fit.differences)
    nodes, shares = np.polynomial.legendre.leggauss(Companions.NODES if bandwidths.any() else 1)
    uv = ((1 + np.outer(nodes / 2, bandwidths))[..., None] * data.frequencies.uv).reshape(-1, 2)
    u, v = np.ascontiguousarray(2 * np.pi * pixel * uv.T, np.float32)
    strengths = (np.outer(shares, pulls).ravel() / (np.abs(pulls).max() or 1)).astype(np.complex64)
    match = finufft.nufft2d1(u, v, strengths, (2 * half + 1,) * 2, eps=1e-2, isign=-1, nthreads=1, upsampfac=1.25).real
    at = np.argwhere(match == scipy.ndimage.maximum_filter(match, 3))
    places = pixel * (at[np.argsort(-match[tuple(at.T)], kind="stable")] - half)
    separations = np.hypot(*places.T)
    octaves = np.where(separations <= radius, np.log2(np.maximum(separations / data.finest_fringe, 1)).astype(int), -1)
    return np.vstack([places[octaves == octave][: Companions.PEAKS] for octave in range(octaves.max() + 2)])


class Sensitivity:
    """What it takes to be a companion, given what a fit leaves unexplained.

    Probes on rings round the centre scatter more than their errors say if the residuals are correlated, whatever the
    cause. Errors and thresholds are raised by that excess. A companion must also stand well above the best rival.
    """

    def __init__(self, around: Linearised, nearest: float = 0) -> None:
        self._around, self._nearest, data = around, nearest, around.fit.data
        self._data, closest = data, Companions.CLOSE_FRINGES[0] * data.finest_fringe
        self.separations = np.geomspace(closest, max(search_radius(data), 4 * closest), Companions.RINGS)
        fluxes, errors = around.of_points(_rings(self.separations, Companions.ANGLES), data.sampling.bandwidths)
        self._squares = ((fluxes / errors) ** 2).reshape(Companions.RINGS, -1)
        self._errors = errors.reshape(Companions.RINGS, -1)

    def excess(self, separation: float) -> float:
        """Of the probes' variance about this separation. At least 1."""
        distances = np.log(self.separations / np.clip(separation, *self.separations[[0, -1]]))
        # A ring holds independent probes in proportion to its length, up to their number.
        weights = np.minimum(self.separations / self._data.finest_fringe, Companions.ANGLES / 6)
        weights *= np.exp(-0.5 * (distances / Companions.NEIGHBOURHOOD) ** 2)
        return max(float(np.average(self._squares.mean(axis=1), weights=weights)), 1.0)

    @property
    def shows_pattern(self) -> bool:
        """Light that the model lacks stands out near the star. Errors of calibration are as large at any distance."""
        excess = [self.excess(separation) for separation in self.separations]
        return max(excess) > Companions.PATTERN * excess[-1]

    @cached_property
    def rivals(self) -> list[Candidate]:
        return candidates(self._around, self._nearest, [self._data.model.is_smeared])

    def needed_gain(self, separation: float) -> float:
        """The fall in −2 log likelihood that makes a detection."""
        # The noise is known only from the rows themselves, so that with few of them its tails are longer.
        rows = self._around.fit.layout.row_count if self._around.fit.layout else self._data.count
        plain = rows * np.expm1(min(threshold(self._data, separation) / rows, 10))
        return max(plain * self.excess(separation), *(Companions.OVER_RIVALS * one.gain for one in self.rivals), 0)

    @cached_property
    def least_flux(self) -> float:
        """No resolved source is just as its model, and near a null the difference looks like a faint companion."""
        return Companions.LEAST_FLUX * max(1 - float(np.quantile(np.abs(self._around.fit.visibilities), 0.1)), 0)

    def accepts(self, companion: Companion, gain: float) -> bool:
        return companion.flux >= self.least_flux and gain > self.needed_gain(companion.separation)

    def limits(self) -> np.ndarray:
        """At each separation, the share of the flux that would be a detection at nine position angles in ten."""
        gains = np.array([self.needed_gain(separation) for separation in self.separations])
        return np.maximum(np.sqrt(gains) * np.quantile(self._errors, 0.9, axis=1), self.least_flux)
