"""Where a sky has no image: the spots and knots that the data still allow on the sources that they resolve."""

from dataclasses import replace

import numpy as np

from distoi.inference.gaussian_process.draws import draws_from, widened
from distoi.inference.gaussian_process.laplace import Anchor, Posterior
from distoi.inference.gaussian_process.log_image import LogImage
from distoi.inference.gaussian_process.multi_start import multi_start
from distoi.inference.gaussian_process.shapes import Face
from distoi.inference.gaussian_process.tuning import Draws
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.model.grid import Grid
from distoi.model.source import Source
from distoi.regularisation.context import Context


def spots(
    bare: SkyLikelihood, placed: list[Source], grid: Grid, count: int, context: Context
) -> list[np.ndarray] | None:
    """What each draw adds to the pixels of the sources, as they are `placed` on the grid. None if none is resolved."""
    fringe = bare.finest_fringe
    faces = [one for one in placed if one.extent > Draws.RESOLVED * fringe and one.render(grid).sum() > one.flux / 2]
    if not faces:
        return None
    light = sum((one.render(grid) for one in faces), np.zeros(grid.shape))
    rest = [one for one in placed if one not in faces] + [
        one for one in bare.model.others if not isinstance(one, Source)
    ]
    model = replace(bare.model, fits_total=False, free_flux=False).on_grid(grid)
    model = model.with_others(*(one.held(**one.values) for one in rest))
    data, image = bare.with_model(model), light / light.sum()
    # Pixels are not quite a source, so the data are moved to leave the residuals that the sources leave.
    misses = data.differences(data.coefficients(image)) - bare.differences(bare.coefficients(image))
    data, pixels = (
        data.with_values(data.terms.values + misses),
        LogImage(data, Face, np.full(grid.shape, 1 / light.size)),
    )
    start = Posterior.starting(data, pixels.through(pixels.start, image), image, Anchor.on(data, image))
    (posterior,) = multi_start([start], context)
    skies = draws_from(widened(posterior, Draws.WIDENINGS[1], None, context), list(range(count)), context)
    return [light.sum() * sky.image - light for sky in skies]
