"""V² and closure phases made from OI_VIS, where the files lack their own. Nothing is then counted twice."""

import itertools
from collections import defaultdict
from dataclasses import replace

import numpy as np

from distoi.oifits.exposures import exposures_of, rows_of
from distoi.oifits.observations import ABSOLUTE, CORRELATED_FLUX, POINT, Observations
from distoi.support.rows import distinct_rows

# In days: V² of the same instrument and target within this time are of the same light as an amplitude.
_SAME_NIGHT = 0.5
# As a share of the longest side.
_CLOSES = 0.01
# An amplitude or an error past this says nothing, and its powers could overflow.
_LARGEST = 1e15

#: A flux may be in SI units, where a jansky is 1e-26.
FAINTEST_FLUX = 1e-40


def with_derived(data: Observations) -> Observations:
    """Any that it had are made anew."""
    vis2, t3 = (points[~points["is_derived"]] for points in (data.vis2, data.t3))
    amplitudes, notes = _as_visibilities(data.visamp[~is_beside(data.visamp, vis2)], data.spectrum)
    squares = amplitudes.copy()
    sizes, errors = (amplitudes[column].clip(-_LARGEST, _LARGEST) for column in ("value", "error"))
    squares["value"], squares["error"] = sizes**2, np.sqrt(4 * sizes**2 * errors**2 + 2 * errors**4)
    phases = data.visphi[data.visphi["form"] == ABSOLUTE]
    closures = closures_of(phases[~is_beside(phases, t3)])
    squares["is_derived"] = closures["is_derived"] = True
    notes = [f"{data.source}: {text}" for text in notes]
    return replace(
        data,
        vis2=np.concatenate([vis2, squares]),
        t3=np.concatenate([t3, closures]),
        notes=tuple(dict.fromkeys([*data.notes, *notes])),
    )


def is_beside(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether any of the others has each point's instrument, target and night."""
    found = np.zeros(len(points), bool)
    for instrument, target in np.unique(points[["instrument", "target"]]).tolist():
        own, theirs = ((one["instrument"] == instrument) & (one["target"] == target) for one in (points, others))
        if len(times := np.unique(np.nan_to_num(others["mjd"][theirs]))):
            when = np.nan_to_num(points["mjd"][own])
            found[own] = np.searchsorted(times, when + _SAME_NIGHT) > np.searchsorted(times, when - _SAME_NIGHT)
    return found


def _as_visibilities(amplitudes: np.ndarray, spectrum: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """A differential amplitude has lost the size that it would give, and is left out."""
    amplitudes, notes = amplitudes[np.isin(amplitudes["form"], (ABSOLUTE, CORRELATED_FLUX))], []
    fluxes = amplitudes["form"] == CORRELATED_FLUX
    for instrument, target in np.unique(amplitudes[fluxes][["instrument", "target"]]).tolist():
        own = fluxes & (amplitudes["instrument"] == instrument) & (amplitudes["target"] == target)
        totals = spectrum[(spectrum["instrument"] == instrument) & (spectrum["target"] == target)]
        if len(totals := totals[totals["value"] > 0]):
            waves, index = np.unique(totals["wavelength"], return_inverse=True)
            total = np.bincount(index, totals["value"]) / np.bincount(index)
        else:
            waves, index = np.unique(amplitudes["wavelength"][own], return_inverse=True)
            np.maximum.at(total := np.full(len(waves), FAINTEST_FLUX), index, amplitudes["value"][own])
            notes = [
                "its correlated fluxes come with no OI_FLUX, so the largest at each wavelength stood in for the "
                "total. The image lacks whatever no baseline saw."
            ]
        with np.errstate(over="ignore"):
            for column in ("value", "error"):
                amplitudes[column][own] /= np.interp(amplitudes["wavelength"][own], waves, total)
    return amplitudes, notes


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
