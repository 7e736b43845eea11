"""What only a sky that changes can be faulted for."""

from collections.abc import Iterator

import numpy as np

from distoi.imaging.faults import Finding
from distoi.imaging.sky_series import Changing, Epoch
from distoi.inference.epochs.change import Change
from distoi.inference.epochs.motion import Motion
from distoi.inference.epochs.of_components import PLACE
from distoi.inference.epochs.orbits import moving_companion
from distoi.inference.epochs.series import Feature, Series
from distoi.inference.epochs.tuning import Periods
from distoi.inference.settings import SkySettings
from distoi.oifits.dates import day_of, night_starts
from distoi.support.wording import counted, some

_MOST_NAMED = 4


def finding_of_change(change: Change, is_within_calibration: bool) -> Finding:
    """For data that were taken as one sky."""
    series, nights = change.series, len(night_starts(change.series.pool.times))
    evidence = " and ".join(_evidence(series, one) for one in series.changing)
    when = f"between its {nights} nights" if nights > 1 else "within the night"
    remedy = "Give --epochs, or choose one night with --dates." if nights > 1 else "Give --epochs-by 1h, or the like."
    text = f"The sky changes {when}: it scores better by {change.gain:,.0f} if {evidence}."
    text += f" This result is a blend, which the source never was. {remedy}"
    return Finding("time", text, "doubtful" if is_within_calibration else "poor")


def _evidence(series: Series, feature: Feature) -> str:
    if feature.at is None:
        return "its brightness differs from place to place in each"
    parts = [model.others[feature.at] for model in series.models]
    if feature.name == PLACE:
        places = np.array([complex(one.values["east"], one.values["north"]) for one in parts])
        moved = np.abs(places[:, None] - places).max()
        return (
            f"a {parts[0].kind} of {100 * np.mean([one.flux for one in parts]):.2g} % moves, by up to {moved:.3g} mas"
        )
    ranges = []
    for name in series.names_of(feature):
        values, unit = [one.values[name] for one in parts], parts[0].parameters[name].unit
        ranges.append(
            f"{Changing(parts[0].kind, name)} ranges from {min(values):.3g} to {max(values):.3g} {unit}".rstrip()
        )
    return " and ".join(ranges)


def findings_in_motion(motion: Motion, has_elements: bool) -> Iterator[Finding]:
    (found, orbit, is_blurred), pool = motion, motion.found.series.pool
    if orbit and orbit.rivals:
        periods = some((f"{one:.5g} d" for one in orbit.rivals), _MOST_NAMED)
        best = f"that of {orbit.motion.period:.5g} d" if orbit.is_closed else "a slow motion"
        text = f"Other periods fit about as well as {best}: {periods}. Add epochs at other intervals."
        yield Finding("ambiguous", text, "doubtful")
    if orbit and not has_elements:
        text = f"The {pool.span:.4g} days of the epochs cover too little of an orbit to give its elements."
        yield Finding("orbit", f"{text} Only the places are given.")
    if orbit or moving_companion(found.series) is None:
        return
    if pool.epochs.size < Periods.FEWEST_EPOCHS:
        text = f"An orbit takes {Periods.FEWEST_EPOCHS} epochs, and there are {pool.epochs.size}."
        yield Finding("orbit", f"{text} Only the places are given.")
    else:
        text = f"No orbit with a period above {Periods.SHORTEST} d passes through the places, so some may be aliases."
        yield Finding("orbit", f"{text} Check each epoch by itself, with --dates.", "doubtful")
    if tied := [day_of(time) for time, own in zip(pool.times, found.ties, strict=True) if own]:
        text = f"On {some(dict.fromkeys(tied), _MOST_NAMED)}, a companion fits about as well at another place."
        yield Finding("ambiguous", f"{text} Add baselines, or epochs.", "doubtful")
    if is_blurred:
        text = (
            "The companion moves within an epoch, so each place is a mean. Give shorter ones, as with --epochs-by 1h."
        )
        yield Finding("orbit", text) if found.series.is_within_calibration else Finding("time", text, "doubtful")


def findings_in_shape(sky: SkySettings, shape: str) -> Iterator[Finding]:
    if sky.shape == "none":
        yield Finding(
            "settings", f"Images are tied between epochs through a shape, so they were given that of a {shape}."
        )


def findings_in_epochs(epochs: list[Epoch]) -> Iterator[Finding]:
    if unseen := [day_of(one.mjd) for one in epochs if any(part.is_undetected for part in one.components)]:
        text = f"A companion is not detected in {counted(len(unseen), 'epoch')}, so its place there means nothing"
        yield Finding("coverage", f"{text}: {some(unseen, _MOST_NAMED)}.", "doubtful")
    if len(epochs) == 1:
        text = "All the data fall in one epoch, so no change can show."
        yield Finding("settings", f"{text} Add other nights, or give shorter epochs, as with --epochs-by 1h.")
    elif poor := [day_of(one.mjd) for one in epochs if one.verdict == "poor"]:
        text = f"The fit of {counted(len(poor), 'epoch')} is poorer than errors of calibration explain"
        yield Finding("fit", f"{text}: {some(poor, _MOST_NAMED)}. Check each by itself, with --dates.", "doubtful")
