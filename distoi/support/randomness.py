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


def check_seed(seed: int) -> None:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed = {seed!r} is not valid: it must be a whole number, 0 or more.")


def generator(seed: int, stream: Stream) -> np.random.Generator:
    check_seed(seed)
    return np.random.default_rng([int(stream), int(seed)])
