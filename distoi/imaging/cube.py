"""From observations to a judged cube."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distoi.imaging.cube_findings import findings_in_start
from distoi.imaging.cube_planes import grey_cube, judged_cube
from distoi.imaging.cube_start import (
    Start,
    coarser,
    grey_starts,
    has_wide_grey_star,
    most_knots,
    narrower,
    with_faint_light,
    without_star,
)
from distoi.imaging.initial_model import trusted
from distoi.imaging.pipeline import JudgedImage, Recipe, image_on
from distoi.inference.cubes.choice import final_fit
from distoi.inference.cubes.data import CubeData
from distoi.inference.cubes.draws import drawn
from distoi.inference.cubes.fit import Fitted, first_fit
from distoi.inference.cubes.phase_checks import agreement_with_closures
from distoi.inference.cubes.total_spectrum import TotalSpectrum
from distoi.inference.cubes.tuning import Fields, Phases
from distoi.inference.settings import SkySettings
from distoi.oifits.channels import channels_of
from distoi.oifits.observations import Observations
from distoi.oifits.ordering import in_standard_order
from distoi.regularisation.context import Context, Progress
from distoi.support.wording import counted


def image_cube(
    observations: Observations, recipe: Recipe, context: Context, announce: Callable[[str], None] = lambda text: None
) -> JudgedImage:
    """`announce` hears of each step as it begins."""
    observations = in_standard_order(observations)
    if (agreement := agreement_with_closures(observations)) < -Phases.OPPOSITE:
        observations = replace(observations, visphi=observations.visphi.copy())
        observations.visphi["value"] *= -1
    announce("Looking for a grey sky to start from")
    starts = grey_starts(observations, channels_of(observations), recipe.sky_in_force, context)
    used = trusted(starts[0].initial)
    channels = channels_of(used)
    data = CubeData.of(used, starts[-1].model, recipe.sky.t3amp, channels, None)
    residuals = data.left_by(data.sky.visibilities(data.sky.coefficients(starts[-1].image))[0])
    total = (measured := TotalSpectrum.of(used, channels)) and measured.without_tellurics(residuals, recipe.line.seen)
    if (knots := recipe.cube.given_knots(channels)) is None:
        knots = residuals.knots(most_knots(starts[-1]))
    wavelengths = recipe.cube.written(channels, knots)
    if len(knots) == 1 and not data.has_absolute_phases:
        grey = image_on(starts[0].initial, recipe, context, announce)
        findings = findings_in_start(agreement, None, len(channels) if recipe.cube.planes == "auto" else 0)
        return replace(grey, cube=grey_cube(grey, wavelengths, knots, total, findings))

    if has_wide_grey_star(starts[-1]):
        starts = without_star(starts, channels, context)
    announce(f"Fitting {counted(len(knots), 'plane')} to {counted(len(channels), 'channel')}")
    tried = functools.partial(_tried, used, channels, knots, total, recipe.sky)
    fit = tried(start := coarser(starts[-1], len(knots)), context.progress)
    for other, is_for_lines in _other_starts(starts):
        if fit.misses_a_line or (fit.chi2 > Fields.FAIR_CHI2 and not is_for_lines):
            rival = tried(other := coarser(other, len(knots)), context.progress)
            start, fit = (other, rival) if rival.chi2 < Fields.GAIN * fit.chi2 else (start, fit)
    if smaller := narrower(start, fit.mean_plane):
        rival = tried(smaller := coarser(smaller, len(knots)), context.progress)
        start, fit = (smaller, rival) if rival.chi2 < Fields.NO_WORSE * fit.chi2 else (start, fit)
    announce("Choosing the tie between them" if recipe.cube.tie == "auto" else "Choosing the prior")
    fit = final_fit(
        fit, None if recipe.cube.tie == "auto" else recipe.cube.tie, bool(start.initial.sky.robust), context
    )
    if count := recipe.errors.cubes_drawn:
        announce(f"Drawing {count} samples")
    findings = findings_in_start(agreement, start.stretch, 0)
    return judged_cube(start, fit, drawn(fit, count, context), wavelengths, recipe, context.seed, findings)


def _other_starts(starts: list[Start]) -> list[tuple[Start, bool]]:
    """For when the last fits poorly, each with whether only a line that is missed calls for it.

    They have faint light round the stars, or are the first grey sky of all the channels, or have a far wider field.
    """
    bare = next((one for one in starts[::-1] if not one.model.has_image), None)
    near, far = (
        one and with_faint_light(one, size) for one, size in zip((bare, starts[-1]), Fields.FRINGES, strict=True)
    )
    return [(one, one is far) for one in (near, *starts[:-1], far) if one]


def _tried(
    used: Observations,
    channels: np.ndarray,
    knots: np.ndarray,
    total: TotalSpectrum | None,
    given: SkySettings,
    start: Start,
    progress: Progress,
) -> Fitted:
    data = CubeData.of(used, start.model, start.initial.sky.t3amp, channels, total)
    tied = [at for at, one in enumerate(start.model.others) if given.fixes_spectrum(one)]
    return first_fit(data, knots, start.image, tied, bool(start.initial.sky.robust), progress)
