"""Laying a fitted cube on the canvas, with its components, its errors and its findings."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from distoi.imaging.canvas import Canvas, canvas_for
from distoi.imaging.cube_findings import findings_in_cube, findings_in_spectrum
from distoi.imaging.cube_start import Start
from distoi.imaging.faults import Finding
from distoi.imaging.initial_model import InitialModel, all_kept
from distoi.imaging.pipeline import JudgedImage, Recipe
from distoi.imaging.point_fit import PointFit, Series
from distoi.imaging.samples import Samples
from distoi.imaging.sky_cube import Layers, SkyCube, errors_from
from distoi.inference.cubes.data import CubeData
from distoi.inference.cubes.fit import Fitted
from distoi.inference.cubes.operator import CubeOperator, Light
from distoi.inference.cubes.total_spectrum import TotalSpectrum
from distoi.inference.search.find_sky import FoundSky
from distoi.inference.unknowns import Unknowns
from distoi.methods.interface import Outcome, Result
from distoi.model.components import Star
from distoi.model.sky import Sky
from distoi.rasters.alignment import best_offset, carried
from distoi.support.randomness import Stream, generator


def grey_cube(
    sky: JudgedImage,
    wavelengths: np.ndarray,
    knots: np.ndarray,
    measured: TotalSpectrum | None,
    findings: list[Finding],
) -> SkyCube:
    """Only the components' own colours tell its planes apart."""
    model, canvas, total = sky.data.model, sky.initial.canvas, sky.points.total_flux
    shares = model.shares(wavelengths / sky.initial.observations.middle_wavelength).T
    of_image = (1 - shares.sum(axis=1, keepdims=True)) / (model.image_flux or np.inf)
    extended, compact = Layers(sky.extended[None], of_image), Layers(_unit_parts(canvas, model), total * shares)
    errors = None
    if sky.samples:
        of_stars = compact.weights @ compact.images.sum(axis=(1, 2)) / (sky.compact.sum() or 1)
        weights = np.column_stack([of_stars if model.is_bare else of_image, of_stars])
        pairs = zip(sky.samples.shown, sky.samples.whole, strict=True)
        draws = (Layers(np.array([shown, whole - shown]), weights) for shown, whole in pairs)
        errors = errors_from(extended.plus(compact), draws, sky.resolution / canvas.grid.pixel)
    totals = np.ones(len(wavelengths))
    if measured and measured.is_the_sources:
        totals = np.interp(wavelengths, measured.wavelengths, measured.values)
    return SkyCube(
        wavelengths, np.isin(wavelengths, knots), totals, measured, extended, compact, shares, errors, findings
    )


def _unit_parts(canvas: Canvas, model: Sky) -> np.ndarray:
    """[component, row, column]. One that is not drawn is dark."""
    planes = [canvas.compact(replace(model, others=(replace(one, flux=1),))) for one in model.others]
    return np.reshape(planes, (-1, *canvas.grid.shape))


