"""The smallest field in which a coarse image fits about as well as in any."""

from dataclasses import replace

import numpy as np

from distoi.inference.fit import Fit
from distoi.inference.search.central_star import with_coloured_star
from distoi.inference.search.pruning import with_free_total, with_loose_flux
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Fields, Trials
from distoi.model.components import Background, Disc, Star
from distoi.model.grid import Grid
from distoi.regularisation.basin_search import better_way_round, field_shapes, in_next_field
from distoi.regularisation.context import Context


def search_fields(start: Fit, sky: SkySettings, context: Context) -> Fit:
    """`start` has the widest field, and components that stay as they are while each field is searched."""
    data, rough, best = start.data, None, None
    has_loose_flux = bool(sky.free_flux) or sky.background == "auto"
    for shape in field_shapes(data.shape):
        data = data.with_model(replace(data.model.on_grid(Grid(shape, data.pixel)), free_flux=has_loose_flux))
        rough = better_way_round(data, in_next_field(data, rough, Fields.RESTARTS, context), context)
        fineness = float(np.clip(Fields.FINE_SIDE / max(shape), 1, Fields.MOST_FINENESS))
        fine_shape = round(shape[0] * fineness), round(shape[1] * fineness)
        fit = _judged(replace(start, data=data, image=rough.point).on_grid(fine_shape, data.pixel / fineness), sky)
        data = data.with_noise(fit.data.noise)
        # A star of another colour spoils every grey image, so the larger fields are searched with it.
        if not data.model.all_of(Star) and not _fits_well(fit) and (starred := with_coloured_star(fit, sky)):
            fit, coarse = starred, starred.on_grid(shape, data.pixel)
            kept = (one for one in fit.model.others if isinstance(one, Disc) or sky.requires(one))
            data, rough = coarse.with_others(*kept).data, rough._replace(point=coarse.image)
        if best is None or fit.gains_clearly_on(best, _gain_to_grow(best)):
            best, needed = fit, np.array(shape)
        elif best.is_within_calibration:
            best = min(best, fit, key=lambda one: one.score) if _is_cramped(best) else best
            break
        if _fits_well(best) and not _is_cramped(best):
            break
    assert best
    sides = np.minimum(Fields.MARGIN * needed, start.data.shape) if sky.chooses_field else np.array(start.data.shape)
    rows, columns = sides * start.data.pixel / best.data.pixel
    return best.on_grid((round(rows), round(columns)), best.data.pixel)


def with_room_for_faint_light(fit: Fit, widest: float) -> Fit | None:
    """Light too faint to show above the error floor may still spoil the fit to the stated ones, which `fit` has."""
    side = min(round(Fields.FAINT_REACH * fit.data.shape[0]), round(widest / fit.data.pixel))
    if side <= fit.data.shape[0] or fit.chi2 < Fields.FAIR_CHI2 * fit.data.count:
        return None
    same, wider = fit.refitted(), fit.on_grid((side, side), fit.data.pixel).refitted()
    return wider if wider.chi2 + wider.penalty < Fields.FAINT_GAIN * (same.chi2 + same.penalty) else None


def _gain_to_grow(fit: Fit) -> float:
    """For each point. A bright background may well be a halo that a larger field would hold."""
    has_halo = any(one.flux > Fields.HALO and one.fitted for one in fit.model.all_of(Background))
    return Fields.HALO_GAIN_PER_POINT if has_halo else Fields.GAIN_PER_POINT


def _is_cramped(fit: Fit) -> bool:
    """The source itself reaches the edge, and not only a haze."""
    edge = np.concatenate([fit.image[0], fit.image[-1], fit.image[:, 0], fit.image[:, -1]])
    return bool(edge.max() > Fields.EDGE_BRIGHTNESS * fit.image.max())


def _fits_well(fit: Fit) -> bool:
    return float(np.median(np.abs(fit.differences) / fit.data.terms.stated_errors)) < Fields.MEDIAN_RESIDUAL


def _judged(rough: Fit, sky: SkySettings) -> Fit:
    """A haze over the field would take up any total flux above 1, and noise with it. So that must gain much."""
    total = rough.data.visibilities(rough.coefficients)[1]
    start = rough.with_model(with_loose_flux(rough.model, sky, total))
    fit = start.refitted().with_tails().refitted()
    if abs(total - 1) > Trials.LEAST_FLUX and not _fits_well(fit) and (free := with_free_total(start, sky, total)):
        free = free.refitted().with_tails().refitted()
        gains = fit.score - free.score > Fields.TOTAL_GAIN_PER_POINT * fit.data.count
        return free if gains and free.model.total < Fields.MOST_TOTAL else fit
    return fit
