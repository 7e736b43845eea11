"""Scores of an image against the truth."""

import numpy as np
from numpy.typing import ArrayLike

from distoi.rasters.alignment import best_offset, shifted
from distoi.support.errors import InputError


def snr(image: ArrayLike, truth: ArrayLike, best_shift: bool = False) -> float:
    """20·log10(‖truth‖ / ‖image − truth‖) in dB, with the truth scaled to unit flux.

    `best_shift` first moves the image onto the truth, by fractions of a pixel too, as closure data need.
    """
    image, truth = np.asarray(image, float), np.asarray(truth, float)
    if image.shape != truth.shape:
        raise InputError(f"snr: the image is {image.shape} and the truth {truth.shape}. Give equal shapes.")
    truth = truth / truth.sum()
    if best_shift:
        image = shifted(image, best_offset(image, truth))
    with np.errstate(divide="ignore"):
        return float(20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(image - truth)))
