"""Fitting several shapes, and several basins, side by side. Those that fall far behind are given up."""

from dataclasses import replace

import numpy as np

from distoi.inference.gaussian_process.curvature import Curvature
from distoi.inference.gaussian_process.laplace import Anchor, Laplace, Posterior, after_round
from distoi.inference.gaussian_process.log_image import LogImage
from distoi.inference.gaussian_process.shapes import Cloud, Shape
from distoi.inference.gaussian_process.tuning import Basins, Fits
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.rasters.alignment import aligned, turned
from distoi.rasters.at_resolution import blurred
from distoi.regularisation.basin_search import rival_images
from distoi.regularisation.context import Context, Progress
from distoi.regularisation.tuning import Search

Runner = tuple[Posterior, Curvature | None]


def entered(data: SkyLikelihood, kinds: list[type[Shape]], image: np.ndarray) -> list[Posterior]:
    """One of each kind, all held on this image."""
    anchor = Anchor.on(data, image)
    return [Posterior.starting(data, LogImage(data, kind, image), image, anchor) for kind in kinds]


def rivals(data: SkyLikelihood, image: np.ndarray, context: Context) -> list[Posterior]:
    """A cloud in each other basin that fits about as well as this image's."""
    known = [image]
    for other in rival_images(data, image, Search.RESTARTS, replace(context, seed=0)):
        if len(known) <= Basins.MOST and all(unlikeness(data, other, one) > Basins.UNLIKE for one in known):
            known.append(other)
    return [one for other in known[1:] for one in entered(data, [Cloud], other)]


def unlikeness(data: SkyLikelihood, image: np.ndarray, reference: np.ndarray) -> float:
    """Their difference at the array's resolution, over the reference, but for what the data cannot know."""
    image, reference = blurred(np.array([image, reference]), Basins.BLUR * data.finest_fringe / data.pixel)
    ways = [image, turned(image)][: 1 + (not data.has_phase.any())]
    moved = (way if data.model.has_centre else aligned(way, reference) for way in ways)
    return float(min(np.linalg.norm(way - reference) for way in moved) / np.linalg.norm(reference))


def multi_start(starts: list[Posterior], context: Context) -> list[Posterior]:
    """In the order of the starts. The rounds are too short and too large to send to a cluster."""
    shared = Laplace(starts[0], None, context.progress).curvature
    runners: list[Runner] = [(start, shared) for start in starts]
    del shared
    for _ in range(Fits.ROUNDS):
        best = min(one.cost for one, _ in runners)
        running = [at for at, (one, _) in enumerate(runners) if _runs_on(one, best)]
        moved = replace(context, client=None).each(_one_round, [runners[at] for at in running])
        runners = [(one, None) for one, _ in runners]
        for at, runner in zip(running, moved, strict=True):
            runners[at] = runner
    return [one for one, _ in runners]


def _runs_on(one: Posterior, best: float) -> bool:
    return np.isinf(one.cost) or (not one.converged and one.cost < best + Fits.HOPELESS + Fits.PATIENCE * abs(one.gain))


def _one_round(runner: Runner, progress: Progress) -> Runner:
    around = Laplace(*runner, progress)
    return after_round(around), around.curvature
