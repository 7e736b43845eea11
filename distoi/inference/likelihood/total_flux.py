"""The total flux g that best fits the data, for a sky whose flux is free."""

import numpy as np

from distoi.inference.likelihood.data_terms import ByKind, DataTerms

# A free flux is held by V²(0) = 1 ± this. Otherwise it could grow without end, with a haze to absorb it.
# Set by hand, and checked on the 2004 contest's second object, whose V(0) is about 1.075.
FLUX_LEEWAY = 0.05
_NEWTON_STEPS = 12


def flux_penalty(flux: float) -> float:
    return ((flux**2 - 1) / FLUX_LEEWAY) ** 2


def best_flux(visibilities: np.ndarray, terms: DataTerms, weights: ByKind) -> float:
    """V² go as g² and triple amplitudes as g³, so up to a constant the misfit is q₄g⁴ − 2q₂g² + q₆g⁶ − 2q₃g³."""
    squares = np.abs(visibilities[terms.baselines]) ** 2
    cubes = np.abs(visibilities)[terms.triangles[terms.with_amplitude] % len(visibilities)].prod(axis=1)
    q4, q2 = weights.vis2 * squares @ np.array([squares, terms.vis2]).T + FLUX_LEEWAY**-2
    q6, q3 = weights.t3amp * cubes @ np.array([cubes, terms.amplitudes]).T
    flux = np.sqrt(max(q2 / q4, 1e-6))  # exact without amplitudes
    for _ in range(_NEWTON_STEPS if q6 else 0):  # Gauss-Newton
        flux -= (2 * q4 * flux**2 - 2 * q2 + 3 * q6 * flux**4 - 3 * q3 * flux) / (4 * q4 * flux + 9 * q6 * flux**3)
    return flux
