"""V² and closure phases made from OI_VIS, where the files' own are missing or far worse. Nothing is counted twice."""

import itertools
from collections import defaultdict
from dataclasses import replace

import numpy as np
import scipy.spatial

from distoi.oifits.correlated_fluxes import as_visibilities
from distoi.oifits.dates import nights_of
from distoi.oifits.exposures import exposures_of, rows_of
from distoi.oifits.observations import ABSOLUTE, DIFFERENTIAL, OUTDONE, POINT, Observations, baselines
from distoi.support.rows import distinct_rows

# In days: V² of the same instrument and target within this time are of the same light as an amplitude.
_SAME_NIGHT = 0.5
# As a share of the longest side.
_CLOSES = 0.01
# An amplitude or an error past this says nothing, and its powers could overflow.
_LARGEST = 1e15
# OI_VIS is better if its errors and its scatter are both this many times smaller. In the public files whose two
# tables are sound, one of the two ratios is below 1.7. It must also say the same, within so many errors: MIRC's is
# 9 times smoother than its V², and is another quantity.
_FAR_BETTER, _SAME = 3.0, 1.5


def with_derived(data: Observations, prefers_amplitudes: bool = False) -> Observations:
    """Any that it had are made anew. A differential amplitude has lost the size that it would give."""
    data = replace(data, vis2=data.vis2[~data.vis2["is_derived"]], t3=data.t3[~data.t3["is_derived"]])
    amplitudes = data.visamp[data.visamp["form"] != DIFFERENTIAL]
    squares = _squared(as_visibilities(amplitudes, data.spectrum)[0])
    takes_amplitudes, outdone_vis2 = _better(squares, data.vis2, prefers_amplitudes)
    amplitudes, notes = as_visibilities(amplitudes[takes_amplitudes], data.spectrum)
    closures = closures_of(data.visphi[data.visphi["form"] == ABSOLUTE])
    takes_closures, outdone_t3 = _better(closures, data.t3)
    squares, closures = _squared(amplitudes), closures[takes_closures]
    squares["is_derived"] = closures["is_derived"] = True
    data = data.without(OUTDONE, outdone_vis2, outdone_t3)
    return replace(
        data,
        vis2=np.concatenate([data.vis2, squares]),
        t3=np.concatenate([data.t3, closures]),
        notes=tuple(dict.fromkeys([*data.notes, *(f"{data.source}: {text}" for text in notes)])),
    )


def _squared(amplitudes: np.ndarray) -> np.ndarray:
    squares = amplitudes.copy()
    sizes, errors = (amplitudes[column].clip(-_LARGEST, _LARGEST) for column in ("value", "error"))
    squares["value"], squares["error"] = sizes**2, np.sqrt(4 * sizes**2 * errors**2 + 2 * errors**4)
    return squares


def _better(derived: np.ndarray, own: np.ndarray, is_preferred: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Which of the derived points to take, and which of the files' own they replace, night by night."""
    is_taken, is_outdone = ~is_beside(derived, own), np.zeros(len(own), bool)
    if not len(rivals := np.flatnonzero(~is_taken)):
        return is_taken, is_outdone
    nights = nights_of(derived["mjd"])
    sets = distinct_rows(np.column_stack([derived["instrument"], derived["target"], nights])[rivals])[1]
    for at in (rivals[sets == number] for number in range(sets.max() + 1)):
        is_same = is_beside(own, derived[at])
        pairs = zip(_noise_of(derived[at]), _noise_of(own[is_same]), strict=True)
        is_better = all(_FAR_BETTER * ours <= theirs for ours, theirs in pairs)
        if is_preferred or (is_better and _errors_apart(derived[at], own[is_same]) < _SAME):
            is_taken[at], is_outdone[is_same] = True, True
    return is_taken, is_outdone


def _errors_apart(derived: np.ndarray, own: np.ndarray) -> float:
    """Typically, from the nearest of the files' own points. A triangle may run either way round."""
    places = [
        np.column_stack([np.sort(np.hypot(*baselines(one).T).T), one["wavelength"] * 1e9]) for one in (own, derived)
    ]
    nearest = own[scipy.spatial.KDTree(places[0]).query(places[1])[1]]
    return float(np.median(np.abs(np.abs(derived["value"]) - np.abs(nearest["value"])) / nearest["error"]))


def _noise_of(points: np.ndarray) -> np.ndarray:
    """Of their mean: as stated, and as the bends from channel to channel show it."""
    order = np.lexsort([points["wavelength"], rows := rows_of(points)])
    bends = np.diff(points["value"][order], 2)[rows[order][2:] == rows[order][:-2]]
    sizes = points["error"], np.abs((bends + 180) % 360 - 180) if len(bends) else points["error"]
    return np.array([np.median(one) for one in sizes]) / np.sqrt(len(points))


def is_beside(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether any of the others has each point's instrument, target and night."""
    found = np.zeros(len(points), bool)
    for instrument, target in np.unique(points[["instrument", "target"]]).tolist():
        own, theirs = ((one["instrument"] == instrument) & (one["target"] == target) for one in (points, others))
        if len(times := np.unique(np.nan_to_num(others["mjd"][theirs]))):
            when = np.nan_to_num(points["mjd"][own])
            found[own] = np.searchsorted(times, when + _SAME_NIGHT) > np.searchsorted(times, when - _SAME_NIGHT)
    return found


def closures_of(phases: np.ndarray) -> np.ndarray:
    """Round each triangle that one exposure has whole. Only those with its first station are independent."""
    if not len(phases):
        return np.empty(0, POINT)
    rows = rows_of(phases)
    keys = np.column_stack([exposures_of(phases, rows), phases["target"], phases["wavelength"]])
    sides: dict[int, dict[tuple[int, int], tuple[int, int]]] = defaultdict(dict)
    for at, (group, (one, other, _)) in enumerate(
        zip(distinct_rows(keys)[1].tolist(), phases["stations"].tolist(), strict=True)
    ):
        sides[group] |= {(one, other): (at, 1), (other, one): (at, -1)}
    found = []
    for own in sides.values():
        first, *rest = sorted({one for one, _ in own})
        for second, third in itertools.combinations(rest, 2):
            if all(pair in own for pair in ((first, second), (second, third), (third, first))):
                found.append((own[first, second], own[second, third], own[third, first], (first, second), (third, 0)))
    table = np.array(found, int).reshape(-1, 5, 2)
    members, signs = phases[table[:, :3, 0]], table[:, :3, 1]
    legs, closures = signs[..., None] * members["legs"][:, :, 0], members[:, 0].copy()
    closures["value"] = ((signs * members["value"]).sum(axis=1) + 180) % 360 - 180
    closures["error"] = np.linalg.norm(members["error"], axis=1)
    closures["legs"], closures["stations"] = legs[:, :2], table[:, 3:].reshape(-1, 4)[:, :3]
    closures["correlated"] = 0
    return closures[np.linalg.norm(legs.sum(axis=1), axis=1) <= _CLOSES * np.abs(legs).max(axis=(1, 2), initial=0)]
