"""What was set aside, named by instrument, time or baseline."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distoi.imaging.initial_model import InitialModel
from distoi.imaging.point_fit import PointFit
from distoi.inference.noise.noise_fit import NoiseFit
from distoi.oifits.exposures import families_of, place_of, stations_of
from distoi.oifits.observations import KIND_NAMES
from distoi.regularisation.tuning import Verdict
from distoi.support.wording import counted, some

VERDICTS = ("good", "doubtful", "poor")
_MOST_NAMED = 4


@dataclass(frozen=True)
class Finding:
    cause: str
    text: str
    #: The best verdict that can still be given.
    allows: str = "good"


def faults_in(initial: InitialModel, points: PointFit) -> Iterator[Finding]:
    if conflict := initial.conflict:
        if initial.is_conflict_settled:
            lesser = families_of(initial.observations)[conflict.lesser]
            text = f"{lesser} has fewer points, and was set aside. To choose for yourself, give --instrument."
            yield Finding("instrument", f"{conflict.evidence}. {text}")
        else:
            yield Finding("instrument", f"{conflict.evidence}. Choose one with --instrument or --dates.", "doubtful")
    if initial.found and initial.found.noise_fit:
        yield from _faulty_rows(initial, initial.found.noise_fit)
        yield from _outliers(initial, initial.found.noise_fit, points)
        if (share := float(np.mean(np.isinf(initial.data.noise.errors)))) > Verdict.MOST_SET_ASIDE:
            text = (
                f"{share:.0%} of the points were set aside, which is too many to be sure that they are the wrong ones."
            )
            yield Finding("outliers", f"{text} Compare with --no-robust.", "doubtful")


def _faulty_rows(initial: InitialModel, noise: NoiseFit) -> Iterator[Finding]:
    terms, layout = initial.data.terms, noise.layout
    for kind, name in enumerate(KIND_NAMES.values()):
        if not len(faulty := np.flatnonzero(noise.in_faulty_row & (terms.kinds == kind))):
            continue
        firsts = faulty[np.unique(layout.rows[faulty], return_index=True)[1]]
        numbers = layout.exposures[firsts]
        exposures = sorted((firsts[numbers == number] for number in np.unique(numbers)), key=len, reverse=True)
        places = [_described(initial, noise, rows) for rows in exposures]
        stations = Counter(stations_of(initial.observations, terms.points[at]) for at in firsts)
        rows = counted(len(stations), "triangle" if kind else "baseline")
        text = f"The {name} of {rows} in {counted(len(exposures), 'exposure')} are far from what the rest imply"
        worst, times = stations.most_common(1)[0]
        if times >= _MOST_NAMED and times > len(firsts) / 2 and "-" in worst:
            yield Finding("baseline", f"{text}, and were set aside. {times} are on {worst}, as at {places[0]}.")
        else:
            yield Finding("exposure", f"{text}, and were set aside: {some(places, _MOST_NAMED)}.")


def _described(initial: InitialModel, noise: NoiseFit, rows: np.ndarray) -> str:
    """Rows of one exposure, each by one of its points."""
    point, offsets = initial.data.terms.points[rows[0]], noise.offsets[rows]
    when = f"MJD {point['mjd']:.3f}" if point["mjd"] > 0 else "an undated exposure"
    where = f"on {stations_of(initial.observations, point)}" if len(rows) == 1 else f"{len(rows)} of them"
    if initial.data.has_phase[rows[0]]:
        return f"{when} ({where}, {np.degrees(np.median(np.abs(offsets))):.0f}° off)"
    return f"{when} ({where}, {1 + np.median(offsets):.2g} times the model)"


def _outliers(initial: InitialModel, noise: NoiseFit, points: PointFit) -> Iterator[Finding]:
    """Single points, whether they were found wild in a bin or against the model. Those of a line are none."""
    is_wild, families = initial.data.terms.split(noise.is_wild), families_of(initial.observations)
    aside = families[initial.conflict.lesser] if initial.conflict and initial.is_conflict_settled else None
    is_trusted, (_, vis2_bins, t3_bins) = np.array([family != aside for family in families]), initial.binned
    counts, worst, place = [], 0.0, ""
    for kind, bins in (("vis2", vis2_bins), ("t3phi", t3_bins)):
        if series := points.series.get(kind):
            wild = np.append(getattr(is_wild, kind), True)[bins] & is_trusted[series.points["instrument"]]
            in_lines = points.departures.are_in_lines(series.points) & (not initial.change)
            wild &= ~(in_lines | np.isin(bins, bins[in_lines & (bins >= 0)]))
            counts += [f"{wild.sum():,} of the {len(bins):,} {KIND_NAMES[kind]}"] * bool(wild.any())
            if (sizes := np.abs(series.residuals) * wild).max() > worst:
                worst, place = sizes.max(), place_of(initial.observations, series.points[sizes.argmax()])
    if counts:
        yield Finding(
            "outliers", f"{' and '.join(counts)} were set aside. The worst is {worst:.0f} errors off, {place}."
        )
