"""Scores of an image against the truth."""

import numpy as np
from numpy.typing import ArrayLike

from distoi.errors import InputError


def snr(image: ArrayLike, truth: ArrayLike) -> float:
    """20·log10(‖truth‖ / ‖image − truth‖) in dB, with the truth scaled to unit flux."""
    image, truth = np.asarray(image, float), np.asarray(truth, float)
    if image.shape != truth.shape:
        raise InputError(f"snr: the image is {image.shape} and the truth {truth.shape}. Give equal shapes.")
    truth = truth / truth.sum()
    with np.errstate(divide="ignore"):
        return float(20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(image - truth)))
