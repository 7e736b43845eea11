"""Observations restated as the paper's triple products, for AM and for the search."""

import numpy as np

from distoi.inference.likelihood.covariance import Noise
from distoi.inference.likelihood.data_terms import DataTerms
from distoi.inference.likelihood.frequencies import Frequencies
from distoi.inference.likelihood.total_flux import FLUX_LEEWAY
from distoi.measurements.products import Products


def as_products(
    terms: DataTerms, frequencies: Frequencies, noise: Noise, free_flux: bool, shares: np.ndarray
) -> Products:
    """Power spectra as V·V*·V(0), bispectra, and the flux point.

    A bispectrum's amplitude is T3AMP where that is in use, and otherwise comes from the nearest V². At each
    frequency, the image gives `shares` of the visibility, and nothing else adds to it.
    """
    errors, vis2_weights = terms.split(noise.errors), terms.split(noise.weights).vis2
    squares, nearest = np.maximum(terms.vis2, terms.split(terms.stated_errors).vis2 / 2), frequencies.nearest_vis2
    amplitudes = np.sqrt(squares[nearest].prod(axis=1))
    amplitude_errors = amplitudes * np.linalg.norm((errors.vis2 / squares / 2)[nearest], axis=1)
    amplitudes[terms.with_amplitude] = terms.amplitudes
    amplitude_errors[terms.with_amplitude] = errors.t3amp
    emphasis = terms.split(np.broadcast_to(noise.emphasis, noise.errors.shape)).t3phi
    triangle_weights = 2 * emphasis / (amplitude_errors**2 + (amplitudes * errors.t3phi) ** 2)

    baselines, zero = frequencies.baselines, frequencies.zero
    powers = np.column_stack([baselines, baselines + len(frequencies), np.full(len(baselines), zero)])
    flux_weight = FLUX_LEEWAY**-2 if free_flux else vis2_weights @ terms.vis2**2
    scales = np.concatenate([shares[baselines] ** 2, shares[frequencies.triangles[:, 0] % len(shares)] ** 3, [1]])
    return Products(
        np.vstack([powers, frequencies.triangles, [zero] * 3]),
        np.concatenate([terms.vis2, amplitudes * terms.phasors, [1]]) / scales,
        np.concatenate([vis2_weights, triangle_weights, [flux_weight]]) * scales**2,
    )
