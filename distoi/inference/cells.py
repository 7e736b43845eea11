"""A texture on a sky's resolved sources: spots on a star, or knots in a ring.

Each cell of a source may be brighter or darker by a Gaussian share of its own light, which its neighbours partly
share. The visibilities are linear in that, so it can be integrated out, and drawn, without an image.
"""

from typing import NamedTuple

import numpy as np

from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.tuning import Errors, Texture
from distoi.model.grid import Grid
from distoi.model.source import Source, point_visibility
from distoi.regularisation.tuning import Search


class _Patch(NamedTuple):
    """The cells of one source."""

    grid: Grid
    is_lit: np.ndarray
    #: Its own among all the modes, and [mode, lit cell] the share that each adds.
    modes: slice
    shares: np.ndarray


class Cells:
    def __init__(self, data: SkyLikelihood) -> None:
        smallest, uv = data.finest_fringe / Search.PIXELS_PER_FRINGE, data.frequencies.uv
        #: [mode, frequency]: what a texture of unit amplitude does to the visibilities. Each source keeps its flux.
        self.changes, self._patches = np.empty((0, len(uv)), complex), dict[int, _Patch]()
        for at, source in enumerate(data.model.others):
            # On a smaller source it would only take up errors, as it did those of o Leo.
            if not (isinstance(source, Source) and source.extent > 2 * smallest):
                continue
            cell = max(smallest, source.extent / Texture.CELLS)
            side = 2 * int(source.extent / cell / 2) + 3
            light = source.changed(flux=1, east=0, north=0).render(grid := Grid((side, side), cell))
            rows, columns = np.nonzero(is_lit := light > Errors.DARK * light.max())
            distances = cell * np.hypot(rows[:, None] - rows, columns[:, None] - columns)
            shares = np.linalg.cholesky(np.exp(-distances / (Texture.CORRELATION * source.extent))).T
            self._patches[at] = _Patch(grid, is_lit, slice(len(self.changes), len(self.changes) + len(rows)), shares)

            north = point_visibility(np.outer(grid.offsets[0], uv[:, 1]), np.zeros(1))
            east = point_visibility(np.outer(grid.offsets[1], uv[:, 0]), np.zeros(1))
            place = point_visibility(uv @ (source.east, source.north), data.sampling.bandwidths)
            of_cells = north[rows] * east[columns] * (place * np.prod(np.sinc(cell * uv), axis=1))
            changes = shares * light[is_lit] @ (of_cells - source.observed(data.sampling))
            flux = data.model.total * data.model.shares(data.frequencies.colours)[at]
            self.changes = np.vstack([self.changes, flux * changes])

    def rendered(self, at: int, source: Source, modes: np.ndarray, grid: Grid) -> np.ndarray:
        """The sky's component in this place, as `source` now has it, with the texture of these modes."""
        plain = source.render(grid)
        if not (patch := self._patches.get(at)):
            return plain
        cells = np.zeros(patch.grid.shape)
        cells[patch.is_lit] = modes[patch.modes] @ patch.shares
        down, across = (
            np.clip(1 - np.abs(pixels[:, None] - centre - own) / patch.grid.pixel, 0, 1)
            for pixels, centre, own in zip(grid.offsets, (source.north, source.east), patch.grid.offsets, strict=True)
        )
        light = plain * np.maximum(1 + down @ cells @ across.T, 0)
        return light * (plain.sum() / (light.sum() or 1))