def judged_cube(
    start: Start,
    fit: Fitted,
    draws: list[Light],
    wavelengths: np.ndarray,
    recipe: Recipe,
    seed: int,
    findings: list[Finding],
) -> JudgedImage:
    """Its image is the plane at the middle of the band."""
    data, operator, light = fit.model.data, fit.model.operator, fit.model.light(fit.point)
    middle = np.array([start.initial.observations.middle_wavelength])
    of_planes, (of_parts,), _ = operator.shares(light, middle)
    pairs = zip(start.model.others, of_parts.tolist(), strict=True)
    others = (replace(one, flux=share) if "flux" in one.fitted else one for one, share in pairs)
    sky = data.sky.with_model(model := replace(start.model, others=tuple(others)))
    image = np.tensordot(of_planes[0], light.planes, 1)
    image /= image.sum() or 1
    canvas = canvas_for(model, start.initial.observations, start.initial.sky)
    found = start.initial.found and replace(start.initial.found, noise_fit=fit.noise_fit)
    initial = all_kept(replace(start.initial, data=sky, canvas=canvas, found=found))

    def layers(own: Light, parts: np.ndarray, at: np.ndarray) -> tuple[Layers, Layers]:
        shares = operator.shares(own, at)
        planes = [np.zeros(canvas.grid.shape) if model.is_bare else canvas.padded(plane) for plane in own.planes]
        return Layers(np.array(planes), model.total * shares.of_planes), Layers(parts, model.total * shares.of_parts)

    draws = draws if model.has_centre else [_moved_onto(one, light) for one in draws]
    stars = (_reshaped(model, found, generator(seed, Stream.SAMPLES, number, 1)) for number in range(len(draws)))
    drawn = [(one, _unit_parts(canvas, own)) for one, own in zip(draws, stars, strict=True)]
    samples = _samples((layers(*one, middle) for one in drawn), model.is_bare) if draws else None
    fwhm = recipe.errors.fwhm(sky.finest_fringe) / canvas.grid.pixel
    extended, compact = layers(light, _unit_parts(canvas, model), wavelengths)
    errors = errors_from(extended.plus(compact), (Layers.plus(*layers(*one, wavelengths)) for one in drawn), fwhm)
    _, shares, totals = operator.shares(light, wavelengths)
    totals /= np.median(totals)
    findings = findings + findings_in_spectrum(data.total, wavelengths, totals)
    totals = data.total.matched(wavelengths, totals) if data.total and data.total.is_the_sources else totals
    points = _point_fit(initial, fit)
    findings = [*findings, *findings_in_cube(initial, data, image, fit.visibilities, points, recipe)]
    is_fitted = np.isin(wavelengths, operator.knots)
    cube = SkyCube(
        wavelengths,
        is_fitted,
        totals,
        data.total,
        extended,
        compact,
        shares,
        errors,
        findings,
        fit.penalty.tie,
        points,
    )
    details: dict[str, float | str] = {"chosen_prior": "none", "chosen_weight": 0.0, "prior_value": 0.0}
    if not model.is_bare:
        prior, weight = fit.penalty.prior, fit.penalty.weight
        details = {"chosen_prior": prior, "chosen_weight": weight, "prior_value": fit.model.prior(prior)(image)[0]}
    details |= {"validation": fit.validation, "chosen_tie": fit.penalty.tie}
    result = Result(image, fit.objective, fit.iterations, Outcome.CONVERGED, details)
    return JudgedImage(recipe, seed, initial, sky, result, samples=samples, cube=cube)


def _reshaped(model: Sky, found: FoundSky | None, rng: np.random.Generator) -> Sky:
    """With other sizes and places that the grey sky allows its components, since a cube's fit holds those still."""
    if not found:
        return model
    varied = Unknowns(found.fit.data).drawn(found.spread, rng)
    others = []
    for part, other in zip(model.others, varied.others, strict=True):
        changes = {name: getattr(other, name) for name in part.fitted - {"flux", "index"}}
        if isinstance(part, Star) and found.hidden_diameter:
            changes["diameter"] = rng.uniform(0, found.hidden_diameter)
        others.append(replace(part, **changes))
    return replace(model, others=tuple(others))


def _moved_onto(light: Light, reference: Light) -> Light:
    """All its planes together, since nothing fixes where the cube lies."""
    offset = best_offset(light.planes.sum(axis=0), reference.planes.sum(axis=0))
    return light._replace(planes=np.array([one.sum() * carried(one, one.shape, 1, offset) for one in light.planes]))


def _samples(draws: Iterable[tuple[Layers, Layers]], is_bare: bool) -> Samples:
    extended, compact = np.array([[part.planes()[0] for part in pair] for pair in draws]).swapaxes(0, 1)
    return Samples(extended + compact, compact if is_bare else extended)


def _point_fit(initial: InitialModel, fitted: Fitted) -> PointFit:
    """Of every usable point, which may be more than were fitted."""
    data, visibilities = fitted.model.data, fitted.visibilities
    every, is_trusted = data, np.ones(len(data.phases), bool)
    if initial.is_conflict_settled:
        every = CubeData.of(initial.observations, data.sky.model, initial.sky.t3amp, data.channels)
        visibilities = (
            CubeOperator(every.sky, fitted.model.operator.knots).seen(fitted.model.light(fitted.point)).visibilities
        )
        is_trusted = np.isin(every.phases.points["instrument"], data.phases.points["instrument"])
    phases = every.phases
    fit = PointFit.at(initial, data.sky, every.sky.terms, visibilities, data.sky.model.total)
    if not len(phases):
        return fit
    is_used = is_trusted.copy()
    is_used[is_trusted] = np.isfinite(data.phases.noise.errors)
    phases = phases.with_noise(
        replace(phases.noise, errors=np.where(is_used | ~is_trusted, phases.stated_errors, np.inf))
    )
    points, differences = phases.points, np.degrees(phases.differences(visibilities))
    series = Series(points, points["value"], points["error"], points["value"] + differences, is_used)
    return replace(fit, series=fit.series | {"visphi": series})
