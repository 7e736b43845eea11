"""What the data say about small changes of a sky, in as few numbers as they have to say.

The Gauss-Newton curvature of χ²/2 is JᵀJ, where J has a row for each point. An array sees only so many independent
patterns in a field, however many points it measures. So J is never formed: random probes find a root with one row for
each such pattern (a Nyström approximation, grown block by block).
"""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.ndimage

from distoi.inference.gaussian_process.tuning import Curvatures, Fits
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.unknowns import NearbySkies
from distoi.regularisation.context import Progress


@dataclass(frozen=True, eq=False)
class Curvature:
    #: [pattern, pixel and then parameter]. Its square is the curvature.
    root: np.ndarray
    #: Where it was taken.
    visibilities: np.ndarray

    @classmethod
    def of(
        cls, data: SkyLikelihood, nearby: NearbySkies, image: np.ndarray, values: np.ndarray, progress: Progress
    ) -> Self:
        coefficients = data.transform.forward(image)
        visibilities, share = nearby.visibilities(coefficients, values)
        slopes, of_parts = data.terms.slopes(visibilities, Fits.ERROR_FLOOR), nearby.slopes(coefficients)
        back = slopes.conj().T.tocsr()

        def times_curvature(probes: np.ndarray) -> np.ndarray:
            changes = np.array([data.transform.forward(one[: image.size].reshape(image.shape)) for one in probes])
            changes = share * changes + probes[:, image.size :] @ of_parts
            pulls = (back @ data.noise.weighted((slopes @ changes.T).real.T).T).T
            of_pixels = [data.transform.adjoint(share * pull).ravel() for pull in pulls]
            return np.hstack([of_pixels, (pulls @ of_parts.conj().T).real])

        # White noise of this size has as much on the scales that the data see as a texture of unit amplitude has.
        fringe, width = data.finest_fringe / data.pixel, image.size + len(values)
        light = scipy.ndimage.gaussian_filter(image, Curvatures.BLUR * fringe) + Curvatures.FLOOR / image.size
        sizes, rng = np.concatenate([max(fringe, 1) * light.ravel(), np.zeros(len(values))]), np.random.default_rng(0)
        most = max(min(Curvatures.MOST, int(Curvatures.MOST_NUMBERS / width)), 2 * Curvatures.BLOCK)
        root, count = np.empty((most + Curvatures.BLOCK + len(values), width)), 0
        blocks = (sizes * rng.standard_normal((Curvatures.BLOCK, width)) for _ in range(most // Curvatures.BLOCK))
        for probes in itertools.chain([np.eye(len(values), width, image.size)][: len(values)], blocks):
            progress(0, 0)
            whole = times_curvature(probes)
            left = whole - (probes @ root[:count].T) @ root[:count]
            strengths, mixes = np.linalg.eigh(probes @ left.T)
            is_new = strengths > 1e-13 * np.vdot(probes, whole)  # the rest is rounding
            rows = (mixes[:, is_new] / np.sqrt(strengths[is_new])).T @ left
            root[count : count + len(rows)], count = rows, count + len(rows)
            if probes[0, : image.size].any() and (strengths.mean() < Curvatures.NEGLIGIBLE or not is_new.all()):
                break
        return cls(root[:count].astype(np.float32), visibilities)

    def holds_at(self, visibilities: np.ndarray) -> bool:
        """Each counts by its own size, since a phase's slope goes as the inverse of that."""
        changes = np.abs(visibilities - self.visibilities) / (np.abs(self.visibilities) + Fits.ERROR_FLOOR)
        return bool(np.median(changes) < Curvatures.STALE)
