"""The rivals that lost, and whether one of them is a quite different sky that fits about as well."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from distoi.inference.estimates import Estimate, given_estimates
from distoi.inference.tuning import Score
from distoi.model.components import Companion, Disc
from distoi.model.sky import Sky
from distoi.model.source import Source

_MOST_LISTED = 6
# Two sources are alike within this share of their size, and of the total flux.
_ALIKE = 0.25


class Rival(NamedTuple):
    #: With its pixels, if it was imaged.
    sky: Sky
    score: float
    #: Whether its sources bear a texture that was not imaged.
    is_textured: bool = False


class Alternative(NamedTuple):
    sky: Sky
    has_image: bool
    score_difference: float
    #: Whether it is a quite different sky that fits about as well.
    is_ambiguous: bool

    @property
    def components(self) -> list[Estimate]:
        """Without errors."""
        return given_estimates(self.sky.others)

    def __str__(self) -> str:
        parts = [one.outline for one in self.components]
        return " + ".join(parts + ["an image" if self.sky.has_image else "texture"] * self.has_image)


def alternatives_to(winner: Rival, rivals: Iterable[Rival], fringe: float) -> list[Alternative]:
    """Nearest first, and each kind of sky once."""
    rivals = sorted(rivals, key=lambda one: one.score)
    # An image that only adds texture to a rival's sources is no other sky.
    is_texture = any(one.is_textured and one.score < winner.score + Score.TIE for one in rivals)
    kept, found = [winner], list[Alternative]()
    for rival in rivals:
        if (winner.sky.has_image and rival.is_textured) or any(_is_same(rival, one, fringe) for one in kept):
            continue
        differs = not _holds(rival.sky, winner.sky, fringe)
        differs |= rival.sky.has_image != winner.sky.has_image and not is_texture
        difference = max(float(rival.score - winner.score), 0.0)
        is_ambiguous = bool(differs and difference < Score.TIE)
        if len(found) < _MOST_LISTED or (is_ambiguous and not any(one.is_ambiguous for one in found)):
            kept.append(rival)
            found.append(Alternative(rival.sky, rival.sky.has_image or rival.is_textured, difference, is_ambiguous))
    return found


def _is_same(one: Rival, other: Rival, fringe: float) -> bool:
    def features(rival: Rival) -> list[tuple[str, list[str]]]:
        parts = rival.sky.components
        return sorted(
            (part.kind, [name for name in part.open if part.values[name] != part.declared[name].default])
            for part in parts
        )

    return (one.is_textured, features(one)) == (other.is_textured, features(other)) and _holds(
        one.sky, other.sky, fringe
    )


def _holds(rival: Sky, sky: Sky, fringe: float) -> bool:
    """Whether it has each of the sky's sources, whichever of its own its places refer to."""
    theirs = rival.all_of(Source)
    if rival.has_image or sky.has_image:  # an image can stand for all else, and its centre is known only roughly
        companions = sky.all_of(Companion)
        return all(
            _is_in_image(one, rival, fringe) or any(_match(one, own, fringe) for own in theirs) for one in companions
        )
    first, *_ = ours = sky.all_of(Source)
    shifted = ([own.moved(first.east - at.east, first.north - at.north) for own in theirs] for at in theirs)
    return any(all(any(_match(one, own, fringe / 2) for own in moved) for one in ours) for moved in shifted)


def _is_in_image(source: Source, sky: Sky, fringe: float) -> bool:
    north, east = sky.grid.offsets
    is_near = np.hypot(north[:, None] - source.north, east - source.east) < fringe
    return bool(sky.image.flux * sky.image.planes[0][is_near].sum() > source.flux / 2)


def _match(one: Source, other: Source, within: float) -> bool:
    is_same_kind = one.kind == other.kind or (isinstance(one, Disc) and isinstance(other, Disc))
    is_same_size = abs(one.extent - other.extent) < max(within, _ALIKE * one.extent)
    return is_same_kind and is_same_size and abs(one.flux - other.flux) < _ALIKE and one.distance_to(other) < within
