"""Whether the data demand structure on a sky's resolved sources: spots on a star, or knots in a ring.

Each cell of a source may be brighter or darker by a Gaussian share of its own light. That is linear in the cells, so
they can be integrated out, and the sky is scored like any other without being imaged.
"""

import numpy as np
import scipy.linalg

from distoi.inference.fit import Fit
from distoi.inference.likelihood.covariance import Noise
from distoi.inference.tuning import Errors, Score, Texture
from distoi.model.grid import Grid
from distoi.model.source import Source, point_visibility


def textured_score(fit: Fit) -> float:
    """Of a sky without an image, with the amplitude that suits it. Infinite if none does better than no texture."""
    around, fringe = fit.linearised, fit.data.finest_fringe
    changes = [
        _changes_of_cells(fit, source, share)
        for source, share in zip(fit.model.others, fit.model.shares(fit.data.frequencies.colours), strict=True)
        if isinstance(source, Source) and source.is_anchored and source.extent > fringe / Errors.PIXELS_PER_FRINGE
    ]
    if not changes:
        return np.inf
    of_cells, count = (around.slopes @ np.vstack(changes).T).real.T, len(around.parameters.keys)
    columns = np.vstack([around.parameter_columns, of_cells])
    # The noise that was fitted without a texture may have taken it up, so the stated errors get their chance too.
    scores = (_settled(fit, columns, count, one.data.noise) for one in {fit.with_fitted_noise(), fit.with_tails()})
    return min(scores) + fit.margins + fit.margin + Score.IMAGE_MARGIN


def _settled(fit: Fit, columns: np.ndarray, count: int, noise: Noise) -> float:
    """The texture and the noise that it leaves, in turn."""
    best, amplitude, cost = np.inf, 0.0, np.inf
    for _ in range(Texture.ROUNDS):
        whitened = noise.whitened(columns)
        gram, pulls = whitened @ whitened.T, whitened @ noise.whitened(-fit.differences)
        solutions = {one: _solved(gram, pulls, count, one) for one in Texture.AMPLITUDES}
        best = min(best, cost + solutions[amplitude][0])
        amplitude = min(solutions, key=lambda one: solutions[one][0] - pulls @ solutions[one][1])
        if not amplitude:
            break
        _, step, roughness = solutions[amplitude]
        moved = fit.with_values(fit.data.terms.values - step @ columns).with_fitted_noise()
        noise, cost = moved.data.noise, moved.cost + roughness
    return best


def _changes_of_cells(fit: Fit, source: Source, share: np.ndarray) -> np.ndarray:
    """[cell, frequency], for a doubling of each. The source keeps its flux."""
    cell, uv = (
        max(fit.data.finest_fringe / Errors.PIXELS_PER_FRINGE, source.extent / Texture.CELLS),
        fit.data.frequencies.uv,
    )
    side = 2 * int(source.extent / cell / 2) + 3
    light = source.changed(flux=1, east=0, north=0).render(grid := Grid((side, side), cell))
    rows, columns = np.nonzero(light > Errors.DARK * light.max())
    north, east = (
        point_visibility(np.outer(offsets, along), np.zeros(1))
        for offsets, along in zip(grid.offsets, uv.T[::-1], strict=True)
    )
    outline = np.prod(np.sinc(cell * uv), axis=1) * point_visibility(uv @ (source.east, source.north), np.zeros(1))
    return (
        light[rows, columns, None]
        * share
        * (north[rows] * east[columns] * outline - source.observed(fit.data.sampling))
    )


def _solved(gram: np.ndarray, pulls: np.ndarray, count: int, amplitude: float) -> tuple[float, np.ndarray, float]:
    """Occam's factor, the best step, and its cost under the prior. The first `count` unknowns are the parameters."""
    scales = np.where(np.arange(len(gram)) < count, 1, amplitude)
    curvature = gram * np.outer(scales, scales)
    curvature[np.diag_indices_from(gram)] += 1 + 1e-13 * np.diag(curvature)
    root = np.linalg.cholesky(curvature)
    step = scipy.linalg.cho_solve((root, True), scales * pulls)
    return float(2 * np.log(np.diag(root)).sum()), scales * step, float(step @ step)
