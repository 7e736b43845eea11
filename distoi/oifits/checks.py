"""What is doubtful in observations, whatever image is made of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.spatial

from distoi.oifits.exposures import place_of
from distoi.oifits.observations import KIND_NAMES, Observations
from distoi.support.rows import distinct_rows
from distoi.support.wording import some

# A V² is impossible beyond 0 to 1 by this much, and by so many of its errors.
_BEYOND, _BEYOND_ERRORS = 0.05, 5
# Errors past these say nothing. A phase that is anywhere on the circle has a deviation of 104°.
_USELESS_ERRORS = {"vis2": 1.0, "t3phi": 104.0}
_TINY_ERROR, _MANY = 1e-4, 0.25
# Two V² are comparable within these shares of their frequency and of their wavelength.
_NEAR_FREQUENCY, _NEAR_WAVELENGTH = 0.02, 0.1
_FEWEST_POINTS, _DISAGREEMENT = 10, 4.0
# A pair counts as at most so many errors apart, so that one outlier makes no disagreement.
_WILD = 10
# The coverage's width over its length.
_ONE_LINE = 0.1
# In metres: the holes of the smallest masks are further apart, and the telescopes of the largest arrays nearer.
_LIKELY_BASELINES, _LONGEST_INFRARED = (0.05, 5000), 30e-6


class Disagreement(NamedTuple):
    """Between two instruments, by their numbers. The first has fewer V²."""

    lesser: int
    greater: int
    evidence: str


def data_checks(data: Observations, are_judged: bool = False) -> list[str]:
    """`are_judged` leaves out what the findings on an image will say."""
    with np.errstate(all="ignore"):
        judged = () if are_judged else (_impossible_vis2, _instruments, one_line)
        checks = (*judged, _errors, _phases, _baseline_unit, _repeats)
        return [text for check in checks for text in check(data)]


def _impossible_vis2(data: Observations) -> Iterator[str]:
    beyond = np.abs(data.vis2["value"] - 0.5) - 0.5
    if count := int(np.sum(wrong := beyond > np.maximum(_BEYOND, _BEYOND_ERRORS * data.vis2["error"]))):
        worst = data.vis2[np.argmax(np.where(wrong, beyond, 0))]
        yield (
            f"{count:,} of {len(beyond):,} V² cannot be right, being far outside 0 to 1. The worst is "
            f"V² = {worst['value']:.3g} ± {worst['error']:.2g} {place_of(data, worst)}. Flag those points."
        )


def _errors(data: Observations) -> Iterator[str]:
    for kind, points in (("vis2", data.vis2), ("t3phi", data.t3)):
        if not len(points):
            continue
        typical, unit = np.median(points["error"]), "°" * (kind == "t3phi")
        if typical > _USELESS_ERRORS[kind]:
            yield f"the {KIND_NAMES[kind]} constrain nothing: a typical error is {typical:,.5g}{unit}. Check it."
        elif (share := np.mean(points["error"] > _USELESS_ERRORS[kind])) > _MANY:
            limit = f"{_USELESS_ERRORS[kind]:g}{unit}"
            yield f"{share:.0%} of the {KIND_NAMES[kind]} constrain nothing, with errors over {limit}."
        elif count := int(np.sum(points["error"] < _TINY_ERROR * typical)):
            least = points[points["error"].argmin()]
            yield (
                f"{count:,} of the {KIND_NAMES[kind]} would outweigh all the rest, with errors down to "
                f"{least['error']:.2g}{unit} {place_of(data, least)}. Set a floor (--{kind}-floor)."
            )
        if len(points) >= _FEWEST_POINTS and not np.ptp(points["value"]):
            yield f"all the {KIND_NAMES[kind]} are exactly {points['value'][0]:g}{unit}, as a placeholder is."


def _phases(data: Observations) -> Iterator[str]:
    """Degrees that crowd up to 3.14 and never pass it are radians."""
    sizes = np.abs(data.t3["value"])
    if count := int(np.sum(sizes > 360)):
        worst = data.t3[sizes.argmax()]
        yield (
            f"{count:,} closure phases lie beyond ±360°, as {worst['value']:.4g}° does {place_of(data, worst)}. "
            "If that marks a missing value, flag those points."
        )
    if np.sum(sizes > 0.95 * np.pi) >= _FEWEST_POINTS and sizes.max() <= 1.001 * np.pi:
        yield "the closure phases reach ±3.14° and never pass it, as radians would. If so, set their TUNIT to rad."


def _instruments(data: Observations) -> Iterator[str]:
    if found := disagreement(data):
        yield f"{found.evidence}. Choose one with --instrument."


@np.errstate(all="ignore")
def disagreement(data: Observations) -> Disagreement | None:
    """By the V² that two of them measured of one target at nearly the same frequency and wavelength."""
    uv, vis2 = data.vis2_frequencies, data.vis2
    # Logarithms make nearness relative, and the doubled angle makes a frequency its own negative.
    length, angle = np.log(np.hypot(*uv.T)), 2 * np.arctan2(*uv.T)
    places = np.column_stack([length, np.cos(angle) / 2, np.sin(angle) / 2]) / _NEAR_FREQUENCY
    places = np.column_stack([places, np.log(vis2["wavelength"]) / _NEAR_WAVELENGTH, 2 * vis2["target"]])
    usable = np.isfinite(places).all(axis=1)
    own = [np.flatnonzero(usable & (vis2["instrument"] == at)) for at in np.unique(vis2["instrument"][usable])]
    worst, found = _DISAGREEMENT, None
    own.sort(key=len)
    for at, many in enumerate(own[1:], 1):
        tree = scipy.spatial.KDTree(places[many])
        for few in own[:at]:
            distances, nearest = tree.query(places[few], distance_upper_bound=1)
            near = np.isfinite(distances)
            one, other = vis2[few[near]], vis2[many[nearest[near]]]
            if (apart := _errors_apart(one, other)) > worst:
                lesser, greater = int(one["instrument"][0]), int(other["instrument"][0])
                names = f"{data.instruments[lesser]} and {data.instruments[greater]}"
                worst = apart
                text = f"{names} disagree: at {len(one):,} frequencies that both have, their V² differ by {apart:.1f}"
                found = Disagreement(lesser, greater, f"{text} times their errors")
    return found


def _errors_apart(one: np.ndarray, other: np.ndarray) -> float:
    """Of pairs of V², as a root mean square. 0 where they are too few, or too close for it to matter."""
    gaps = np.abs(one["value"] - other["value"])
    if len(gaps) < _FEWEST_POINTS or np.sqrt(np.mean(gaps**2)) <= _BEYOND:
        return 0.0
    return float(np.sqrt(np.mean(np.minimum(gaps / np.hypot(one["error"], other["error"]), _WILD) ** 2)))


def one_line(data: Observations) -> Iterator[str]:
    if not data.has_baselines:
        return
    uv = data.vis2_frequencies
    moments, axes = np.linalg.eigh(uv.T @ uv)
    if moments[0] < _ONE_LINE**2 * moments[1]:
        angle = np.degrees(np.arctan2(*axes[:, 1])) % 180
        yield f"the baselines lie on one line, at position angle {angle:.0f}°, so the data say nothing across it."


def _baseline_unit(data: Observations) -> Iterator[str]:
    longest = np.linalg.norm(data.vis2["legs"], axis=2).max(initial=0)
    if (
        longest
        and data.middle_wavelength < _LONGEST_INFRARED
        and not _LIKELY_BASELINES[0] < longest < _LIKELY_BASELINES[1]
    ):
        yield f"the longest baseline is {longest:.3g} m, which no optical array has. Check UCOORD's unit."


def _repeats(data: Observations) -> Iterator[str]:
    """Two reductions of one exposure differ in their values, and are still not two measurements."""
    vis2 = data.vis2[data.vis2["mjd"] > 1]
    if len(np.unique(vis2["table"])) < 2:
        return
    columns = [vis2["mjd"], vis2["instrument"], vis2["target"], vis2["wavelength"].astype(np.float32)]
    first, index = distinct_rows(np.column_stack([*columns, vis2["legs"][:, 0].round(2)]))
    if (again := vis2["table"] != vis2["table"][first[index]]).any():
        files = some(
            (data.files[at].name for at in np.union1d(vis2["file"][again], vis2["file"][first[index[again]]])), 4
        )
        yield (
            f"{again.sum():,} V² have the time, baseline and wavelength of another with a different value, in {files}. "
            "Both count. If they are two reductions of one exposure, give only one."
        )
