"""The smallest field in which a coarse image fits about as well as in any."""

from dataclasses import replace

import numpy as np
import scipy.ndimage

from distoi.inference.fit import Fit
from distoi.inference.search.moves import if_demanded
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Fields
from distoi.model.components import Background
from distoi.model.grid import Grid
from distoi.regularisation.basin_search import better_way_round, field_shapes, in_next_field
from distoi.regularisation.context import Context
from distoi.regularisation.tuning import Search, Verdict


def search_fields(start: Fit, sky: SkySettings, context: Context) -> Fit:
    """`start` has the widest field, and components that stay as they are while each field is searched."""
    data, rough, best, misses = start.data, None, None, 0
    has_loose_flux = bool(sky.free_flux) or sky.background == "auto"
    for shape in field_shapes(data.shape):
        data = data.with_model(replace(data.model.on_grid(Grid(shape, data.pixel)), free_flux=has_loose_flux))
        rough = better_way_round(data, in_next_field(data, rough, Search.RESTARTS, context), context)
        fineness = float(np.clip(Fields.FINE_SIDE / max(shape), 1, 2))
        fine_shape = round(shape[0] * fineness), round(shape[1] * fineness)
        fit = _judged(replace(start, data=data, image=rough.point).on_grid(fine_shape, data.pixel / fineness), sky)
        # In too small a field the shortest baselines look faulty, and a larger one must still answer to them.
        data = data.with_noise((start if _lacks_room(fit) else fit).data.noise)
        if best is None or (fit.cost + fit.haze_margin < best.cost and not _imitates_colour(fit, best)):
            best, misses = fit, 0
        # A poor fit, or light that the field lacks, earns one more try. The two together earn all.
        elif (misses := misses + 1) > (doubts := _lacks_room(best) + (not best.is_within_calibration)) and doubts < 2:
            break
    assert best
    grid, widest = best.model.grid, np.array(start.data.shape) * start.data.pixel
    width = max(Fields.MARGIN * grid.pixel * max(grid.shape), field_for(best.image, grid, data.finest_fringe))
    rows, columns = (np.minimum(width, widest) if sky.chooses_field else widest) / grid.pixel
    return best.on_grid((round(rows), round(columns)), grid.pixel)


def with_room_for_faint_light(fit: Fit, widest: float) -> Fit | None:
    """Light too faint to show above the error floor may still spoil the fit to the stated ones, which `fit` has."""
    side = min(round(Search.GROWTH**2 * fit.data.shape[0]), round(widest / fit.data.pixel))
    if side <= fit.data.shape[0] or fit.chi2 < Verdict.FAIR_CHI2 * fit.data.count:
        return None
    same, wider = fit.refitted(), fit.on_grid((side, side), fit.data.pixel).refitted()
    is_better = wider.chi2 + wider.penalty < Search.CLEAR_GAIN * (same.chi2 + same.penalty)
    return wider if is_better and not _imitates_colour(wider, same) else None


def needed_field(fit: Fit) -> float:
    """The width in mas for an image like this one."""
    grid = fit.model.grid
    centre = grid.centre_of_light(fit.image) * (not fit.model.has_centre)  # in a binary, far from the pair's middle
    return max(grid.pixel * max(grid.shape), field_for(fit.image, grid, fit.data.finest_fringe, *centre))


def field_for(image: np.ndarray, grid: Grid, fringe: float, east: float = 0, north: float = 0) -> float:
    """The width in mas, about this centre, that holds its bright parts with room to spare."""
    light, (down, across) = scipy.ndimage.gaussian_filter(image, 1), grid.offsets
    is_lit = light > Fields.LIT_SHARE * light.max()
    reach = np.maximum(np.abs(down - north)[:, None], np.abs(across - east))[is_lit].max()
    return float(Fields.RADII * (reach + fringe))


def _imitates_colour(wider: Fit, fit: Fit) -> bool:
    """Far light ripples a row as a change with wavelength does. If it were real, it would remove most of the ripple.

    Each wider field took a quarter off R Car's, until a haze ten times as wide as the star hid its colour.
    """
    if not (fit.noise_fit and wider.noise_fit) or _lacks_room(fit):
        return False
    colour = fit.noise_fit.colour
    return colour >= max(fit.noise_fit.calibration, Verdict.GOOD_CALIBRATION) and wider.noise_fit.colour > colour / 2


def _lacks_room(fit: Fit) -> bool:
    """Light is at the edge, or in a background."""
    outside = sum(one.flux for one in fit.model.all_of(Background) if one.fitted)
    return bool(outside + 1 - fit.image[1:-1, 1:-1].sum() > Fields.EDGE_FLUX)


def _judged(rough: Fit, sky: SkySettings) -> Fit:
    """Its loose flux becomes a background, or a total above 1 where that pays."""
    total = rough.data.visibilities(rough.coefficients)[1]
    model = replace(rough.model, free_flux=False)
    free = replace(model, total=total, fits_total=True)
    if sky.background == "auto":
        others = (one.started_at(flux=one.flux * min(total, 1)) for one in model.others)
        background = Background(**if_demanded(rough, sky, "index")).changed(flux=max(1 - total, 0))
        model = model.with_others(*others, background)
    fit = rough.with_model(free if sky.free_flux is True else model).refitted().with_tails().refitted()
    if sky.free_flux != "auto" or fit.stated_chi2 < 1 or (total < 1 and sky.background == "auto"):
        return fit
    rival = rough.with_model(free).refitted().with_tails().refitted()
    return rival if rival.cost + fit.haze_margin < fit.cost and rival.model.total < Fields.MOST_TOTAL else fit
