"""Which points were measured together, and how to name them to an observer."""

import re

import numpy as np

from distoi.oifits.observations import Observations
from distoi.support.rows import distinct_rows

#: In days. A pipeline gives each baseline of an exposure its own mean time, and they differ by up to this.
SPREAD_OF_TIMES = 100 / 86400
#: As a share of the longest. Binning moves each channel's baseline by less.
SAME_BASELINE = 0.004


def rows_of(points: np.ndarray) -> np.ndarray:
    """A number that the channels of one baseline, or of one triangle, share at one time."""
    when = [points["instrument"], points["table"], np.nan_to_num(points["mjd"])]
    legs = points["legs"].reshape(-1, 4)
    places = np.rint(legs / (SAME_BASELINE * np.abs(legs).max(initial=1e-9)))
    return distinct_rows(np.column_stack([*when, points["stations"], places]))[1]


def spectra_in(fluxes: np.ndarray) -> np.ndarray:
    """A number that the channels of one row of OI_FLUX share."""
    return distinct_rows(np.column_stack([rows_of(fluxes), fluxes["gain"]]))[1]


def exposures_of(points: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A number that rows share if they are close in time and no two of them are on the same stations."""
    first = points[np.unique(rows, return_index=True)[1]]
    times, places = np.nan_to_num(first["mjd"]).tolist(), map(tuple, np.sort(first["stations"]).tolist())
    numbers, count = np.empty(len(first), np.int64), 0
    instrument, began, recent = -1, 0.0, list[tuple[int, float, set[tuple[int, ...]]]]()
    for own, time, at, place in sorted(
        zip(first["instrument"].tolist(), times, range(len(first)), places, strict=True)
    ):
        if own != instrument or time - began > SPREAD_OF_TIMES:
            recent = []
        instrument, is_named = own, place[0] != place[-1]
        # Some files give one time for a whole night, so several exposures can be open at that time.
        for number, start, seen in recent:
            if place not in seen and (is_named or time == start):
                numbers[at] = number
                seen.update([place] * is_named)
                break
        else:
            recent = [*(entry for entry in recent if entry[1] == time), (count, time, {place} if is_named else set())]
            numbers[at], began, count = count, time, count + 1
    return numbers[rows]


def families_of(data: Observations) -> list[str]:
    """For each instrument, its name without the set-up and the date that INSNAME often adds."""
    return [re.sub(r"(?i)(_P(nat)?)?[\d(].*", "", name).strip("_ -.") or name for name in data.instruments]


def stations_of(data: Observations, point: np.void) -> str:
    return "-".join(data.stations[at] for at in dict.fromkeys(point["stations"].tolist()))


def place_of(data: Observations, point: np.void) -> str:
    when = f", MJD {point['mjd']:.3f}" * bool(point["mjd"] > 0)
    return f"at {1e6 * point['wavelength']:.3f} µm on {stations_of(data, point)}{when}"
