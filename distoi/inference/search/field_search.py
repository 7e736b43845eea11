"""The smallest field in which a coarse image fits about as well as in any."""

from dataclasses import replace

import numpy as np

from distoi.inference.fit import Fit
from distoi.inference.search.moves import if_demanded
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Fields, Score
from distoi.model.components import Background
from distoi.model.grid import Grid
from distoi.regularisation.basin_search import better_way_round, field_shapes, in_next_field
from distoi.regularisation.context import Context


def search_fields(start: Fit, sky: SkySettings, context: Context) -> Fit:
    """`start` has the widest field, and components that stay as they are while each field is searched."""
    data, rough, best, misses = start.data, None, None, 0
    has_loose_flux = bool(sky.free_flux) or sky.background == "auto"
    for shape in field_shapes(data.shape):
        data = data.with_model(replace(data.model.on_grid(Grid(shape, data.pixel)), free_flux=has_loose_flux))
        rough = better_way_round(data, in_next_field(data, rough, Fields.RESTARTS, context), context)
        fineness = float(np.clip(Fields.FINE_SIDE / max(shape), 1, Fields.MOST_FINENESS))
        fine_shape = round(shape[0] * fineness), round(shape[1] * fineness)
        fit = _judged(replace(start, data=data, image=rough.point).on_grid(fine_shape, data.pixel / fineness), sky)
        data = data.with_noise(fit.data.noise)
        if best is None or best.cost - fit.cost > Score.MARGIN + _gain_to_grow(best) * data.count:
            best, needed, misses = fit, np.array(shape), 0
        elif best.is_within_calibration:
            best = min(best, fit, key=lambda one: one.cost) if _is_cramped(best) else best
            break
        elif (misses := misses + 1) >= Fields.PATIENCE and not (_is_cramped(best) or _has_halo(best)):
            break  # no light is missing, so what it does not fit is no matter of room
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
    """For each point."""
    return Fields.HALO_GAIN_PER_POINT if _has_halo(fit) else Fields.GAIN_PER_POINT


def _has_halo(fit: Fit) -> bool:
    """A bright background may well be light that a larger field would hold."""
    return any(one.flux > Fields.HALO and one.fitted for one in fit.model.all_of(Background))


def _is_cramped(fit: Fit) -> bool:
    """The source itself reaches the edge, and not only a haze."""
    edge = np.concatenate([fit.image[0], fit.image[-1], fit.image[:, 0], fit.image[:, -1]])
    return bool(edge.max() > Fields.EDGE_BRIGHTNESS * fit.image.max())


def _fits_well(fit: Fit) -> bool:
    return float(np.median(np.abs(fit.differences) / fit.data.terms.stated_errors)) < Fields.MEDIAN_RESIDUAL


def _judged(rough: Fit, sky: SkySettings) -> Fit:
    """A haze over the field would take up any total flux above 1, and noise with it. So that must gain much."""
    total = rough.data.visibilities(rough.coefficients)[1]
    model = replace(rough.model, free_flux=False)
    with_total = rough.with_model(replace(model, total=total, fits_total=True))
    if sky.background == "auto":
        others = (one.started_at(flux=one.flux * min(total, 1)) for one in model.others)
        model = model.with_others(
            *others, Background(**if_demanded(rough, sky, "index")).changed(flux=max(1 - total, 0))
        )
    fit = (with_total if sky.free_flux is True else rough.with_model(model)).refitted().with_tails().refitted()
    excess = total - 1 if sky.background == "auto" else abs(total - 1)
    if sky.free_flux == "auto" and excess > Fields.LEAST_FLUX and not _fits_well(fit):
        free = with_total.refitted().with_tails().refitted()
        gains = fit.cost - free.cost > Fields.TOTAL_GAIN_PER_POINT * fit.data.count
        return free if gains and free.model.total < Fields.MOST_TOTAL else fit
    return fit
