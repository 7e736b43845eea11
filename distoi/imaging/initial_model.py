"""All that is settled before a method runs: the points, the components, the noise and the field."""

import math
from dataclasses import dataclass, replace

import numpy as np

from distoi.imaging.canvas import Canvas, canvas_for
from distoi.imaging.field import given_grid, grid_for, widest_field
from distoi.imaging.self_calibration import rescaled, with_open_total
from distoi.inference.epochs.change import Change, change_in
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.search.choice import first_start
from distoi.inference.search.field_search import needed_field, search_fields
from distoi.inference.search.find_sky import FoundSky, find_sky
from distoi.inference.settings import SkySettings
from distoi.model.components import Star
from distoi.model.grid import Grid
from distoi.model.source import Source
from distoi.oifits.binning import Binned, binned, unbinned
from distoi.oifits.checks import Disagreement, disagreement
from distoi.oifits.exposures import families_of
from distoi.oifits.observations import Observations
from distoi.oifits.ordering import in_standard_order
from distoi.rasters.alignment import regridded
from distoi.regularisation.basin_search import coarsened
from distoi.regularisation.context import Context
from distoi.regularisation.tuning import FieldChoice

# Binning loses nothing out to this many fringes, which is the widest field that is chosen.
_BINNING_RADIUS = 30
# So often at most, the sky is sought again once unknown scales have been fitted to it.
_MOST_RESCALINGS = 2


@dataclass(frozen=True, eq=False)
class InitialModel:
    #: All the usable points, and the settings in force.
    observations: Observations
    sky: SkySettings
    #: Between instruments, and whether the lesser one was set aside for it.
    conflict: Disagreement | None
    is_conflict_settled: bool
    #: Its bins are those of all the usable points, with −1 for any that were left out.
    binned: Binned
    #: What a method fits.
    data: SkyLikelihood
    canvas: Canvas
    #: None where only the image was unknown.
    found: FoundSky | None
    #: A rival that changes with time, where it scores better.
    change: Change | None = None

    @property
    def distrusted(self) -> list[int]:
        """The instruments that were set aside."""
        return _distrusted(self.observations, self.conflict) if self.is_conflict_settled else []

    @property
    def start(self) -> np.ndarray | None:
        if self.found is None:
            return None
        return regridded(self.found.fit.image, self.data.shape, self.data.pixel / self.found.fit.data.pixel)

    @property
    def smearing(self) -> float:
        """The width of the files' channels over the stated one. The model's own is that of the bins."""
        stated, binned = (np.median(one.column("bandwidth")) for one in (self.observations, self.data.observations))
        own = self.data.model.smearing
        return own and math.sqrt(max(1 + (own**2 - 1) * (binned / stated if stated else 1) ** 2, 0))

    def with_shared_errors(self, data: SkyLikelihood) -> SkyLikelihood:
        """All that were found, of which a method's data lack some. An error map would be too sure without them."""
        return data.with_noise(replace(data.noise, shared=self.found.fit.data.noise.shared)) if self.found else data


def initial_model(
    observations: Observations, sky: SkySettings, context: Context, needs_pixels: bool = False
) -> InitialModel:
    """It does not depend on the seed, so that all the trials of one data set can be compared.

    With `needs_pixels`, all that is not a star must be in the image.
    """
    context = replace(context, seed=0)
    initial = self_calibrated(observations, sky, context, needs_pixels)
    return replace(initial, change=change_in(initial.found.winner, initial.sky, context)) if initial.found else initial


def self_calibrated(
    observations: Observations, sky: SkySettings, context: Context, needs_pixels: bool = False
) -> InitialModel:
    """With any unknown scales of its observations fitted to one sky."""
    initial = searched(prepared(observations, sky), context, needs_pixels)
    for _ in range(_MOST_RESCALINGS):
        if not (initial.found and (scaled := rescaled(initial.observations, initial.binned, initial.found.winner))):
            break
        initial = searched(prepared(scaled, sky), context, needs_pixels)
    return initial


