"""Comparing two images of one sky whose pixels differ. Lengths are in mas, and the two share their middle."""

import math

import numpy as np
import scipy.ndimage

from distoi.rasters.pixels import overlaps
from distoi.rasters.snr import snr

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
# At this many samples to a FWHM, a Gaussian's spectrum has fallen to 1e-4 by the Nyquist frequency.
_SAMPLES_PER_FWHM = 3.3


def blurred(images: np.ndarray, fwhm: float) -> np.ndarray:
    """The last two axes, by a Gaussian of this FWHM in pixels. What it takes past the edge is lost."""
    return scipy.ndimage.gaussian_filter(images, fwhm / FWHM_PER_SIGMA, mode="constant", axes=(-2, -1))


def snr_at_resolution(image: np.ndarray, pixel: float, truth: np.ndarray, true_pixel: float, blur: float) -> float:
    """At the best shift, once both are blurred by a Gaussian of FWHM `blur`. Pixels are points, as in the data."""
    extent = max(max(image.shape) * pixel, max(truth.shape) * true_pixel)
    field = 1.5 * extent + 4 * blur  # so that no shift or blur wraps one edge onto the other
    half = math.ceil(field / max(blur / _SAMPLES_PER_FWHM, min(pixel, true_pixel, extent / 16)) / 2)
    frequencies = np.fft.fftfreq(2 * half + 1, field / (2 * half + 1))
    taper = np.exp(-2 * (np.pi * frequencies * blur / FWHM_PER_SIGMA) ** 2)

    def seen(pixels: np.ndarray, width: float) -> np.ndarray:
        places = ((np.arange(side) - (side - 1) / 2) * width for side in pixels.shape)
        down, across = (taper[:, None] * np.exp(-2j * np.pi * np.outer(frequencies, at)) for at in places)
        return np.fft.ifft2(down @ pixels @ across.T).real

    return snr(seen(image, pixel), seen(truth, true_pixel), best_shift=True)


def seen_on_grid(image: np.ndarray, pixel: float, shape: tuple[int, int], new_pixel: float, blur: float) -> np.ndarray:
    """Blurred to this FWHM, at the centres of the new pixels. Unlike `on_grid`, that adds no blur of its own."""

    def kernel(new: int, old: int) -> np.ndarray:
        offsets = ((np.arange(new) - (new - 1) / 2) * new_pixel)[:, None] - (np.arange(old) - (old - 1) / 2) * pixel
        return np.exp(-0.5 * (FWHM_PER_SIGMA * offsets / blur) ** 2) * new_pixel * FWHM_PER_SIGMA / blur

    down, across = map(kernel, shape, image.shape)
    return down @ image @ across.T / (2 * np.pi)


def on_grid(image: np.ndarray, pixel: float, shape: tuple[int, int], new_pixel: float) -> np.ndarray:
    """Each pixel's flux, shared among the new pixels that overlap it."""
    down, across = (overlaps(new, old, new_pixel / pixel) for new, old in zip(shape, image.shape, strict=True))
    return down @ image @ across.T
