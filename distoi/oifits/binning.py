"""Averaging channels and repeats that lie too close in frequency for the field to tell them apart."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distoi.oifits.exposures import rows_of
from distoi.oifits.observations import MAS, Observations
from distoi.support.rows import distinct_rows

#: Across a bin, a point on the edge of the field turns by at most this share of a cycle, and so loses under 1 %.
_MOST_TURN = 0.075
# Repeats are binned only past this many points, since a bad exposure can no longer be named then.
_MANY_POINTS = 6000
# Binning that spares less than this share of the points is not worth its small loss.
_LEAST_GAIN = 0.25
# A point this many deviations from the rest of its bin is left out of the mean.
_WILD = 5.0


class Binned(NamedTuple):
    observations: Observations
    #: For each V² and for each triangle: the bin that it went into, or −1 if it was wild.
    vis2_bins: np.ndarray
    t3_bins: np.ndarray


def unbinned(data: Observations) -> Binned:
    return Binned(data, np.arange(len(data.vis2)), np.arange(len(data.t3)))


def binned(data: Observations, radius: float) -> Binned:
    """For a sky that reaches `radius` mas from its centre."""
    if np.isin(data.column("correlated"), data.correlations["first"]).any():  # a mean's error would be wrong
        return unbinned(data)
    cell = _MOST_TURN / radius
    step = cell * data.scales[0]
    channels = [np.floor(np.log(one["wavelength"] / data.middle_wavelength) / step) for one in (data.vis2, data.t3)]
    bins = [_numbers(rows_of(points), own) for points, own in zip((data.vis2, data.t3), channels, strict=True)]
    if sum(map(_count, bins)) > _MANY_POINTS:
        bins = [_repeats(points, own, cell) for points, own in zip((data.vis2, data.t3), channels, strict=True)]
    if sum(map(_count, bins)) > (1 - _LEAST_GAIN) * (len(data.vis2) + len(data.t3)):
        return unbinned(data)
    (vis2, vis2_bins), (t3, t3_bins) = _means(data.vis2, bins[0], False), _means(data.t3, bins[1], True)
    return Binned(replace(data, vis2=vis2, t3=t3, middle=data.middle_wavelength), vis2_bins, t3_bins)


def _numbers(*columns: np.ndarray) -> np.ndarray:
    return distinct_rows(np.column_stack(columns))[1]


def _count(bins: np.ndarray) -> int:
    return int(bins.max(initial=-1)) + 1


def _repeats(points: np.ndarray, channels: np.ndarray, cell: float) -> np.ndarray:
    metres = cell * points["wavelength"].min(initial=1) / MAS
    places = np.floor(points["legs"].reshape(-1, 4) / metres)
    return _numbers(points["instrument"], np.nan_to_num(points["mjd"]) // 1, points["stations"], places, channels)


def _means(points: np.ndarray, bins: np.ndarray, is_phase: bool) -> tuple[np.ndarray, np.ndarray]:
    if not len(points):
        return points, bins
    values, sizes = points["value"], np.bincount(bins)

    def mean(column: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.bincount(bins, weights * column) / np.bincount(bins, weights)

    def median(column: np.ndarray) -> np.ndarray:
        return column[np.lexsort([column, bins])[np.cumsum(sizes) - (sizes + 1) // 2]][bins]

    if is_phase:  # measured from the bin's own direction, so that none straddles ±180°
        turns, weights = np.radians(values), points["error"] ** -2.0
        direction = np.degrees(np.arctan2(mean(np.sin(turns), weights), mean(np.cos(turns), weights)))[bins]
        values = direction + (values - direction + 180) % 360 - 180
    deviations = np.abs(values - median(values)) / points["error"]
    is_wild = deviations > _WILD * np.maximum(1.48 * median(deviations), 1)
    weights = np.where(is_wild, 0, points["error"] ** -2.0)

    means = points[np.unique(bins, return_index=True)[1]]
    means["value"], means["error"] = mean(values, weights), np.bincount(bins, weights) ** -0.5
    # Unweighted, so that a triangle's sides keep the frequencies of their V², and are not computed twice.
    equal = np.ones(len(points))
    wavenumbers = mean(1 / points["wavelength"], equal)
    spread = mean((1 / (points["wavelength"] * wavenumbers[bins]) - 1) ** 2, equal)
    means["wavelength"] = 1 / wavenumbers
    means["bandwidth"] = np.sqrt(mean(points["bandwidth"] ** 2, equal) + 12 * spread)
    means["legs"] = np.column_stack([mean(leg, equal) for leg in points["legs"].reshape(-1, 4).T]).reshape(-1, 2, 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = np.nan_to_num(points["amplitude_error"] ** -2.0) * ~is_wild
        means["amplitude"] = mean(np.nan_to_num(points["amplitude"]), weights)
        means["amplitude_error"] = np.bincount(bins, weights) ** -0.5
    return means, np.where(is_wild, -1, bins)
