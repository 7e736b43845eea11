"""A fitted series as it is delivered: on one canvas, with each epoch's fit to its own points."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from distoi.imaging.canvas import Canvas, canvas_for
from distoi.imaging.epoch_findings import findings_in_epochs
from distoi.imaging.error_map import ErrorMap
from distoi.imaging.faults import Finding
from distoi.imaging.initial_model import InitialModel
from distoi.imaging.pipeline import JudgedImage, Recipe
from distoi.imaging.point_fit import PointFit
from distoi.imaging.samples import Samples
from distoi.imaging.shaped import on_grid_of
from distoi.imaging.sky_series import Changing, Epoch, SkySeries
from distoi.inference.epochs.final import estimates_by_epoch
from distoi.inference.epochs.of_components import PLACE
from distoi.inference.epochs.of_images import WithImage
from distoi.inference.epochs.orbits import QuotedOrbit
from distoi.inference.epochs.pool import Pool
from distoi.inference.epochs.series import Series
from distoi.inference.estimates import Estimate, quoting_order
from distoi.inference.fit import Fit
from distoi.inference.gaussian_process.laplace import Sample
from distoi.inference.gaussian_process.shapes import Limb
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.noise.noise_fit import NoiseFit, is_within_calibration
from distoi.inference.search.find_sky import FoundSky
from distoi.inference.unknowns import WHOLE
from distoi.methods.interface import Outcome, Result
from distoi.model.changing import ChangingSky
from distoi.model.sky import Sky
from distoi.oifits.epochs import Epochs
from distoi.rasters.alignment import best_offset, carried
from distoi.regularisation.tuning import Verdict
from distoi.support.randomness import Stream, generator


def steady_series(found: JudgedImage, epochs: Epochs) -> JudgedImage:
    """The one sky, for each epoch."""
    data, noise = found.data, found.initial.found.noise_fit if found.initial.found else None
    pool = Pool(Fit(data, found.result.image, None, lambda *_: None), epochs)
    fits = _fits(pool, found.points, differences := data.differences(data.coefficients(found.result.image)), noise)
    planes = found.whole, found.extended, found.error_map
    each = [Epoch(time, found.components, points, verdict, *planes) for time, points, verdict in fits]
    sky = ChangingSky.of([found.sky] * epochs.size, epochs.cuts, shown := pool.richest_first[0])
    return replace(found, series=SkySeries(sky, each, shown, [], None, [*findings_in_epochs(each)], differences))


def judged_series(
    initial: InitialModel,
    series: Series,
    orbit: QuotedOrbit | None,
    findings: list[Finding],
    recipe: Recipe,
    seed: int,
    shape: str = "none",
) -> JudgedImage:
    pool, shown = series.pool, series.pool.richest_first[0]
    estimates = _estimates(series, shape == Limb.name and bool(initial.found and initial.found.face))
    models = [_delivered(initial.data, one) for one in series.models]
    every = [*models[shown].components, *(part for one in models if one is not models[shown] for part in one.others)]
    canvas = canvas_for(replace(models[shown], components=every), initial.observations, initial.sky)
    data = initial.data.with_model(models[shown]).with_noise(series.noise)
    fit = Fit(data, models[shown].image.planes[0], pool.whole.layout, pool.whole.progress)
    errors = dict(zip(series.skies[0].unknowns.keys, np.linalg.norm(series.smoother.spreads[0], axis=1), strict=False))
    found = FoundSky(fit, fit, series.noise_fit, estimates[shown], errors.get((WHOLE, "total")))
    initial = replace(initial, data=data, canvas=canvas, found=found)

    middle, smearing = data.observations.middle_wavelength, initial.smearing
    sky = ChangingSky.of(
        [replace(one, wavelength=middle, smearing=smearing) for one in models], pool.epochs.cuts, shown
    )
    fwhm, each, samples = recipe.errors.fwhm(data.finest_fringe) / canvas.grid.pixel, list[Epoch](), None
    fits = _fits(pool, PointFit.of(initial, data, sky), series.sky_differences, series.noise_fit)
    for at, (time, points, verdict) in enumerate(fits):
        whole, extended = _planes(canvas, models[at])
        drawn = _samples(initial, series, at, recipe.errors.drawn, seed) if recipe.errors.drawn else None
        error_map, samples = ErrorMap.of(whole, drawn.whole, fwhm) if drawn else None, drawn if at == shown else samples
        each.append(Epoch(time, estimates[at], points, verdict, whole, extended, error_map))
    findings = [*findings, *findings_in_epochs(each)]
    delivered = SkySeries(
        sky, each, shown, [*_changing(series, len(estimates[0]))], orbit, findings, series.sky_differences
    )
    details: dict[str, float | str] = {"chosen_prior": shape, "chosen_weight": float(shape != "none")}
    result = Result(fit.image, series.chi2, series.steps, Outcome.of(series.converged), details)
    return JudgedImage(recipe, seed, initial, data, result, samples=samples, series=delivered)


def _changing(series: Series, quoted: int) -> Iterator[Changing]:
    """So many components are `quoted`, of which the first may be the disc of a face."""
    order = quoting_order(others := series.models[0].others)
    for one in series.changing:
        if one.at is None:
            yield Changing("image", one.name, float(series.prior.timescales[one.rows[0]]))
            continue
        for name in [PLACE] if one.name == PLACE else series.names_of(one):
            yield Changing(others[one.at].kind, name, 0.0, order.index(one.at) + quoted - len(others))


def _estimates(series: Series, is_face: bool) -> list[list[Estimate]]:
    """Where the image is the face of a star, its limb comes first."""
    found = estimates_by_epoch(series)
    for own, sky, values, spread in zip(found, series.skies, series.sky_values, series.smoother.spreads, strict=True):
        if is_face and isinstance(sky, WithImage):
            own.insert(0, sky.face(values, spread))
    return found


def _delivered(data: SkyLikelihood, model: Sky) -> Sky:
    if not model.has_image:
        return model
    moved = on_grid_of(data.with_model(replace(data.model, free_flux=False)), Sample(model, model.image.planes[0]))
    return moved.model.with_pixels(moved.image)


def _planes(canvas: Canvas, model: Sky) -> tuple[np.ndarray, np.ndarray]:
    """The whole sky, and that without the stars."""
    extended = canvas.diffuse(model) + model.image.flux * canvas.padded(model.image.planes[0])
    return model.total * (extended + canvas.compact(model)), model.total * extended


def _samples(initial: InitialModel, series: Series, at: int, count: int, seed: int) -> Samples:
    values, root = series.sky_values[at], series.smoother.spreads[at][: series.sky_values.shape[1]]
    whole, extended = np.empty((2, count, *initial.canvas.grid.shape), np.float32)
    for number in range(count):
        rng = generator(seed, Stream.SAMPLES, number, at)
        model = series.skies[at].model(values + root @ rng.standard_normal(root.shape[1]), rng)
        if not model.has_centre:  # then the data do not say where it is
            pixels = model.image.planes[0]
            offset = best_offset(pixels, series.models[at].image.planes[0])
            model = model.with_pixels(carried(pixels, pixels.shape, offset=offset))
        whole[number], extended[number] = _planes(initial.canvas, _delivered(initial.data, model))
    return Samples(whole, extended if series.models[at].has_extended_light else whole)


def _fits(
    pool: Pool, points: PointFit, differences: np.ndarray, noise: NoiseFit | None
) -> Sequence[tuple[float, PointFit, str]]:
    """Each epoch's time, its points, and its verdict."""
    found, floored = [], pool.data.with_error_floor()
    for at, own in enumerate(pool.points):
        part = points.of_epoch(pool.epochs, at)
        is_fair = max(part.chi2.values(), default=np.inf) <= Verdict.POOR_CHI2
        is_fair |= is_within_calibration(
            floored.part(own, floored.model), differences[own], noise.scales[own] if noise else 1
        )
        found.append((float(pool.times[at]), part, "good" if is_fair else "poor"))
    return found
