"""Variable-density sampling of triplets of frequencies, without repeats."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from distoi.grid.transform import negate
from distoi.support.errors import InputError

MOST_MEASUREMENTS = 2_000_000
# A triplet counts as within the profile's reach if this many draws per measurement would find it.
_DRAWS_PER_MEASUREMENT = 50
# The low frequencies, which place an object and give it its outline, reach so many cycles across the field.
LOW_CYCLES = 2


class Profile(NamedTuple):
    """The Gaussian's standard deviation: as a `width`, over the plane's half-width, or in `cycles` across the field."""

    setting: Literal["width", "cycles"]
    value: float

    def deviations(self, shape: tuple[int, int]) -> np.ndarray:
        return self.value * (np.array(shape) / 2 if self.setting == "width" else np.ones(2))


def low_products(triplets: np.ndarray, shape: tuple[int, int]) -> int:
    """How many of the triplets join three low frequencies."""
    along_axes = np.stack(np.divmod(triplets, shape[1]), axis=-1)
    return int((np.minimum(along_axes, shape - along_axes) <= LOW_CYCLES).all(axis=(1, 2)).sum())


def measurement_count(shape: tuple[int, int], ratio: float) -> int:
    return max(1, round(ratio * shape[0] * shape[1]))


def draw_triplets(
    form: Literal["triplets", "power spectra", "bispectra"],
    shape: tuple[int, int],
    count: int,
    profile: Profile,
    rng: np.random.Generator,
) -> np.ndarray:
    """`count` distinct unordered triplets, none of them (0, 0, 0).

    Each free frequency is a Gaussian draw, rounded to the grid.
    Power spectra are (k, −k, 0) and bispectra (k₁, k₂, −k₁ − k₂); for those a negative counts as a repeat.
    """

    def draw(size: int) -> np.ndarray:
        offsets = np.rint(rng.normal(size=(size, 3, 2)) * profile.deviations(shape)).astype(np.int64)
        if form != "triplets":
            offsets[:, 1] *= form == "bispectra"
            offsets[:, 2] = -offsets[:, 0] - offsets[:, 1]
        inside = (np.abs(offsets) <= np.array(shape) // 2).all(axis=(1, 2))
        drawn = np.sort(offsets[inside] % shape @ (shape[1], 1), axis=1)
        if form == "bispectra":
            drawn = drawn[drawn.all(axis=1)]
            drawn = unmirrored(drawn, shape)[0]
        return drawn

    found = _distinct(draw, count, shape[0] * shape[1])
    if len(found) < count:
        also = " or `power_share`," if form == "power spectra" else ""
        raise InputError(
            f"a sampling profile of {profile.setting} {profile.value:g} on a {shape[0]}×{shape[1]} image supplies "
            f"about {len(found):,} distinct {form}, not {count:,}. Lower `ratio`{also} or raise `{profile.setting}`."
        )
    return found


def codes(triplets: np.ndarray, pixels: int) -> np.ndarray:
    """One number for each triplet, in the triplets' own order."""
    return triplets @ (pixels**2, pixels, 1)


def unmirrored(triplets: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Of each sorted triplet and its negative, the one that comes first.

    Also returns −1 where that is the negative, 1 where it is the triplet, and 0 where the two are the same.
    """
    negatives = np.sort(negate(triplets, shape), axis=1)
    side = np.sign(codes(negatives - triplets, shape[0] * shape[1]))
    return np.where(side[:, None] < 0, negatives, triplets), side


def _distinct(draw: Callable[[int], np.ndarray], count: int, pixels: int) -> np.ndarray:
    """The first `count` distinct rows that `draw` yields, or as many as a bounded search finds."""
    found = np.empty((0, 3), np.int64)
    budget = min(_DRAWS_PER_MEASUREMENT * count + 20_000, 5 * MOST_MEASUREMENTS)
    size = 2 * count + 16
    while len(found) < count and budget > 0:
        drawn = draw(size)
        found = np.vstack([found, drawn[drawn.any(axis=1)]])
        _, first = np.unique(codes(found, pixels), return_index=True)
        found = found[np.sort(first)]
        budget -= size
        size = min(2 * size, 2 * MOST_MEASUREMENTS)
    return found[:count]
