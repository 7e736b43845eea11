"""The sky that the user names, or the simplest that the data allow: stars if they will do, and otherwise an image."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from distoi.inference.companions import Sensitivity
from distoi.inference.estimates import Estimate, Limits, estimates_of, spread_of, surface_diameter
from distoi.inference.fit import Fit
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.linearised import Linearised
from distoi.inference.noise.layout import Layout
from distoi.inference.noise.noise_fit import NoiseFit, is_within_calibration
from distoi.inference.search.bare_sky import bare_sky, could_be_all
from distoi.inference.search.beside_image import dark_radius
from distoi.inference.search.central_star import unresolved_size, with_light_beneath_shared, with_size_that_it_may_have
from distoi.inference.search.extended_sky import extended_sky
from distoi.inference.search.field_search import with_room_for_faint_light
from distoi.inference.search.left_out import LeftOut, most_needed
from distoi.inference.search.named_sky import fitted_components, with_demanded
from distoi.inference.search.pruning import pruned, with_best_smearing
from distoi.inference.search.restart import restarted
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Bare, Fields, Restart, Trials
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


def find_sky(widest: SkyLikelihood, sky: SkySettings, context: Context) -> FoundSky:
    """`widest` has the largest field that an image may take, in coarse pixels."""
    data = widest.with_error_floor().with_model(replace(widest.model, free_flux=False, is_smeared=bool(sky.smearing)))
    flat = np.full(data.shape, 1 / np.prod(data.shape))
    start = Fit(data, flat, Layout(data) if sky.robust else None, context.progress)
    bare = bare_sky(start, sky) if sky.may_be_bare or sky.seeks_companions else None
    fit = _simplest(start, bare, sky, context)
    fit = with_best_smearing((plainer := restarted(fit, widest, sky, context)) or fit, sky)
    if sky.chooses_field and fit.model.has_image:
        stated = _with_faults_set_aside(replace(fit, data=widest.with_model(fit.model)), fit.noise_fit)
        if wider := with_room_for_faint_light(stated, widest.pixel * widest.shape[0]):
            fit = replace(fit.with_model(wider.model), image=wider.image)
    fit = with_light_beneath_shared(fit).with_fitted_noise()
    star = fit.model.star[1]
    is_open = sky.star_diameter == "auto" or bool(sky.named and star and "diameter" not in star.given)
    is_point = is_open and star is not None and not star.diameter
    if is_point and fit.model.has_image:
        fit = with_size_that_it_may_have(
            fit, _with_faults_set_aside(replace(fit, data=widest.with_model(fit.model)), fit.noise_fit)
        )

    around, nearest = Linearised(fit), dark_radius(fit)
    sensitivity = Sensitivity(around, nearest)
    limits = Limits.of(sensitivity, nearest) if sky.seeks_companions else None
    final = replace(fit, data=widest.with_model(fit.model))  # the files' own errors again
    if not fit.model.has_image:
        final = final.with_fitted_noise().refitted()
        final = _with_faults_set_aside(final, noise_fit := final.noise_fit).refitted()
        sensitivity = Sensitivity(around := Linearised(final))
    else:
        final = _with_faults_set_aside(final, noise_fit := fit.noise_fit)
    if plainer:  # or the method would stick where the first search did
        final = final.with_noise(final.data.with_error_floor(Restart.LAST_ERROR_FLOOR, final.visibilities).noise)
    face = surface_diameter(fit, bare) if bare and sky.star_flux == "auto" else []
    total_error = around.error({(WHOLE, "total"): 1}) if fit.model.fits_total else None
    estimates, hidden = face + estimates_of(around, sensitivity), unresolved_size(around.fit) if is_point else None
    if is_point:
        estimates[0] = estimates[0].without("diameter", "limb_darkening")
    left_out = most_needed(fit, sensitivity, sky)
    lacks_light = sky.extended is False and sensitivity.shows_pattern
    spread = spread_of(around, sensitivity)
    return FoundSky(final, noise_fit, estimates, total_error, limits, hidden, spread, left_out, lacks_light)


def _simplest(start: Fit, bare: Fit | None, sky: SkySettings, context: Context) -> Fit:
    if sky.named and sky.named.has_image:
        return with_demanded(extended_sky(start, None, sky, context))
    if sky.named:
        return with_demanded(fitted_components(start, sky.named.others, sky.smearings))
    if not (bare and sky.may_be_bare and (not sky.extended or could_be_all(bare))):
        return pruned(extended_sky(start, bare, sky, context), sky)
    fit = pruned(bare, sky)
    if not sky.extended:
        return fit
    has_pattern = Sensitivity(Linearised(fit)).shows_pattern
    if not has_pattern and is_within_calibration(fit.data, fit.differences, Bare.GOOD_NIGHT):
        return fit
    richer = extended_sky(start, bare, sky, context)
    # With few baselines an image can take up errors of calibration, so without a pattern it must gain more.
    gains = richer.gains_clearly_on(fit, Trials.GAIN_PER_POINT if has_pattern else Bare.GAIN_WITHOUT_PATTERN)
    return pruned(richer, sky) if gains else fit


def _with_faults_set_aside(fit: Fit, found: NoiseFit | None) -> Fit:
    return fit.with_noise(found.without_faults(fit.data.terms.stated_errors)) if found else fit
