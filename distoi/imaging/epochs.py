"""From observations to a judged sky for each epoch."""

from collections.abc import Callable
from dataclasses import replace

from distoi.imaging.epoch_findings import findings_in_motion, findings_in_shape
from distoi.imaging.epoch_skies import judged_series, steady_series
from distoi.imaging.initial_model import InitialModel, prepared, searched, self_calibrated
from distoi.imaging.pipeline import JudgedImage, Recipe, image_on
from distoi.imaging.shaped import fitted_shapes
from distoi.inference.epochs.change import change_in, find_change, rivals_from
from distoi.inference.epochs.final import with_own_errors, without_faults
from distoi.inference.epochs.following import Followed, skies_of_single_epochs
from distoi.inference.epochs.motion import Motion, motion_in
from distoi.inference.epochs.of_components import BRIGHTNESS, keys_of
from distoi.inference.epochs.of_images import series_of_images
from distoi.inference.epochs.orbits import Orbit, quoted, with_measured_places
from distoi.inference.epochs.pool import Pool
from distoi.inference.epochs.series import Series, with_best_priors
from distoi.inference.epochs.tuning import Changes
from distoi.inference.gaussian_process.tuning import Fits
from distoi.inference.search.choice import first_start
from distoi.oifits.epochs import Epochs
from distoi.oifits.observations import Observations
from distoi.regularisation.basin_search import rough_image
from distoi.regularisation.context import Context
from distoi.regularisation.tuning import Search
from distoi.support.errors import InputError
from distoi.support.wording import counted

Announce = Callable[[str], None]


def image_epochs(
    observations: Observations, recipe: Recipe, context: Context, announce: Announce = lambda text: None
) -> JudgedImage:
    """`announce` hears of each step as it begins."""
    Epochs.of(observations, recipe.epochs.grouping)  # for its refusals, before any work
    if observations.vis2["gain"].any():
        observations = self_calibrated(observations, recipe.sky_in_force, replace(context, seed=0)).observations
    sky = (blank := prepared(observations, recipe.sky_in_force)).sky
    epochs, fixed = Epochs.of(blank.data.observations, recipe.epochs.grouping), replace(context, seed=0)
    pool, rivals, motion = Pool(first_start(blank.data, sky, fixed), epochs), list[Followed](), None
    if epochs.size > 1:
        announce(f"Following the sky through {counted(epochs.size, 'epoch')}")
        rivals = rivals_from(pool, skies_of_single_epochs(pool, sky, fixed, Changes.HALVINGS), sky, Changes.HALVINGS)
    if rivals and rivals[0].series.changing:
        motion = motion_in(rivals[0], pool, sky)
        # An image of all the data is dear, and none could do better than seven numbers that explain every epoch.
        if motion.orbit and motion.orbit.is_closed and motion.orbit.series.is_within_calibration:
            return _of_components(blank, motion, recipe, context)

    announce("Looking for one sky that suits them all")
    initial = searched(blank, fixed)
    assert initial.found
    winner = initial.found.winner
    if epochs.size == 1:
        initial = replace(initial, change=change_in(winner, sky, fixed))
        return steady_series(image_on(initial, recipe, context, announce), epochs)
    change = find_change(winner, epochs, sky, fixed, rivals)
    # About a sky that fits poorly, the test for a change of brightness can miss a great one.
    is_poor = not (change.series if change else winner).is_within_calibration
    is_of_image = change and (
        change.series.models[0].has_image or BRIGHTNESS in {one.name for one in change.series.changing}
    )
    if is_of_image or (is_poor and sky.extended):
        announce(f"Imaging {counted(epochs.size, 'epoch')} together")
        imaged = _of_images(blank, initial, epochs, change and change.series, recipe, context)
        if is_of_image and not imaged:
            raise InputError(
                f"{blank.observations.source}: images by epoch need a field from 4 pixels to "
                f"{Fits.LARGEST_SIDE // Search.PIXELS_PER_FRINGE} fringes wide. Change --size or --fov."
            )
        if imaged and (is_of_image or (imaged[0].changing and imaged[0].is_within_calibration)):
            series, start, shape = imaged
            return judged_series(start, series, None, [*findings_in_shape(sky, shape)], recipe, context.seed, shape)
    if not change:
        return steady_series(image_on(initial, recipe, context, announce), epochs)
    if not (motion and change.series is rivals[0].series):
        motion = motion_in(change.found, pool, sky)
    return _of_components(blank, motion, recipe, context)


def _of_components(blank: InitialModel, motion: Motion, recipe: Recipe, context: Context) -> JudgedImage:
    found, orbit, _ = motion
    pool = replace(found.series.pool, whole=replace(found.series.pool.whole, data=blank.data))
    if not orbit:
        series, elements = with_own_errors(found.series, pool), None
    else:
        series = with_measured_places(orbit := Orbit(with_own_errors(orbit.series, pool), orbit.rivals))
        elements = own if orbit.is_closed and (own := quoted(orbit, series)).is_determined else None
    return judged_series(blank, series, elements, [*findings_in_motion(motion, bool(elements))], recipe, context.seed)


def _of_images(
    blank: InitialModel, pooled: InitialModel, epochs: Epochs, change: Series | None, recipe: Recipe, context: Context
) -> tuple[Series, InitialModel, str] | None:
    """With the model that it started from, and its shape. None where the field is too wide or too small for one.

    It starts from the image of all the data, which a great change spoils, and from that of the richest epoch alone.
    """
    sky, fixed = blank.sky.model_copy(update={"extended": True}), replace(context, seed=0)
    whole = replace(first_start(blank.data, sky, fixed), data=blank.data.with_error_floor(Fits.ERROR_FLOOR))
    pool = Pool(whole, epochs, is_wary=False)
    richest = blank.data.part(pool.points[pool.richest_first[0]], blank.data.model)
    starts = [pooled if pooled.data.model.has_image else searched(replace(blank, sky=sky), fixed)]
    starts.append(searched(replace(blank, sky=sky, data=richest), fixed))
    found, moving = (
        list[tuple[Series, InitialModel, str]](),
        keys_of(change) if change and change.models[0].has_image else set(),
    )
    for start in starts:
        rough = rough_image(start.data, dict(recipe.options)["restarts"], replace(context, start=start.start))
        if ensemble := fitted_shapes(start, start.data, rough.point, context):
            models = change.models if change and moving else [replace(start.data.model, free_flux=False)] * epochs.size
            found.append((series_of_images(pool, models, moving, ensemble.best), start, ensemble.best.name))
    if not found:
        return None
    series, start, shape = min(found, key=lambda one: one[0].score)
    initial = replace(blank, data=blank.data.with_model(start.data.model), found=start.found)
    return without_faults(with_best_priors(series)[0]), initial, shape
