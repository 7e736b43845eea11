"""Where a companion could be, how sure one is, and how faint a one would have been found."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from distoi.inference.fit import margin_for
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.linearised import Linearised
from distoi.inference.tuning import Companions, Trials
from distoi.model.source import point_visibility
from distoi.oifits.exposures import rows_of

# Two places are compared at about so many frequencies.
_COMPARED = 300
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


class Candidate(NamedTuple):
    east: float
    north: float
    flux: float
    smearing: float
    #: The fall in χ² that it promises.
    gain: float


def search_radius(data: SkyLikelihood) -> float:
    """In mas. Beyond it only the shortest baselines would see a companion."""
    bandwidth = max(float(np.median(data.frequencies.bandwidths)), 1e-9)
    return data.finest_fringe * min(Companions.SMEARED_CYCLES / bandwidth, Companions.MOST_FRINGES)


def threshold(data: SkyLikelihood, separation: np.ndarray | float) -> np.ndarray:
    """About what the score charges for a faint one. Further out there are more places for noise to imitate it."""
    return Companions.CHARGE + margin_for(data) + 4 * np.log1p(separation / data.finest_fringe)


def candidates(around: Linearised, nearest: float, smearings: Sequence[float]) -> list[Candidate]:
    """All that the residuals suggest beyond `nearest` mas, the best first. The first smearing wins a tie."""
    data, found = around.data, list[Candidate]()
    close = _rings(data.finest_fringe * np.array(Companions.CLOSE_FRINGES), Companions.ANGLES)
    # The map is not divided by each place's error, which waves in the noise would make ten times as uneven.
    noises = [replace(data.noise, shared=tuple(one for one in data.noise.shared if one.form != "wave"))]
    if noises[0].shared and len(data.frequencies) < Companions.FEW_FREQUENCIES:
        noises.append(replace(data.noise, shared=()))
    pulls = [around.slopes.T @ noise.weighted(-around.differences) for noise in noises]
    for smearing in smearings:
        bandwidths = data.frequencies.bandwidths * smearing
        places = np.vstack([close, *(_peaks(data, one, bandwidths) for one in pulls)])
        places = places[np.hypot(*places.T) >= nearest]
        odds = 1 if smearing == smearings[0] else Companions.MAY_TIE
        for east, north, flux, error in np.column_stack([places, *around.of_points(places, bandwidths)]).tolist():
            if flux > 0:
                found.append(
                    Candidate(east, north, min(flux, Companions.TWIN_FLUX), smearing, odds * (flux / error) ** 2)
                )
    return sorted(found, key=lambda one: -one.gain)


def shortlist(data: SkyLikelihood, found: list[Candidate]) -> list[Candidate]:
    """The few that are worth a fit. A forecast is too rough to tell aliases apart, so the nearest stands for them."""
    places, kept = np.reshape([one[:2] for one in found], (-1, 2)), list[Candidate]()
    are_alike, is_open = _overlaps(data, places, places) > Companions.ALIKE, np.ones(len(found), bool)
    for at, best in enumerate(found):
        if is_open[at] and len(kept) < Companions.TRIED:
            alike = (found[one] for one in np.flatnonzero(is_open & are_alike[at]))
            tied = (one for one in alike if one.gain >= Companions.MAY_TIE * best.gain)
            kept.append(min(tied, key=lambda one: round(math.hypot(*one[:2]) / data.finest_fringe)))
            is_open &= ~are_alike[at] & (np.hypot(*(places - places[at]).T) > data.finest_fringe / 2)
    return kept


def aliases(data: SkyLikelihood, east: float, north: float) -> np.ndarray:
    """Other places whose fringes are nearly the same as this one's: a few nearest the centre, and the most alike."""
    pulls = point_visibility(data.frequencies.uv @ (-east, -north), np.zeros(1))
    places = _peaks(data, pulls, np.zeros(len(pulls)))
    places = places[np.hypot(*(places - (east, north)).T) > data.finest_fringe / 2]
    overlaps = _overlaps(data, np.array([[east, north]]), places)[0]
    places, overlaps = places[overlaps > Companions.ALIKE], overlaps[overlaps > Companions.ALIKE]
    return places[np.union1d(*(np.argsort(one)[: Trials.FINALISTS] for one in (np.hypot(*places.T), -overlaps)))]


