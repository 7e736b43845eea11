"""The spectral channels of several tables on one axis."""

import numpy as np

from distoi.oifits.exposures import rows_of
from distoi.oifits.observations import Observations

# Two wavelengths are one channel within this share of the gap to the next. Above a half, interleaved files join.
_SAME = 0.7


def channels_of(observations: Observations) -> np.ndarray:
    """In metres, ascending."""
    return shared_axis(observations.vis2, observations.t3, observations.visphi)


def shared_axis(*kinds: np.ndarray) -> np.ndarray:
    """The channels of the finest row, and those of other rows where it has none.

    Each night's calibration moves the channels, by any share of their width. They stay the same channels, at
    their mean wavelength.
    """
    grids = {}
    for points in filter(len, kinds):
        order = np.lexsort([points["wavelength"], rows := rows_of(points)])
        for row in np.split(points[["wavelength", "bandwidth"]][order], np.flatnonzero(np.diff(rows[order])) + 1):
            if (key := row["wavelength"].tobytes()) not in grids:
                waves = np.unique(row["wavelength"])
                grids[key] = waves, nearer_gaps(waves) if len(waves) > 1 else waves * max(row["bandwidth"][0], 1e-3)
    (axis, widths), *others = sorted(
        grids.values(), key=lambda one: (round(np.log2(np.median(one[1] / one[0]))), -len(one[0]), one[0].tolist())
    )
    offsets = []
    for waves, gaps in others:
        at = nearest(axis, waves)
        is_old = np.abs(misses := waves - axis[at]) <= _SAME * np.minimum(gaps, widths[at])
        if 2 * is_old.sum() > len(axis):  # the same channels, from another night
            offsets.append(offset := (waves[is_old], misses[is_old]))
            waves = waves - np.interp(waves, *offset)  # so that an even axis stays even
        axis, widths = np.append(axis, waves[~is_old]), np.append(widths, gaps[~is_old])
        axis, widths = np.sort(axis), widths[np.argsort(axis)]
    return np.unique(axis + sum(np.interp(axis, *offset) for offset in offsets) / (len(offsets) + 1))


def nearer_gaps(ascending: np.ndarray) -> np.ndarray:
    """Each one's distance to its nearer neighbour, which is infinite if it has none."""
    steps = np.pad(np.diff(ascending), 1, constant_values=np.inf)
    return np.minimum(steps[1:], steps[:-1])


def nearest(channels: np.ndarray, wavelengths: np.ndarray) -> np.ndarray:
    """One that lies midway goes below, however it was rounded."""
    return np.searchsorted(channels[:-1] + 0.51 * np.diff(channels), wavelengths)