def prepared(observations: Observations, sky: SkySettings) -> InitialModel:
    """Only its points are settled. Its data have the widest field that an image may take, in coarse pixels."""
    observations, sky = in_standard_order(observations), with_open_total(sky, observations)
    grid, conflict = given_grid(observations, sky), disagreement(observations)
    distrusted = _distrusted(observations, conflict) if sky.robust else []
    points = _binned(observations, distrusted, _radius(observations, sky, grid) if sky.binning else None)
    used = points.observations
    widest = Grid(*coarsened(grid.shape, grid.pixel, used.scales[0])) if grid else widest_field(used)
    data = sky.likelihood(used, widest)
    return InitialModel(observations, sky, conflict, bool(distrusted), points, data, Canvas(widest), None)


def searched(blank: InitialModel, context: Context, needs_pixels: bool = False) -> InitialModel:
    """From a `prepared` one, with all the data taken as one sky."""
    observations, sky, used, found = blank.observations, blank.sky, blank.data.observations, None
    grid = given_grid(observations, sky)
    if not sky.has_unknowns:
        if not grid:
            rough = search_fields(first_start(blank.data, sky, context), sky, context)
            grid = grid_for(needed_field(rough), used, sky)
        data = sky.likelihood(used, grid)
    else:
        found = find_sky(blank.data, sky, context, needs_pixels)
        data = found.fit.data
        if data.model.has_image:
            least = FieldChoice.SMALLEST_SIDE_WITH_STAR if data.model.all_of(Star) else FieldChoice.SMALLEST_SIDE
            grid = grid or grid_for(needed_field(found.fit), observations, sky, least)
            data = data.on_grid(grid.shape, grid.pixel)
            data = data.with_noise(found.noise_fit.counted_once(data.noise)) if found.noise_fit else data
    return replace(blank, data=data, canvas=canvas_for(data.model, observations, sky), found=found)


def trusted(initial: InitialModel) -> Observations:
    """Every point but those of an instrument that was set aside, unbinned."""
    points = _binned(initial.observations, initial.distrusted, None).observations
    return points.with_further(lambda own: own[~np.isin(own["instrument"], initial.distrusted)])


def all_kept(initial: InitialModel) -> InitialModel:
    """For data that are just the `trusted` points."""
    return replace(initial, binned=_binned(initial.observations, initial.distrusted, None))


def _distrusted(observations: Observations, conflict: Disagreement | None) -> list[int]:
    """Of two different instruments that disagree, the one with fewer points, such as a fringe tracker."""
    families = families_of(observations)
    if conflict is None or families[conflict.lesser] == families[conflict.greater]:
        return []
    return [at for at, family in enumerate(families) if family == families[conflict.lesser]]


def _radius(observations: Observations, sky: SkySettings, grid: Grid | None) -> float:
    given = [_reach(one) for one in sky.given_parts(0) if isinstance(one, Source)] + (
        [max(grid.shape) * grid.pixel / 2] if grid else []
    )
    return max([_BINNING_RADIUS * observations.scales[0], *given])


def _reach(source: Source) -> float:
    """How far from the centre the user allows it to be, as far as they say."""
    ends = np.abs([[source.values[name], *source.parameters[name].bounds] for name in ("east", "north")])
    return float(np.hypot(*np.nan_to_num(ends, posinf=0).max(axis=1)))


def _binned(observations: Observations, distrusted: list[int], radius: float | None) -> Binned:
    masks = [np.isin(points["instrument"], distrusted) for points in (observations.vis2, observations.t3)]
    kept = replace(observations.without("distrusted", *masks), middle=observations.middle_wavelength)
    points = unbinned(kept) if radius is None else binned(kept, radius)
    bins = [np.full(len(mask), -1) for mask in masks]
    bins[0][~masks[0]], bins[1][~masks[1]] = points.vis2_bins, points.t3_bins
    return Binned(points.observations, *bins)
