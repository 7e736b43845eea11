"""Judging an image: what speaks against trusting it, and what to try."""

from collections.abc import Mapping

import numpy as np

from distoi.fitting.tuning import FieldChoice, Verdict
from distoi.sky.components import Star
from distoi.sky.likelihood import SkyLikelihood


def warnings_about(data: SkyLikelihood, image: np.ndarray, scores: Mapping[str, float]) -> list[str]:
    found = []
    if max(value for name, value in scores.items() if name.startswith("chi2")) > Verdict.POOR_CHI2:
        found.append("The fit is poor, so do not trust this image. Try:\n  " + "\n  ".join(_remedies(data)))
    if not len(data.observations.t3):
        found.append("There are no closure phases, so the image turned by 180° fits just as well.")
    if data.pixel > data.finest_fringe / 2:
        found.append("The pixels are too coarse for the longest baseline. Raise --size, or lower --fov.")
    if 1 - image[1:-1, 1:-1].sum() > Verdict.EDGE_FLUX:
        found.append("Flux is piled up at the edge of the field. Try a wider --fov, or --free-flux.")
    return found


def _remedies(data: SkyLikelihood) -> list[str]:
    has_star = any(isinstance(part, Star) for part in data.model.others)
    advice = [f"a wider field (--fov {2 * data.pixel * data.shape[1]:.3g})", "more starts (--set restarts=30)"]
    if data.pixel > data.finest_fringe / FieldChoice.PIXELS_PER_FRINGE:
        advice += [f"smaller pixels (--pixel {data.pixel / 2:.2g}), if the source has unresolved parts"]
    advice += [] if data.model.free_flux else ["--free-flux, if V² does not tend to 1 at short baselines"]
    advice += [] if has_star else ["--star-flux, for a star inside a disc"]
    advice += ["a narrower --band or --dates, if the source changes with colour or time"]
    return [*advice, "--vis2-floor and --t3phi-floor, if the errors leave out the calibration"]
