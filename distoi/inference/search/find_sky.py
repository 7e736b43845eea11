"""The chosen sky with the files' own errors again, and what is quoted of it: estimates, limits and rivals."""

from dataclasses import dataclass, field, replace

import numpy as np

from distoi.inference.cells import Cells
from distoi.inference.companions import Sensitivity
from distoi.inference.estimates import Estimate, Limits, estimates_of, spread_of, surface_diameter
from distoi.inference.fit import Fit
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.linearised import Linearised
from distoi.inference.noise.noise_fit import NoiseFit
from distoi.inference.search.alternatives import Alternative
from distoi.inference.search.choice import choose
from distoi.inference.search.field_search import with_room_for_faint_light
from distoi.inference.search.left_out import LeftOut, most_needed
from distoi.inference.search.peaks import dark_radius
from distoi.inference.settings import SkySettings
from distoi.inference.texture import with_texture
from distoi.inference.tuning import Texture
from distoi.inference.unknowns import WHOLE
from distoi.model.components import Star
from distoi.regularisation.context import Context


@dataclass(frozen=True, eq=False)
class FoundSky:
    #: With the files' own errors, and without the faulty points. Its image is a rough one.
    fit: Fit
    #: The same as it won, with a floor on the errors.
    winner: Fit
    noise_fit: NoiseFit | None
    estimates: list[Estimate]
    total_error: float | None = None
    #: None where no companion was looked for.
    limits: Limits | None = None
    #: In mas. An unresolved star could be about this large.
    hidden_diameter: float | None = None
    #: What samples are drawn from, and the root of its parameters' covariance with the same allowance as the errors.
    #: One epoch of several has none of its own.
    draws: tuple[Linearised, np.ndarray] | None = None
    #: What the settings forbid and the data need.
    left_out: LeftOut | None = None
    alternatives: list[Alternative] = field(default_factory=list)
    #: The disc that fits best, where the image is the face of a star.
    face: Star | None = None


def find_sky(widest: SkyLikelihood, sky: SkySettings, context: Context, needs_pixels: bool = False) -> FoundSky:
    """`widest` has the largest field that an image may take, in coarse pixels.

    With `needs_pixels`, all that is not a star must be in the image.
    """
    fit, alternatives, face = choose(widest, sky, context, needs_pixels)
    if sky.chooses_field and fit.model.has_image:
        stated = _with_faults_set_aside(replace(fit, data=widest.with_model(fit.model)), fit.noise_fit)
        if wider := with_room_for_faint_light(stated, widest.pixel * widest.shape[0]):
            fit = replace(fit.with_model(wider.model), image=wider.image).with_fitted_noise()
    sensitivity = Sensitivity(around := fit.linearised)
    limits = Limits.of(sensitivity, dark_radius(fit)) if sky.seeks_companions else None
    final = replace(fit, data=widest.with_model(fit.model))  # the files' own errors again
    if not fit.model.has_image:
        final = final.with_fitted_noise().refitted()
        final = _with_faults_set_aside(final, noise_fit := final.noise_fit).refitted()
        sensitivity = Sensitivity(around := with_texture(final, Cells(final.data).changes))
    else:
        final = _with_faults_set_aside(final, noise_fit := fit.noise_fit)
        if noise_fit and not noise_fit.is_plausible:  # even with the floor, so pixels would only chase the nulls
            final = final.with_noise(final.data.with_error_floor(visibilities=final.visibilities).noise)
    estimates = surface_diameter(fit, face) if face and sky.star_flux == "auto" else []
    drawn = around.with_amplitude(max(around.amplitude, Texture.LEAST_DRAWN))
    return FoundSky(
        final,
        fit,
        noise_fit,
        estimates + estimates_of(around, sensitivity),
        around.error({(WHOLE, "total"): 1}) if fit.model.fits_total else None,
        limits,
        _hidden_diameter(around),
        (drawn, spread_of(drawn, sensitivity)),
        most_needed(fit.with_fitted_noise(), sky, context),
        alternatives,
        face.data.model.star[1] if face and estimates else None,
    )


def _hidden_diameter(around: Linearised) -> float | None:
    """Of a star whose size the data did not demand. Its square is a third of that of the upper limit, at 3 σ."""
    at, star = around.data.model.star
    if star is None or "diameter" not in star.undecided:
        return None
    others = [one.freed("diameter") if one is star else one for one in around.data.model.others]
    square, error = around.of_freed(around.data.model.with_others(*others), (at, "diameter"))
    return (error + square / 3) ** 0.5


def _with_faults_set_aside(fit: Fit, found: NoiseFit | None) -> Fit:
    return fit.with_noise(found.without_faults(fit.data.terms.stated_errors)) if found else fit
