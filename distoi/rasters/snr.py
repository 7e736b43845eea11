"""Scores of an image against the truth."""

import numpy as np
from numpy.typing import ArrayLike

from distoi.rasters.alignment import best_offset, shifted
from distoi.support.errors import InputError


def snr(image: ArrayLike, truth: ArrayLike, best_shift: bool = False) -> float:
    """Score an image against the truth, as 20 log₁₀(‖truth‖ / ‖image − truth‖).

    Parameters
    ----------
    image : array_like
        The reconstruction, at unit flux.
    truth : array_like
        The true image, with the same shape. It is scaled to unit flux.
    best_shift : bool, default False
        First shift the image onto the truth, by fractions of a pixel too. Closure data need this, since they do not
        fix the image's position.

    Returns
    -------
    float
        The signal-to-noise ratio in dB.

    Examples
    --------
    An error of 10 % is 20 dB. A shift counts as an error, unless you ask for the best one.

    >>> truth = distoi.load_image("m51")
    >>> round(distoi.snr(1.1 * truth, truth), 1)
    20.0
    >>> moved = np.roll(1.1 * truth, 2, axis=1)
    >>> round(distoi.snr(moved, truth), 1), round(distoi.snr(moved, truth, best_shift=True), 1)
    (3.5, 20.0)
    """
    image, truth = np.asarray(image, float), np.asarray(truth, float)
    if image.shape != truth.shape:
        raise InputError(f"snr: the image is {image.shape} and the truth {truth.shape}. Give equal shapes.")
    truth = truth / truth.sum()
    if best_shift:
        image = shifted(image, best_offset(image, truth))
    with np.errstate(divide="ignore"):
        return float(20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(image - truth)))
