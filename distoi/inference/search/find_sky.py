"""The chosen sky with the files' own errors again, and what is quoted of it: estimates, limits and rivals."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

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
from distoi.inference.tuning import Fields, Restart
from distoi.inference.unknowns import WHOLE
from distoi.model.grid import Grid
from distoi.regularisation.context import Context


@dataclass(frozen=True, eq=False)
class FoundSky:
    #: With the files' own errors, and without the faulty points. Its image is a rough one.
    fit: Fit
    noise_fit: NoiseFit | None
    estimates: list[Estimate]
    total_error: float | None
    #: None where no companion was looked for.
    limits: Limits | None
    #: In mas. An unresolved star could be about this large.
    hidden_diameter: float | None
    #: Its square is the covariance of the fit's `Unknowns`, with the same allowance as the estimates' errors.
    spread: np.ndarray
    #: What the settings forbid and the data need, and whether the residuals show light that a bare sky lacks.
    left_out: LeftOut | None
    lacks_light: bool
    alternatives: list[Alternative]

    @property
    def is_face(self) -> bool:
        """Whether the image is the face of a star."""
        return len(self.estimates) > len(self.fit.model.others)

    @property
    def field(self) -> float:
        """The width in mas that the image needs."""
        grid = self.fit.model.grid
        return max(grid.pixel * max(grid.shape), field_for(self.fit.image, grid, self.fit.data.finest_fringe))


def field_for(image: np.ndarray, grid: Grid, fringe: float) -> float:
    """The width in mas, about the same centre, that holds its bright parts with room to spare."""
    light, (north, east) = scipy.ndimage.gaussian_filter(image, 1), grid.offsets
    reach = np.maximum(np.abs(north)[:, None], np.abs(east))[light > Fields.BRIGHT_SHARE * light.max()].max()
    return float(Fields.RADII * (reach + fringe))


def find_sky(widest: SkyLikelihood, sky: SkySettings, context: Context, needs_pixels: bool = False) -> FoundSky:
    """`widest` has the largest field that an image may take, in coarse pixels.

    With `needs_pixels`, all that is not a star must be in the image.
    """
    fit, alternatives, face, is_eased = choose(widest, sky, context, needs_pixels)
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
        sensitivity = Sensitivity(around := Linearised(final.data, final.image))
    else:
        final = _with_faults_set_aside(final, noise_fit := fit.noise_fit)
    if is_eased:  # or the method would stick where the first search did
        final = final.with_noise(final.data.with_error_floor(Restart.LAST_ERROR_FLOOR, final.visibilities).noise)
    estimates = surface_diameter(fit, face) if face and sky.star_flux == "auto" else []
    return FoundSky(
        final,
        noise_fit,
        estimates + estimates_of(around, sensitivity),
        around.error({(WHOLE, "total"): 1}) if fit.model.fits_total else None,
        limits,
        _hidden_diameter(around),
        spread_of(around, sensitivity),
        most_needed(fit.with_fitted_noise(), sky, context),
        sky.extended is False and sensitivity.shows_pattern,
        alternatives,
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
