"""Draws from a posterior, by fitting it to made-up data about a made-up prior (randomise, then optimise).

For a linear model that is exact. Here it also keeps each draw positive and on the data, as a Gaussian one would not.
"""

from dataclasses import replace

import numpy as np

from distoi.inference.gaussian_process.curvature import Curvature
from distoi.inference.gaussian_process.laplace import Laplace, Posterior, Sample
from distoi.inference.gaussian_process.tuning import Draws
from distoi.inference.gaussian_process.unseen_detail import UnseenDetail
from distoi.regularisation.context import Context, Progress
from distoi.support.randomness import Stream, generator


def widened(posterior: Posterior, factor: float, curvature: Curvature | None, context: Context) -> Laplace:
    """With the spectra that draws are made from."""
    wide = replace(posterior, spectra=tuple(one.widened(factor, Draws.LEAST_SPECTRUM) for one in posterior.spectra))
    return Laplace(wide, curvature, context.progress)


def draws_from(around: Laplace, numbers: list[int], context: Context) -> list[Sample]:
    """Each depends only on the seed and its number."""
    wide, data = around.centre, around.centre.data
    exact = data.terms.values + data.terms.differences(wide.visibilities)
    detail = UnseenDetail(around)

    def draw(number: int, progress: Progress) -> Sample:
        progress(0, 0)
        rng = generator(context.seed, Stream.SAMPLES, number)
        made_up = data.with_values(exact + wide.temperature**0.5 * data.noise.draw(rng))
        mean = wide.point + wide.deviations * rng.standard_normal(len(wide.point))
        pixels = wide.pixels.times(detail.draw(rng))
        point = around.best_point(made_up, mean, Draws.STEPS, Draws.STEP_GAIN, pixels)[0]
        model, image = replace(wide, pixels=pixels).sky_at(point)
        return Sample(model, image.astype(np.float32))

    return replace(context, client=None).each(draw, numbers)


def shared_out(shares: np.ndarray, count: int) -> list[list[int]]:
    """The draws' numbers for each share. The first few of them already keep to the shares."""
    places = (0.5 + np.arange(count) * (5**0.5 - 1) / 2) % 1
    owners = np.searchsorted(np.cumsum(shares) / shares.sum(), places)
    return [np.flatnonzero(owners == at).tolist() for at in range(len(shares))]
