"""The simplest sky that the data allow: a star and its companions if that will do, and otherwise with an image."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from distoi.fitting.context import Context
from distoi.modelling.bare_sky import bare_sky, could_be_all
from distoi.modelling.central_star import with_light_beneath_shared
from distoi.modelling.companions import Sensitivity
from distoi.modelling.estimates import Estimate, Limits, estimates_of, surface_diameter, unresolved_size
from distoi.modelling.extended_sky import dark_radius, extended_sky
from distoi.modelling.field_search import with_room_for_faint_light
from distoi.modelling.linearised import Linearised
from distoi.modelling.noise_fit import Layout, NoiseFit, is_within_calibration
from distoi.modelling.parameters import WHOLE
from distoi.modelling.pruning import pruned, with_best_smearing
from distoi.modelling.sky_fit import SkyFit
from distoi.modelling.tuning import Bare, Fields, Trials
from distoi.sky.likelihood import SkyLikelihood
from distoi.sky.noise import SharedError
from distoi.sky.settings import SkySettings


@dataclass(frozen=True, eq=False)
class FoundSky:
    #: With the noise that a method is to fit to. Its image is a rough one.
    fit: SkyFit
    noise_fit: NoiseFit | None
    estimates: list[Estimate]
    total_error: float | None
    #: None where no companion was looked for.
    limits: Limits | None
    #: In mas. An unresolved star could be about this large.
    hidden_diameter: float | None

    @property
    def field(self) -> float:
        """The width in mas that the image needs."""
        grid, light = self.fit.model.image, scipy.ndimage.gaussian_filter(self.fit.image, 1)
        north, east = grid.offsets
        reach = np.maximum(np.abs(north)[:, None], np.abs(east))[light > Fields.BRIGHT_SHARE * light.max()].max()
        return max(grid.pixel * max(grid.shape), Fields.RADII * (reach + self.fit.data.finest_fringe))


def find_sky(widest: SkyLikelihood, sky: SkySettings, context: Context) -> FoundSky:
    """`widest` has the largest field that an image may take, in coarse pixels."""
    data = widest.softened().with_model(replace(widest.model, free_flux=False, is_smeared=bool(sky.smearing)))
    flat = np.full(data.shape, 1 / np.prod(data.shape))
    start = SkyFit(data, flat, Layout(data) if sky.robust else None, context.progress)
    may_be_bare, seeks_companions = (
        sky.extended is not True and sky.star_flux != 0,
        sky.companions != len(sky.known_companions),
    )
    bare = bare_sky(start, sky) if may_be_bare or seeks_companions else None
    if bare and may_be_bare and (not sky.extended or could_be_all(bare)):
        fit = pruned(bare, sky)
        has_pattern = sky.extended and Sensitivity(Linearised(fit)).shows_pattern
        if has_pattern or (sky.extended and not is_within_calibration(data.terms, fit.differences, Bare.GOOD_NIGHT)):
            richer = extended_sky(start, bare, sky, context)
            # With few baselines an image can take up errors of calibration, so without a pattern it must gain more.
            if richer.gains_clearly_on(fit, Trials.GAIN_PER_POINT if has_pattern else Bare.GAIN_WITHOUT_PATTERN):
                fit = pruned(richer, sky)
    else:
        fit = pruned(extended_sky(start, bare, sky, context), sky)
    fit = with_light_beneath_shared(with_best_smearing(fit, sky)).with_fitted_noise()

    around, nearest = Linearised(fit), dark_radius(fit)
    sensitivity = Sensitivity(around, nearest)
    limits = Limits.of(sensitivity, nearest) if seeks_companions else None
    final, noise_fit = _with_stated_errors(fit, widest)
    if final.model.is_bare:
        around = Linearised(final)
        sensitivity = Sensitivity(around)
    elif sky.chooses_field:
        final = with_room_for_faint_light(final, widest.pixel * widest.shape[0])
    estimates = estimates_of(around, sensitivity)
    if bare and sky.star_flux == "auto":
        estimates = surface_diameter(fit, bare) + estimates
    total_error = around.error({(WHOLE, "total"): 1}) if fit.model.fits_total else None
    hidden = unresolved_size(around.fit) if sky.star_diameter == "auto" else None
    return FoundSky(final, noise_fit, estimates, total_error, limits, hidden)


def _with_stated_errors(softened: SkyFit, data: SkyLikelihood) -> tuple[SkyFit, NoiseFit | None]:
    """Back from the softened errors to the files' own, with all that was learnt of the noise."""
    fit = replace(softened, data=data.with_model(softened.model))
    if fit.model.is_bare:
        fit = fit.with_fitted_noise().refitted()
        if (found := fit.noise_fit) is None:
            return fit, None
        sizes = []
        for one in found.strict.shared:
            size = one.size.copy()
            for batch in found.layout.batches:
                at, stated = batch.points, data.terms.stated_errors[batch.points]
                if found.is_covered[at[0]]:
                    size[at] = stated * np.sqrt(np.mean((size[at] / stated) ** 2))
            sizes.append(SharedError(one.block, size))
        return fit.with_noise(replace(found.strict, shared=tuple(sizes))).refitted(), found
    if (found := softened.noise_fit) is None:
        return fit, None
    errors = found.strict.errors * data.terms.stated_errors / softened.data.terms.stated_errors
    # Errors that already include the calibration's would count it twice.
    shared = [SharedError(one.block, one.size * ~found.is_covered) for one in found.strict.shared]
    return fit.with_noise(
        replace(found.strict, errors=errors, shared=tuple(one for one in shared if one.size.any()))
    ), found
