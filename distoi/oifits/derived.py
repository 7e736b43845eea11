"""V² and closure phases made from OI_VIS, where the files' own are missing or far worse. Nothing is counted twice."""

import itertools
from collections import defaultdict
from dataclasses import replace

import numpy as np
import scipy.spatial

from distoi.oifits.correlated_fluxes import as_visibilities
from distoi.oifits.exposures import exposures_of, rows_of
from distoi.oifits.observations import ABSOLUTE, DIFFERENTIAL, OUTDONE, POINT, Observations, baselines
from distoi.support.rows import distinct_rows

# V² of the same instrument and target are of the same light as an amplitude within so many days, and within this
# share of its wavelength. One INSNAME may serve two bands.
_SAME_NIGHT, _SAME_BAND = 0.5, 0.1
# Two tables hold one measurement within so many days, this share of the longest baseline, and this of a wavelength.
_SAME_TIME, _SAME_BASELINE, _SAME_CHANNEL = 0.02, 0.1, 2e-5
# As a share of the longest side.
_CLOSES = 0.01
# An amplitude or an error past this says nothing, and its powers could overflow.
_LARGEST = 1e15
# OI_VIS is better if its noise is this many times smaller. In the public files whose two tables are sound it is at
# most 1.6 times smaller. It must also say the same, within so many errors: MIRC's is another quantity.
_FAR_BETTER, _SAME = 5.0, 1.5
# Phases have the other sign if negating them lowers χ² by this much.
_OTHER_SIGN = 9.0
# The median size of a second difference of unit noise.
_MEDIAN_BEND = 1.65


def with_derived(data: Observations, prefers_amplitudes: bool = False) -> Observations:
    """Any that it had are made anew. A differential amplitude has lost the size that it would give."""
    data = replace(data, vis2=data.vis2[~data.vis2["is_derived"]], t3=data.t3[~data.t3["is_derived"]])
    squares, notes = as_visibilities(data.visamp[data.visamp["form"] != DIFFERENTIAL], data.spectrum)
    sizes, errors = (
        np.nan_to_num(squares[column], nan=_LARGEST).clip(-_LARGEST, _LARGEST) for column in ("value", "error")
    )
    squares["value"], squares["error"] = sizes**2, np.sqrt(4 * sizes**2 * errors**2 + 2 * errors**4)
    closures = closures_of(data.visphi[data.visphi["form"] == ABSOLUTE])
    squares["is_derived"] = closures["is_derived"] = True
    takes_squares, outdone_vis2 = _better(squares, data.vis2, prefers_amplitudes)
    takes_closures, outdone_t3 = _better(closures, data.t3)
    said = [f"{data.source}: {text}" for text, at in notes if takes_squares[at].any()]
    data = data.without(OUTDONE, outdone_vis2, outdone_t3)
    return replace(
        data,
        vis2=np.concatenate([data.vis2, squares[takes_squares]]),
        t3=np.concatenate([data.t3, closures[takes_closures]]),
        notes=tuple(dict.fromkeys([*data.notes, *said])),
    )


def is_beside(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether any of the others has each point's instrument, target, night and band."""
    if not (len(points) and len(others)):
        return np.zeros(len(points), bool)
    ours, theirs = (_places(one, _SAME_NIGHT, _SAME_BAND).round(2) for one in (points, others))
    first, index = distinct_rows(ours)
    tree = scipy.spatial.KDTree(theirs[distinct_rows(theirs)[0]])
    return np.isfinite(tree.query(ours[first], p=np.inf, distance_upper_bound=1)[0])[index]


def _places(points: np.ndarray, days: float, share: float) -> np.ndarray:
    """In which points that are alike lie less than 1 apart."""
    when, colour = np.nan_to_num(points["mjd"]) / days, np.log(points["wavelength"]) / share
    return np.column_stack([2 * points["instrument"], 2 * points["target"], when, colour])


def _better(derived: np.ndarray, own: np.ndarray, is_preferred: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Which of the derived points to take, and which of the files' own they replace, table by table."""
    is_taken, is_outdone = ~is_beside(derived, own), np.zeros(len(own), bool)
    rivals = np.flatnonzero(~is_taken)
    sets = distinct_rows(np.column_stack([derived["table"], derived["target"]])[rivals])[1]
    for at in (rivals[sets == number] for number in np.unique(sets)):
        waves, times = derived["wavelength"][at], np.nan_to_num(derived["mjd"][at])
        is_near = np.abs(np.nan_to_num(own["mjd"]) - times.mean()) < np.ptp(times) + _SAME_TIME
        is_near &= (own["instrument"] == derived["instrument"][at[0]]) & (own["target"] == derived["target"][at[0]])
        near = np.flatnonzero(is_near & (np.abs(own["wavelength"] - waves.mean()) < np.ptp(waves) + 1e-3 * waves[0]))
        worse = 0 if is_preferred else _FAR_BETTER * _noise_of(derived[at])
        if not (len(near) and _noise_of(own[near]) > worse):  # most tables are spared the search for twins
            continue
        twins = _twins(own[near], derived[at])
        near, twins = near[np.isfinite(twins)], twins[np.isfinite(twins)]
        if len(near) and _noise_of(own[near]) > worse and (is_preferred or _agree(own[near], twins)):
            is_taken[at], is_outdone[near] = True, True
    return is_taken, is_outdone


def _noise_of(points: np.ndarray) -> float:
    """Their typical error, or their scatter from channel to channel if that is larger."""
    order = np.lexsort([points["wavelength"], rows := rows_of(points)])
    bends = np.diff(points["value"][order], 2)[rows[order][2:] == rows[order][:-2]]
    scatter = np.median(np.abs((bends + 180) % 360 - 180)) / _MEDIAN_BEND if len(bends) else 0
    return float(max(np.median(points["error"]), scatter))


def _twins(own: np.ndarray, derived: np.ndarray) -> np.ndarray:
    """The derived value of each of their own points, or NaN. A triangle may start anywhere, and run either way."""
    sides, length = baselines(derived), _SAME_BASELINE * (np.abs(own["legs"]).max() or 1)
    is_phase = bool(own["legs"][:, 1].any())
    forms = [(sign, list(pair)) for sign in (1, -1) for pair in itertools.permutations(range(2 + is_phase), 2)]

    def places(points: np.ndarray, legs: np.ndarray) -> np.ndarray:
        return np.hstack([_places(points, _SAME_TIME, _SAME_CHANNEL), legs.reshape(-1, 4) / length])

    tree = scipy.spatial.KDTree(np.vstack([places(derived, sign * sides[:, pair]) for sign, pair in forms]))
    values = np.concatenate([*(derived["value"] * (sign if is_phase else 1) for sign, _ in forms), [np.nan]])
    return values[tree.query(places(own, own["legs"]), distance_upper_bound=1)[1]]


def _agree(own: np.ndarray, twins: np.ndarray) -> bool:
    misses, negated = (((own["value"] - one + 180) % 360 - 180) / _noise_of(own) for one in (twins, -twins))
    return bool(np.median(np.abs(misses)) < _SAME and misses @ misses - negated @ negated < _OTHER_SIGN)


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
