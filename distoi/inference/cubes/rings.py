"""A prior for a cube's common image, under which a limb, a shell or an inclined disc costs little."""

import numpy as np
import scipy.sparse

from distoi.inference.cubes.tuning import Ties
from distoi.inference.gaussian_process.ellipse import Plane
from distoi.model.grid import Grid
from distoi.regularisation.priors import FLOOR


class Rings:
    """The curvature of √(ρ + floor), with ρ as in `priors`. What is a function of the radius counts for less.

    The radius is that on the ellipse on which `image` is roundest.
    """

    def __init__(self, image: np.ndarray, grid: Grid, fringe: float) -> None:
        north, east = grid.offsets
        plane = Plane(north / fringe, east / fringe, grid.pixel / fringe)
        rings, weights = plane.rings(plane.roundest(image), plane.pixel)
        #: [pixel, ring], which interpolates a profile.
        self._spread = scipy.sparse.csr_array((weights, (np.tile(np.arange(image.size), 2), rings)))
        self._gather = self._spread.T.tocsr()
        self._inverse = np.linalg.pinv((self._gather @ self._spread).toarray(), 1e-6, hermitian=True)

    def round_part(self, field: np.ndarray) -> np.ndarray:
        """The nearest function of the radius. As a projection, it is its own adjoint."""
        return (self._spread @ (self._inverse @ (self._gather @ field.ravel()))).reshape(field.shape)

    def __call__(self, image: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient."""
        profile = self.round_part(root := np.sqrt(image.size * image + FLOOR))
        (rest, of_rest), (own, of_own) = _curvature(root - profile), _curvature(profile)
        slope = of_rest + self.round_part(Ties.OF_PROFILE * of_own - of_rest)
        return rest + Ties.OF_PROFILE * own, image.size * slope / (2 * root)


def _curvature(field: np.ndarray) -> tuple[float, np.ndarray]:
    """0.2 ∫|∇∇f|, of the whole Hessian, and its gradient. It keeps edges, and makes no steps of a slope."""
    down, across, rounding = np.diff(field, axis=0), np.diff(field, axis=1), 15 / field.size
    bends = np.zeros((3, *field.shape))
    bends[0, 1:-1], bends[1, :, 1:-1] = np.diff(down, axis=0), np.diff(across, axis=1)
    bends[2, 1:, 1:] = np.sqrt(2) * np.diff(down, axis=1)
    lengths = np.sqrt(np.einsum("kij,kij->ij", bends, bends) + rounding**2)
    bends /= lengths
    of_down = np.diff(bends[0], axis=0) + np.sqrt(2) * np.diff(bends[2, 1:], axis=1, append=0)
    slope = np.diff(of_down, axis=0, prepend=0, append=0) + np.diff(np.diff(bends[1]), prepend=0, append=0)
    return 0.2 * float(np.sum(lengths - rounding)), 0.2 * slope
