"""Starting images. They are smooth, because what a start holds at unmeasured frequencies stays."""

import numpy as np


def blob(shape: tuple[int, int], widths: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """A Gaussian of unit flux. Widths and offsets from the centre are fractions of the field."""
    down, across = (
        np.exp(-0.5 * (((np.arange(side) + 0.5) / side - 0.5 - offset) / width) ** 2)
        for side, width, offset in zip(shape, widths, offsets, strict=True)
    )
    return np.outer(down / down.sum(), across / across.sum())


def random_blob(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    return blob(shape, rng.uniform(0.1, 0.35, 2), rng.normal(0, 0.07, 2))
