"""The grey sky that a cube starts from, and the data and the grid that it is fitted on."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distoi.imaging.field import given_grid, grid_for
from distoi.imaging.initial_model import InitialModel, initial_model
from distoi.inference.cubes.channels import spectra_of
from distoi.inference.cubes.tuning import Channels, Fields
from distoi.inference.estimates import Limits
from distoi.inference.search.field_search import field_for
from distoi.inference.settings import SkySettings
from distoi.model.component import Component
from distoi.model.components import Companion
from distoi.model.grid import Grid
from distoi.model.sky import Sky
from distoi.model.source import Source
from distoi.oifits.channels import nearest
from distoi.oifits.observations import Observations
from distoi.rasters.alignment import regridded
from distoi.regularisation.basin_search import rough_image
from distoi.regularisation.context import Context
from distoi.regularisation.tuning import FieldChoice, Search


class Start(NamedTuple):
    initial: InitialModel
    model: Sky
    image: np.ndarray
    #: The first and the last wavelength that it was found in, if not in all.
    stretch: tuple[float, float] | None = None


def grey_starts(observations: Observations, channels: np.ndarray, sky: SkySettings, context: Context) -> list[Start]:
    """From all the channels. If no grey sky fits those, also from the quietest of them."""
    whole = _start_on(initial_model(observations, sky, context, needs_pixels=True), context)
    return [whole] if _grey_chi2(whole) < Channels.GREY_CHI2 else _with_quiet_start(whole, channels, sky, context)


def without_star(starts: list[Start], channels: np.ndarray, context: Context) -> list[Start]:
    """With the star's light in the image. A grey sky of all the channels that did not fit them is not sought again.

    Where the data needed no companion, none is sought: three faint ones stood in for the sharpness of HD 58647.
    """
    initial, found = starts[0].initial, starts[-1].initial.found
    is_single = initial.sky.companions == "auto" and not starts[-1].model.all_of(Companion)
    sky = initial.sky.model_copy(update={"star_flux": 0.0} | ({"companions": 0} if is_single else {}))
    if not (starts[-1].stretch and (again := _with_quiet_start(starts[0], channels, sky, context))[-1].stretch):
        again = grey_starts(initial.observations, channels, sky, context)
    return [_with_limits(one, found.limits) for one in again] if is_single and found else again


def _with_limits(start: Start, limits: Limits | None) -> Start:
    found = start.initial.found and replace(start.initial.found, limits=limits)
    return start._replace(initial=replace(start.initial, found=found))


def _with_quiet_start(whole: Start, channels: np.ndarray, sky: SkySettings, context: Context) -> list[Start]:
    observations = whole.initial.observations
    quiet, data = spectra_of(observations, channels).quietest(), whole.initial.data
    masks = [
        ~np.isin(nearest(channels, one["wavelength"]), np.r_[quiet]) for one in (observations.vis2, observations.t3)
    ]
    part = replace(observations.without("colour", *masks), middle=observations.middle_wavelength)
    if not (masks[0].any() and len(part.vis2)):
        return [whole]
    initial = initial_model(part, sky, context, needs_pixels=True)
    own, stretch = _start_on(initial, context), channels[quiet][[0, -1]]
    colour = stretch.mean() / data.observations.middle_wavelength
    others = (_without_colour(one, colour) for one in own.model.others)
    initial = replace(
        initial,
        observations=observations,
        conflict=whole.initial.conflict,
        is_conflict_settled=whole.initial.is_conflict_settled,
    )
    return [whole, Start(initial, own.model.with_others(*others), own.image, (stretch[0], stretch[1]))]


def _grey_chi2(start: Start) -> float:
    if not start.initial.found:
        data, image = start.initial.data.with_model(start.model), start.image
    else:
        data, image = start.initial.found.fit.data, start.initial.found.fit.image
    return float(
        np.mean((data.differences(data.coefficients(image)) / data.with_error_floor().terms.stated_errors) ** 2)
    )


def _without_colour(part: Component, colour: float) -> Component:
    """A narrow stretch says nothing of the spectrum outside it."""
    return part.changed(flux=min(part.flux * colour**part.index, 0.99), index=0) if "index" in part.fitted else part


def _start_on(initial: InitialModel, context: Context) -> Start:
    data = initial.data
    if not data.model.has_image:
        return Start(initial, data.model, np.full(data.shape, 1 / np.prod(data.shape)))
    image = initial.start if initial.found else rough_image(data, Search.RESTARTS, context).point
    assert image is not None
    total = data.model.total * data.visibilities(data.coefficients(image))[1]
    model = replace(data.model, free_flux=False, total=total, fits_total=data.model.fits_total or data.model.free_flux)
    if not initial.sky.chooses_field:
        return Start(initial, model, image)
    grid = _grid(Fields.MARGIN * max(data.shape) * data.pixel, initial)
    return Start(initial, model.on_grid(grid), regridded(image, grid.shape, grid.pixel / data.pixel))


def has_wide_grey_star(start: Start) -> bool:
    """Beside an image. Its face could not change with wavelength, so the image is better off holding it."""
    sky, (_, star) = start.initial.sky, start.model.star
    if star is None or not start.model.has_image or (sky.star_flux, sky.star_diameter) != ("auto", "auto"):
        return False
    is_wide = "diameter" in star.fitted and star.diameter > Fields.WIDE_STAR * start.initial.observations.scales[0]
    return is_wide and "index" not in star.fitted


def narrower(start: Start, image: np.ndarray) -> Start | None:
    """On a field that just holds this image of it, if that is far smaller. A grey sky needs room to mimic colours."""
    if not start.model.has_image or not start.initial.sky.chooses_field:
        return None
    old, fringe = start.model.grid, start.initial.observations.scales[0]
    width = _width(old)
    # A star that the old field showed stays in the cube.
    of_stars = (2 * max(abs(one.east), abs(one.north)) + one.extent + fringe for one in start.model.all_of(Source))
    held = (one for one in of_stars if one < FieldChoice.MOST_WIDENING * width)
    if (fov := Fields.MARGIN * max([field_for(image, old, fringe), *held])) > Fields.FAR_SMALLER * width:
        return None
    grid = _grid(fov, start.initial)
    image = regridded(image, grid.shape, grid.pixel / old.pixel)
    return start._replace(model=start.model.on_grid(grid), image=image)


def most_knots(start: Start) -> int:
    """Where the pixels are ours to choose, a wide field gets fewer, so that the fit takes minutes."""
    if not _chooses_pixels(start):
        return Channels.MOST_KNOTS
    return int(np.clip(Fields.MOST_PIXELS / _fewest_pixels(start) ** 2, Fields.ALWAYS_KNOTS, Channels.MOST_KNOTS))


def coarser(start: Start, knots: int) -> Start:
    """With larger pixels, if so many planes would otherwise have too many."""
    grid, side = start.model.grid, 2 * int(max(_fewest_pixels(start), (Fields.MOST_PIXELS / knots) ** 0.5) / 2)
    if not _chooses_pixels(start) or side >= grid.shape[0]:
        return start
    model = start.model.on_grid(Grid((side, side), grid.pixel * grid.shape[0] / side))
    return start._replace(model=model, image=regridded(start.image, (side, side), grid.shape[0] / side))


def _chooses_pixels(start: Start) -> bool:
    return (start.initial.sky.size, start.initial.sky.pixel) == ("auto", "auto") and start.model.has_image


def _fewest_pixels(start: Start) -> float:
    grid = start.model.grid
    return Fields.PER_FRINGE * grid.shape[0] * grid.pixel / start.initial.observations.scales[0]


def with_faint_light(start: Start, fringes: float) -> Start | None:
    """With room for light that is in a line alone, out to so many fringes past the star. None if it has that room."""
    initial, model, star = start.initial, start.model, start.model.star[1]
    diameter = star.diameter if star else 0
    radius = diameter / 2 + fringes * initial.observations.scales[0]
    grid = given_grid(initial.observations, initial.sky) or _grid(2 * max(radius, diameter), initial)
    if not initial.sky.extended or (model.has_image and _width(grid) <= _width(model.grid)):
        return None
    north, east = grid.offsets
    image = (glow := np.exp(-2 * (north[:, None] ** 2 + east**2) / radius**2)) * Fields.FAINT / glow.sum()
    if model.has_image:
        image += model.image.flux * regridded(start.image, grid.shape, grid.pixel / model.grid.pixel)
    others = (one.changed(flux=one.flux * (1 - Fields.FAINT * ("flux" in one.fitted))) for one in model.others)
    return start._replace(model=model.on_grid(grid).with_others(*others), image=image / image.sum())


def _width(grid: Grid) -> float:
    return grid.pixel * max(grid.shape)


def _grid(fov: float, initial: InitialModel) -> Grid:
    return grid_for(fov, initial.observations, initial.sky)
