"""Independent random streams from one seed, so that no use of randomness disturbs another."""

from enum import IntEnum

import numpy as np

from distoi.support.errors import InputError


class Stream(IntEnum):
    """Stored results depend on these numbers: add to them, never change them."""

    IMAGE = 1
    SAMPLING = 2
    NOISE = 3
    START = 4
    FOLDS = 5
    BOOTSTRAP = 6
    SAMPLES = 7


def check_seed(seed: int, limit: float = 2**64) -> None:
    """The usual limit is what a FITS header can record."""
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed = {seed!r} is not valid: it must be a whole number, 0 or more.")
    if seed >= limit:
        raise InputError(f"seed = {seed!r} is past the limit of {limit - 1:,}. Give a smaller one.")


def generator(seed: int, stream: Stream, *part: int) -> np.random.Generator:
    check_seed(seed, np.inf)
    return np.random.default_rng([int(stream), int(seed), *part])