def _overlaps(data: SkyLikelihood, these: np.ndarray, those: np.ndarray) -> np.ndarray:
    """Of the fringes of each pair of places. It is 1 for the same."""
    uv = data.frequencies.uv[:: len(data.frequencies) // _COMPARED + 1]
    ours, theirs = (point_visibility(places @ uv.T, np.zeros(1)) for places in (these, those))
    return (ours @ theirs.conj().T).real / len(uv)


def _rings(radii: np.ndarray, count: int) -> np.ndarray:
    angles = 2 * np.pi * np.arange(count) / count + _GOLDEN_ANGLE * np.arange(len(radii))[:, None]
    return (radii[:, None, None] * np.stack([np.sin(angles), np.cos(angles)], axis=2)).reshape(-1, 2)


def _peaks(data: SkyLikelihood, pulls: np.ndarray, bandwidths: np.ndarray) -> np.ndarray:
    """The places where a point's signal best matches these pulls on the visibilities, a few in each octave."""
    import finufft

    pixel, radius = data.finest_fringe / Companions.PIXELS_PER_FRINGE, search_radius(data)
    half = int(radius / pixel) + 1
    nodes, shares = np.polynomial.legendre.leggauss(Companions.NODES if bandwidths.any() else 1)
    uv = ((1 + np.outer(nodes / 2, bandwidths))[..., None] * data.frequencies.uv).reshape(-1, 2)
    u, v = np.ascontiguousarray(2 * np.pi * pixel * uv.T, np.float32)
    strengths = (np.outer(shares, pulls).ravel() / (np.abs(pulls).max() or 1)).astype(np.complex64)
    match = finufft.nufft2d1(u, v, strengths, (2 * half + 1,) * 2, eps=1e-2, isign=-1, nthreads=1, upsampfac=1.25).real
    at = np.argwhere(match == scipy.ndimage.maximum_filter(match, 3))
    at = at[np.argsort(-match[tuple(at.T)], kind="stable")]
    at = at[(np.abs(at - half) < half).all(axis=1)]
    here, before, after = (
        np.column_stack([match[tuple((at + side * axis).T)] for axis in np.eye(2, dtype=int)]) for side in (0, -1, 1)
    )
    places = pixel * (at - half + (after - before) / (4 * here - 2 * before - 2 * after + 1e-30))  # a parabola's top
    separations = np.hypot(*places.T)
    octaves = np.where(separations <= radius, np.log2(np.maximum(separations / data.finest_fringe, 1)).astype(int), -1)
    return np.vstack([places[octaves == octave][: Companions.PEAKS] for octave in range(octaves.max() + 2)])


class Sensitivity:
    """What it takes to be a companion, given what a fit leaves unexplained.

    Probes on rings round the centre scatter more than their errors say if the residuals are correlated, whatever the
    cause. Errors and limits are raised by that excess.
    """

    def __init__(self, around: Linearised) -> None:
        self._data = data = around.data
        closest = Companions.CLOSE_FRINGES[0] * data.finest_fringe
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

    def limits(self) -> np.ndarray:
        """At each separation, the share of the flux that would be a detection at nine position angles in ten."""
        # The noise is known only from the rows themselves, so that with few of them its tails are longer.
        rows = rows_of(self._data.terms.points).max() + 1
        gains = rows * np.expm1(np.minimum(threshold(self._data, self.separations) / rows, 10))
        gains *= [self.excess(separation) for separation in self.separations]
        throughput = self._data.observations.throughput(self.separations).clip(1e-9)
        return np.sqrt(gains) * np.quantile(self._errors, 0.9, axis=1) / throughput
