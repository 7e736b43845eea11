"""What is one thing and what is two: targets by their place on the sky, and points that were read twice."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distoi.oifits.observations import Observations, Target, plain_name
from distoi.support.rows import distinct_rows
from distoi.support.wording import some

# In arcseconds. Two names this close are one object. One name can move further, by proper motion or a rounded position.
_SAME_PLACE, _FAR_APART = 1.0, 120.0
TWICE = "the same data twice"


def separation(one: Target, other: Target) -> float:
    """In arcseconds. NaN where a position was left at zero."""
    if (0, 0) in (one[1:], other[1:]):
        return np.nan
    (ra, dec), (other_ra, other_dec) = np.radians([one[1:], other[1:]])
    haversine = np.sin((dec - other_dec) / 2) ** 2 + np.cos(dec) * np.cos(other_dec) * np.sin((ra - other_ra) / 2) ** 2
    return float(3600 * np.degrees(2 * np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))))


def apart_by_position(data: Observations) -> Observations:
    """Entries of one name are one target, unless they lie far apart. Then each gets a number after its name."""
    groups: dict[str, list[int]] = {}
    first_of = []
    for at, target in enumerate(data.targets):
        firsts = groups.setdefault(plain_name(target.name), [])
        near = [first for first in firsts if not separation(data.targets[first], target) > _FAR_APART]
        firsts += [] if near else [at]
        first_of.append(near[0] if near else at)
    targets, notes = list(data.targets), []
    for firsts in (firsts for firsts in groups.values() if len(firsts) > 1):
        for number, at in enumerate(firsts, 1):
            targets[at] = targets[at]._replace(name=f"{data.targets[firsts[0]].name}#{number}")
        places = some(f"{targets[at].name} at {targets[at].ra:.4f} {targets[at].dec:+.4f}" for at in firsts)
        notes.append(f"{data.source}: one name stands for targets far apart, which were kept apart: {places}.")
    kept, numbers = np.unique(first_of, return_inverse=True)
    renamed = _renumbered(data, numbers)
    return replace(renamed, targets=tuple(targets[int(at)] for at in kept), notes=(*data.notes, *notes))


def joined(data: Observations, listed_together: bool, before: Observations) -> Observations:
    """Names at one position are one target, as are those that the user listed together. `before` is unselected."""
    present, notes = np.unique(data.column("target")).tolist(), []
    numbers = np.arange(len(data.targets))
    for at, other in itertools.combinations(present, 2):
        is_first = numbers[at] == at and numbers[other] == other
        one, two = data.targets[at], data.targets[other]
        if is_first and (listed_together or _is_alias(one, two)):
            numbers[other] = at
            if not listed_together:
                notes.append(f"'{one.name}' and '{two.name}' share a position, so they were taken as one target.")
            elif (apart := separation(one, two)) > _FAR_APART:
                notes.append(f"'{one.name}' and '{two.name}' count as one target, though {apart / 3600:.3g}° apart.")
    for other in sorted(set(before.column("target").tolist()) - set(present)) if len(present) == 1 else []:
        one, two = data.targets[present[0]], data.targets[other]
        if _is_alias(one, two):
            notes.append(
                f"'{two.name}' was left out, though it has the position of '{one.name}'. Name both to use both."
            )
    return replace(_renumbered(data, numbers), notes=(*data.notes, *(f"{data.source}: {text}" for text in notes)))


def _is_alias(one: Target, other: Target) -> bool:
    """The members of a multiple star, A and B, are often given its one position."""
    names = plain_name(one.name), plain_name(other.name)
    are_members = names[0][:-1] == names[1][:-1] and all(name[-1:] in "abcd" for name in names)
    return separation(one, other) < _SAME_PLACE and not are_members


def _renumbered(data: Observations, numbers: Sequence[int] | np.ndarray) -> Observations:
    def renumbered(points: np.ndarray) -> np.ndarray:
        points = points.copy()
        points["target"] = np.asarray(numbers, int)[points["target"]]
        return points

    return replace(data, vis2=renumbered(data.vis2), t3=renumbered(data.t3)).with_further(renumbered)


def once_each(data: Observations) -> Observations:
    """Without copies of a point, as a merged file beside its parts has, or a packed one beside the plain."""
    return data.without(TWICE, *map(_copies, (data.vis2, data.t3))).with_further(lambda one: one[~_copies(one)])


def _copies(points: np.ndarray) -> np.ndarray:
    """In single precision, since a copy may have narrower columns. It may also name its stations otherwise."""
    is_copy = np.ones(len(points), bool)
    if len(points):
        columns = [points[name].reshape(len(points), -1) for name in ("value", "error", "wavelength", "mjd", "legs")]
        with np.errstate(over="ignore"):
            values = distinct_rows(np.nan_to_num(np.hstack(columns).astype(np.float32)))[1]
        # Within one table, equal values on other stations are those of a redundant baseline without noise.
        twins = distinct_rows(np.column_stack([points["stations"], points["table"], values]))[1]
        sets = distinct_rows(np.column_stack([points["table"], values]))[1]
        first_twin = np.full(len(points), len(points))
        np.minimum.at(first_twin, sets, twins)
        is_copy[distinct_rows(np.column_stack([values, twins - first_twin[sets]]))[0]] = False
    return is_copy
