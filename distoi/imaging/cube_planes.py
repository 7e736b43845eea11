"""Laying a fitted cube on the canvas, with its components, its errors and its findings."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from distoi.imaging.canvas import Canvas, canvas_for
from distoi.imaging.cube_findings import findings_in_cube, findings_in_line, findings_in_spectrum
from distoi.imaging.cube_start import Start
from distoi.imaging.faults import Finding
from distoi.imaging.initial_model import all_kept
from distoi.imaging.pipeline import JudgedImage, Recipe
from distoi.imaging.point_fit import PointFit
from distoi.imaging.samples import Samples
from distoi.imaging.sky_cube import Layers, SkyCube, errors_from
from distoi.inference.cubes.fit import Fitted
from distoi.inference.cubes.lines import Line
from distoi.inference.cubes.operator import Light
from distoi.inference.cubes.total_spectrum import TotalSpectrum
from distoi.inference.search.find_sky import FoundSky
from distoi.inference.unknowns import Unknowns
from distoi.methods.interface import Outcome, Result
from distoi.model.components import Disc, Star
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
    of_image = (1 - shares.sum(axis=1, keepdims=True)) / (model.image.flux or np.inf)
    extended, compact = Layers(sky.pixels[None], of_image), Layers(_unit_parts(canvas, model), total * shares)
    errors = None
    if sky.samples:
        lights, is_star = compact.weights * compact.images.sum(axis=(1, 2)), _are_stars(model)
        of_stars = lights @ is_star / (sky.compact.sum() or 1)
        of_rest = (lights @ ~is_star + sky.pixels.sum() * of_image[:, 0]) / (sky.extended.sum() or 1)
        weights = np.column_stack([of_rest if model.has_extended_light else of_stars, of_stars])
        pairs = zip(sky.samples.shown, sky.samples.whole, strict=True)
        draws = (Layers(np.array([shown, whole - shown]), weights) for shown, whole in pairs)
        errors = errors_from(extended.plus(compact), draws, sky.resolution / canvas.grid.pixel)
    totals = np.ones(len(wavelengths))
    if measured and measured.is_the_sources:
        totals = measured.matched(wavelengths, totals, is_grey=True)[0]
    line = Line.strongest(wavelengths, totals, sky.recipe.line)
    findings = [*findings, *findings_in_line(line, sky.recipe.line, measured, is_inferred=False)]
    return SkyCube(
        wavelengths, np.isin(wavelengths, knots), totals, measured, line, extended, compact, shares, errors, findings
    )


def _unit_parts(canvas: Canvas, model: Sky) -> np.ndarray:
    """[component, row, column]. One that is not drawn is dark."""
    planes = [canvas.drawn([one.changed(flux=1)]) for one in model.others]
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
    others = (one.changed(flux=share) if "flux" in one.fitted else one for one, share in pairs)
    sky = data.sky.with_model(model := start.model.with_others(*others))
    image = np.tensordot(of_planes[0], light.planes, 1)
    image /= image.sum() or 1
    canvas = canvas_for(model, start.initial.observations, start.initial.sky)
    found = start.initial.found and replace(start.initial.found, noise_fit=fit.noise_fit)
    initial = all_kept(replace(start.initial, data=sky, canvas=canvas, found=found))

    def layers(own: Light, parts: np.ndarray, at: np.ndarray) -> tuple[Layers, Layers]:
        shares = operator.shares(own, at)
        planes = list(map(canvas.padded, own.planes))
        return Layers(np.array(planes), model.total * shares.of_planes), Layers(parts, model.total * shares.of_parts)

    draws = draws if model.has_centre else [_moved_onto(one, light) for one in draws]
    stars = (_reshaped(model, found, generator(seed, Stream.SAMPLES, number, 1)) for number in range(len(draws)))
    drawn = [(one, _unit_parts(canvas, own)) for one, own in zip(draws, stars, strict=True)]
    samples = _samples((layers(*one, middle) for one in drawn), model) if draws else None
    fwhm = recipe.errors.fwhm(sky.finest_fringe) / canvas.grid.pixel
    extended, compact = layers(light, _unit_parts(canvas, model), wavelengths)
    errors = errors_from(extended.plus(compact), (Layers.plus(*layers(*one, wavelengths)) for one in drawn), fwhm)
    _, shares, totals = operator.shares(light, wavelengths)
    at, star = model.star
    if is_measured := data.total is not None and data.total.is_the_sources:
        totals, chi2 = data.total.matched(wavelengths, totals)
        findings = findings + findings_in_spectrum(chi2)
    elif star and at not in fit.model.tied:  # fringes give only shares, and a star has the plainest spectrum
        totals /= np.interp(wavelengths, operator.knots, light.factors[:, at])
    line = Line.strongest(wavelengths, totals := totals / np.median(totals), recipe.line)
    findings = [*findings, *findings_in_line(line, recipe.line, data.total, not is_measured)]
    delivered = operator.sky(light)
    points = PointFit.of(initial, data.sky, delivered, data.phases)
    findings = [*findings, *findings_in_cube(initial, data, image, fit.visibilities, points, recipe)]
    is_fitted = np.isin(wavelengths, operator.knots)
    cube = SkyCube(
        wavelengths,
        is_fitted,
        totals,
        data.total,
        line,
        extended,
        compact,
        shares,
        errors,
        findings,
        fit.penalty.tie,
        points,
        delivered,
        start.stretch,
    )
    details: dict[str, float | str] = {"chosen_prior": "none", "chosen_weight": 0.0, "prior_value": 0.0}
    if model.has_image:
        prior, weight = fit.penalty.prior, fit.penalty.weight
        details = {"chosen_prior": prior, "chosen_weight": weight, "prior_value": fit.model.prior(prior)(image)[0]}
    details |= {"validation": fit.validation, "chosen_tie": fit.penalty.tie}
    result = Result(image, fit.objective, fit.iterations, Outcome.of(fit.converged), details)
    return JudgedImage(recipe, seed, initial, sky, result, samples=samples, cube=cube)


def _reshaped(model: Sky, found: FoundSky | None, rng: np.random.Generator) -> Sky:
    """With other sizes and places that the grey sky allows its components, since a cube's fit holds those still."""
    if not (found and found.draws):
        return model
    varied = Unknowns(found.fit.data).drawn(found.draws[1], rng)
    others = []
    for part, other in zip(model.others, varied.others, strict=True):
        changes = {name: getattr(other, name) for name in part.fitted - {"flux", "index"}}
        if isinstance(part, Star) and found.hidden_diameter:
            changes |= {"diameter": rng.uniform(0, found.hidden_diameter), "limb_darkening": 0}
        others.append(part.changed(**changes))
    return model.with_others(*others)


def _moved_onto(light: Light, reference: Light) -> Light:
    """All its planes together, since nothing fixes where the cube lies."""
    offset = best_offset(light.planes.sum(axis=0), reference.planes.sum(axis=0))
    return light._replace(planes=np.array([one.sum() * carried(one, one.shape, 1, offset) for one in light.planes]))


def _samples(draws: Iterable[tuple[Layers, Layers]], model: Sky) -> Samples:
    planes = []
    for pixels, parts in draws:
        stars = parts._replace(weights=parts.weights * _are_stars(model))
        planes.append((pixels.plus(parts).planes()[0], stars.planes()[0]))
    whole, stars_alone = np.array(planes).swapaxes(0, 1)
    return Samples(whole, whole - stars_alone if model.has_extended_light else whole)


def _are_stars(model: Sky) -> np.ndarray:
    return np.array([isinstance(one, Disc) for one in model.others], bool)
