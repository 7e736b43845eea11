"""From observations to an image of the sky, with bootstrap maps and a verdict on the fit."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from distoi.fitting.context import Context, Progress
from distoi.fitting.validation import MOST_RESAMPLINGS, resampled
from distoi.images.alignment import aligned
from distoi.imaging.field import sky_data
from distoi.methods.interface import Result
from distoi.methods.registry import METHODS, parse_options
from distoi.sky.likelihood import Sky, SkyData
from distoi.sky.observations import Observations
from distoi.support.options import Options

POOR_FIT = 2.0
_EDGE_FLUX = 0.05


@dataclass(frozen=True, eq=False)
class SkyImage:
    data: SkyData
    result: Result
    #: The method and its options.
    settings: Mapping[str, Any]
    #: The bootstrap's mean and standard deviation.
    spread: tuple[np.ndarray, np.ndarray] | None

    @functools.cached_property
    def scores(self) -> dict[str, float]:
        return self.data.scores(self.result.image)

    @property
    def flux(self) -> float:
        """The image's share of the total, which turns its unit flux into what is shown and written."""
        return self.scores["flux"] * (1 - self.data.sky.star_flux)

    def warnings(self) -> list[str]:
        data, image, found = self.data, self.result.image, []
        if max(value for name, value in self.scores.items() if name.startswith("chi2")) > POOR_FIT:
            advice = [f"a wider field (--fov {2 * data.pixel * data.shape[1]:.3g})", "more starts (--set restarts=30)"]
            if data.pixel > data.observations.scales[0] / 8:
                advice += [f"smaller pixels (--pixel {data.pixel / 2:.2g}), if the source has unresolved parts"]
            advice += [] if data.sky.free_flux else ["--free-flux, if V² does not tend to 1 at short baselines"]
            advice += [] if data.sky.star_flux else ["--star-flux, for a star inside a disc"]
            advice += ["a narrower --band or --dates, if the source changes with colour or time"]
            advice += ["--vis2-floor and --t3phi-floor, if the errors leave out the calibration"]
            found.append("The fit is poor, so do not trust this image. Try:\n  " + "\n  ".join(advice))
        if not len(data.observations.t3):
            found.append("There are no closure phases, so the image turned by 180° fits just as well.")
        if data.pixel > data.observations.scales[0] / 2:
            found.append("The pixels are too coarse for the longest baseline. Raise --size, or lower --fov.")
        if 1 - image[1:-1, 1:-1].sum() > _EDGE_FLUX:
            found.append("Flux is piled up at the edge of the field. Try a wider --fov, or --free-flux.")
        return found


def image_sky(
    observations: Observations,
    sky: Sky,
    method: str,
    given: Mapping[str, Any],
    bootstrap: int,
    context: Context,
    stage: Callable[[str], None],
) -> SkyImage:
    """`stage` hears of each step as it begins."""
    options = parse_options(method, given, sky.kind)
    if "auto" in (sky.size, sky.pixel) and sky.fov == "auto":
        stage("Choosing the field")
    data = sky_data(observations, sky, context)
    stage(f"Imaging with {method}: {data.shape[0]}×{data.shape[1]} pixels of {data.pixel:.3g} mas")
    result = METHODS[method].solve(data, options, context)
    spread = None
    if bootstrap:
        stage(f"Bootstrap: {bootstrap} resamplings")
        spread = _bootstrap(data, method, options, result, bootstrap, context)
    return SkyImage(
        data, result, {"method": method, "seed": context.seed, "bootstrap": bootstrap, **dict(options)}, spread
    )


def _bootstrap(
    data: SkyData, method: str, options: Options, result: Result, count: int, context: Context
) -> tuple[np.ndarray, np.ndarray]:
    """`auto` is not run again each time: the draws use the prior and weight that it chose."""
    if "chosen_prior" in result.details:
        chosen = {"prior": result.details["chosen_prior"], "weight": result.details["chosen_weight"]}
        method, options = "map", parse_options("map", chosen | {"restarts": dict(options)["restarts"]}, data.kind)
    first = context.seed * MOST_RESAMPLINGS + 1
    images = context.each(functools.partial(_one_draw, data, method, options), range(first, first + count))
    return spread_of(images, result.image, not data.kind.fixes_position, not len(data.observations.t3))


def _one_draw(data: SkyData, method: str, options: Options, number: int, progress: Progress) -> np.ndarray:
    return METHODS[method].solve(resampled(data, number), options, Context(number, progress)).image


def spread_of(
    images: list[np.ndarray], reference: np.ndarray, may_shift: bool, may_turn: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation, once each image is as near the reference as the data leave it free to be."""

    def nearest(image: np.ndarray) -> np.ndarray:
        turned = np.roll(image[::-1, ::-1], 1 - np.array(image.shape) % 2, (0, 1))  # about the central pixel
        choices = [aligned(one, reference) if may_shift else one for one in [image, turned][: 1 + may_turn]]
        return min(choices, key=lambda choice: float(np.linalg.norm(choice - reference)))

    stack = list(map(nearest, images))
    return np.mean(stack, axis=0), np.std(stack, axis=0, ddof=1)
