"""The posterior mean of a field of point sources, by expectation propagation.

A pixel is empty, or holds one of about K sources of comparable flux. Under such a prior the single most
probable image is often wrong in detail, and the mean over the probable ones is far closer to the truth.
The triple products are linearised about an image that fits them.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from distoi.measurements.interface import Measurements
from distoi.measurements.products import with_conjugates
from distoi.regularisation.tuning import PointSources
from distoi.support.compiled import compiled, inner

# Chosen with those of `PointSources`. They stand here because numba's cache would not see a change in another file.
# The second is the standard deviation of a source's flux, over its mean.
_DAMPING, _FLUX_SPREAD = 0.5, 0.7


class Posterior(NamedTuple):
    image: np.ndarray
    log_evidence: float


class LinearModel(NamedTuple):
    """`matrix` @ x = `values`, with unit noise."""

    matrix: np.ndarray
    values: np.ndarray
    #: Where the sources probably are.
    envelope: np.ndarray


def linearise(data: Measurements, image: np.ndarray) -> LinearModel:
    factors, values, weights = data.products
    both, rows = with_conjugates(data.transform.forward(image)), np.arange(len(values))
    count = len(both) // 2
    jacobian = np.zeros((len(values), 2 * count), complex)  # in the real, then the imaginary parts
    for turn in range(3):
        others, free = both[factors[:, turn - 1]] * both[factors[:, turn - 2]], factors[:, turn]
        np.add.at(jacobian, (rows, free % count), others)
        np.add.at(jacobian, (rows, count + free % count), others * np.where(free < count, 1j, -1j))
    weighted = jacobian.conj().T * weights
    strengths, directions = np.linalg.eigh((weighted @ jacobian).real)
    seen = strengths > 1e-3 * min(1, strengths[-1])
    roots, directions = np.sqrt(strengths[seen]), directions[:, seen].T
    matrix = [data.transform.adjoint(row[:count] + 1j * row[count:]).ravel() for row in roots[:, None] * directions]
    targets = directions @ (weighted @ (values + 2 * both[factors].prod(axis=1))).real / roots
    return LinearModel(np.array(matrix), targets, envelope(image))


def envelope(image: np.ndarray) -> np.ndarray:
    """The Gaussian of unit sum with the image's first and second moments."""
    offsets = np.indices(image.shape).reshape(2, -1)
    offsets = offsets - (offsets @ image.ravel())[:, None]
    spread = offsets * image.ravel() @ offsets.T + np.eye(2) / 4
    gaussian = np.exp(-0.5 * np.sum(offsets * np.linalg.solve(spread, offsets), axis=0))
    return (gaussian / gaussian.sum()).reshape(image.shape)


def posterior(model: LinearModel, sources: float) -> Posterior:
    """Each pixel's prior is stood in for by a Gaussian, refined until both give the pixel the same moments."""
    matrix, flux = model.matrix, 1 / sources
    chance = np.clip(-np.expm1(-PointSources.CROWDING * sources * model.envelope.ravel()), *PointSources.CHANCES)
    means, variances = chance * flux, chance * flux**2 * (1 + _FLUX_SPREAD**2 - chance)
    identity = np.eye(len(matrix), order="F")
    for _ in range(PointSources.STEPS):
        # LAPACK's own calls, on transposes that are in its order: SciPy's wrappers would copy them.
        covariance = blas.dsyrk(1.0, (matrix * np.sqrt(variances)).T, 1.0, identity, trans=True, lower=True)
        root, failure = lapack.dpotrf(covariance, lower=True, clean=False, overwrite_a=True)
        if failure:
            raise np.linalg.LinAlgError("the covariance of the point sources is not positive definite")
        whitened = blas.dtrsm(1.0, root, matrix.T, side=1, lower=True, trans_a=True).T
        residual = blas.dtrsv(root, model.values - matrix @ means, lower=True)
        precisions = np.einsum("ij,ij->j", whitened, whitened)
        image, correction = _refine(means, variances, precisions, residual @ whitened, chance, flux)
    log_evidence = correction - residual @ residual / 2 - np.log(np.diag(root)).sum()
    return Posterior((image / image.sum()).reshape(model.envelope.shape), float(log_evidence))


@compiled
def _refine(
    means: np.ndarray, variances: np.ndarray, precisions: np.ndarray, pulls: np.ndarray, chance: np.ndarray, flux: float
) -> tuple[np.ndarray, float]:
    """Updates the Gaussians. Returns the posterior means, and what the true priors add to the log evidence."""
    image, correction, slab = np.empty(len(means)), 0.0, (_FLUX_SPREAD * flux) ** 2
    for at in range(len(means)):
        # What the data and all the other pixels say of this one.
        centre = means[at] + pulls[at] / precisions[at]
        spread = max(1 / precisions[at] - variances[at], 1e-12 * flux**2)
        # The same times a source's prior, a Gaussian cut off at zero.
        width = math.sqrt(spread * slab / (spread + slab))
        middle = (centre * slab + flux * spread) / (spread + slab)
        depth = max(middle / width, -30.0)
        kept = 0.5 * math.erfc(-depth / math.sqrt(2))
        hazard = math.exp(-(depth**2) / 2) / math.sqrt(2 * math.pi) / kept
        source_mean, source_variance = width * (depth + hazard), width**2 * max(1 - hazard * (depth + hazard), 0.0)

        whole = 0.5 * math.erfc(-1 / _FLUX_SPREAD / math.sqrt(2))
        log_empty = math.log(1 - chance[at]) + _log_normal(centre, spread)
        log_source = math.log(chance[at] * kept / whole) + _log_normal(centre - flux, spread + slab)
        log_source -= max((middle / width) ** 2 - depth**2, 0.0) / 2
        log_total = np.logaddexp(log_empty, log_source)
        correction += log_total - _log_normal(centre - means[at], spread + variances[at])
        share = math.exp(log_source - log_total)
        image[at] = share * source_mean + 1e-300
        variance = max(share * (source_variance + (1 - share) * source_mean**2), 1e-9 * flux**2)

        precision = max(1 / variance - 1 / spread, 0.25 / flux**2)
        information = image[at] * (precision + 1 / spread) - centre / spread
        information = _DAMPING * information + (1 - _DAMPING) * means[at] / variances[at]
        variances[at] = 1 / (_DAMPING * precision + (1 - _DAMPING) / variances[at])
        means[at] = information * variances[at]
    return image, correction


@inner
def _log_normal(offset: float, variance: float) -> float:
    return -(offset**2 / variance + math.log(2 * math.pi * variance)) / 2
