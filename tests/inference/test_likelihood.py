"""The model of the sky, its noise, and their likelihood."""

import dataclasses

import numpy as np
import pytest
from skies import limb_darkened, observed_sky, visibility

from distoi.inference.likelihood.covariance import Noise, SharedError
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.settings import SkySettings
from distoi.model.components import Background, Companion, Star
from distoi.model.grid import Grid
from distoi.model.image import Image
from distoi.model.sky import Sky
from distoi.model.transform import GriddedTransform, NufftTransform
from distoi.regularisation.starts import blob

OTHERS = [(), (Star(flux=0.3, index=-4),), (Star(flux=0.3), Companion(flux=0.1, index=2, east=30, north=-11))]


@pytest.mark.parametrize("others", OTHERS, ids=len)
def test_the_sky_is_the_sum_of_its_components_at_each_wavelength(binary, others):
    grid, image = Grid((4, 5), 0.3), np.random.default_rng(0).dirichlet(np.ones(20)).reshape(4, 5)
    data = SkyLikelihood(binary, Sky.on(grid, *others))
    assert [part.kind for part in data.model.components] == ["image", "star", "companion"][: 1 + len(others)]
    rest = 1 - sum(part.flux for part in others)
    pixels = [(rest * flux, 0.3 * (2 - column), 0.3 * (row - 2)) for (row, column), flux in np.ndenumerate(image)]

    def literal(wavelength, legs):
        points = list(pixels)
        for part in (part.values for part in others):
            flux = part["flux"] * (wavelength / 1.625e-6) ** part["index"]
            points.append((flux, part.get("east", 0), part.get("north", 0)))
        return visibility(points, *np.transpose(legs) / wavelength) / sum(point[0] for point in points)

    vis2, triples = data.predictions(data.transform.forward(image))
    expected = [abs(literal(point["wavelength"], point["legs"][0])) ** 2 for point in binary.vis2]
    np.testing.assert_allclose(vis2, expected, atol=1e-5)
    expected = [literal(point["wavelength"], [*point["legs"], -point["legs"].sum(0)]).prod() for point in binary.t3]
    np.testing.assert_allclose(triples, expected, atol=1e-5)


def test_the_triple_products_follow_the_emphasis_and_share_their_neighbours(binary):
    data = SkyLikelihood(binary, Sky.on(Grid((8, 8), 0.3)))
    plain, doubled = data.products, data.emphasised(np.full(int(data.count), 2))
    assert data.products is plain and doubled.frequencies.nearest_vis2 is data.frequencies.nearest_vis2
    np.testing.assert_allclose(doubled.products.weights, 2 * plain.weights)


@pytest.mark.parametrize("kind", [GriddedTransform, NufftTransform])
@pytest.mark.parametrize(("shape", "reach"), [((9, 14), 0.7), ((40, 31), 0.1)])
def test_transforms_against_the_literal_sum_and_their_adjoints(kind, shape, reach):
    rng = np.random.default_rng(0)
    frequencies, image = rng.uniform(-reach, reach, (50, 2)), rng.normal(size=shape)
    offsets = np.indices(shape).reshape(2, -1) - np.array(shape)[:, None] // 2
    matrix, values = np.exp(-2j * np.pi * frequencies @ offsets), rng.normal(size=(50, 2)) @ (1, 1j)
    transform = kind(shape, frequencies)
    np.testing.assert_allclose(transform.forward(image), matrix @ image.ravel(), atol=1e-7 * np.abs(image).sum())
    np.testing.assert_allclose(
        transform.adjoint(values).ravel(), (matrix.conj().T @ values).real, atol=1e-7 * np.abs(values).sum()
    )
    assert np.vdot(transform.adjoint(values), image) == pytest.approx(
        np.vdot(values, transform.forward(image)).real, 1e-12
    )


@pytest.mark.parametrize("others", OTHERS, ids=len)
@pytest.mark.parametrize(("free_flux", "t3amp"), [(False, False), (True, False), (True, True)])
def test_the_likelihoods_gradient(binary, others, free_flux, t3amp):
    data = SkyLikelihood(binary, Sky([Image().on(Grid((8, 9), 0.1)), *others], free_flux=free_flux), t3amp)
    rng = np.random.default_rng(0)
    image, direction = rng.dirichlet(np.ones(72)).reshape(8, 9), rng.normal(size=(8, 9))
    ahead, behind = (data.misfit(data.transform.forward(image + step * direction))[0] for step in (1e-7, -1e-7))
    gradient = data.transform.adjoint(data.misfit(data.transform.forward(image))[1])
    assert np.sum(gradient * direction) == pytest.approx((ahead - behind) / 2e-7, rel=1e-4)


def test_each_frequency_is_computed_once_and_whole_turns_do_not_count(binary):
    image = blob((8, 8), np.full(2, 0.2), np.full(2, 0.1))
    data = SkySettings().likelihood(binary, Grid((8, 8), 0.3))
    coefficients = data.transform.forward(image)
    assert len(coefficients) == 225 + 1
    binary.t3["value"] += 360
    turned = SkySettings().likelihood(binary, Grid((8, 8), 0.3))
    assert turned.misfit(coefficients)[0] == pytest.approx(data.misfit(coefficients)[0])
    np.testing.assert_allclose(turned.differences(coefficients), data.differences(coefficients), atol=1e-9)


def test_a_baseline_is_one_group_whichever_way_round_it_is_listed(binary):
    mirrored = binary.vis2.copy()
    mirrored["legs"] *= -1
    groups = (
        SkySettings()
        .likelihood(dataclasses.replace(binary, vis2=np.append(binary.vis2, mirrored)), Grid((8, 8), 1))
        .groups
    )
    assert np.array_equal(groups[:225], groups[225:450])


@pytest.mark.parametrize(("diameter", "darkening"), [(0.004, 0.5), (1.0, 0), (2.5, 0.6)])
def test_a_disc_is_the_sum_of_its_rings(diameter, darkening):
    uv = np.random.default_rng(0).uniform(-0.7, 0.7, (40, 2))
    flux, *place = np.array(limb_darkened(diameter, darkening, side=40)).T
    expected = np.exp(-2j * np.pi * uv @ place) @ flux
    np.testing.assert_allclose(
        Star(diameter=diameter, limb_darkening=darkening).visibility(*uv.T, 1e-6, 0), expected, atol=1e-9
    )


def test_smearing_is_the_mean_over_a_channel_for_a_companion_and_for_a_pixel():
    data, image = observed_sky([(0.7, 0, 0), (0.3, 12, -8)]), np.zeros((9, 9))
    image[4, 4], image[2, 1], grid = 0.7, 0.3, Grid((9, 9), 4)
    parts = Star(flux=0.7), Companion(flux=0.3, east=12, north=-8)
    for model in (Sky(parts), Sky.on(grid)):
        sharp, smeared = (SkyLikelihood(data, dataclasses.replace(model, smearing=width)) for width in (0, 1))
        assert np.mean(smeared.squared_residuals(smeared.coefficients(image))) == pytest.approx(1, abs=0.15)
        assert np.mean(sharp.squared_residuals(sharp.coefficients(image))) > 10
    transform, values = smeared.transform, np.random.default_rng(0).normal(size=(len(smeared.frequencies), 2)) @ (1, 1j)
    assert np.vdot(transform.adjoint(values), image) == pytest.approx(np.vdot(values, transform.forward(image)).real)


def shared_noise(errors, rng):
    numbers = np.arange(len(errors))
    shared = (SharedError(numbers // size, errors * rng.uniform(0, 2, len(errors))) for size in (5, 20))
    return Noise(errors, numbers, tuple(shared))


def test_shared_errors_against_their_dense_covariance():
    rng = np.random.default_rng(0)
    noise, vectors = shared_noise(rng.uniform(0.5, 2, 50), rng), rng.normal(size=(3, 50))
    covariance = np.diag(noise.errors**2) + sum(
        np.outer(size, size) * (block[:, None] == block) for block, size, _ in noise.shared
    )
    solved, whitened = np.linalg.solve(covariance, vectors.T).T, noise.whitened(vectors)
    np.testing.assert_allclose(noise.weighted(vectors), solved, atol=1e-12)
    np.testing.assert_allclose(whitened @ whitened.T, vectors @ solved.T, atol=1e-12)


def test_the_gradient_with_shared_errors_and_the_slopes(binary):
    rng = np.random.default_rng(0)
    data = SkyLikelihood(
        binary, Sky.on(Grid((8, 9), 0.1), Star(flux=0.3, index=-2), Background(flux=0.1, index=1)), True
    )
    data = data.with_noise(shared_noise(data.noise.errors, rng))
    here = data.coefficients(rng.dirichlet(np.ones(72)).reshape(8, 9))
    step = 1e-7 * rng.normal(size=(len(here), 2)) @ (1, 1j)
    rise = data.misfit(here + step)[0] - data.misfit(here - step)[0]
    assert np.vdot(data.misfit(here)[1], step).real == pytest.approx(rise / 2, rel=1e-5)
    slopes = data.terms.slopes(data.visibilities(here)[0])
    change = data.differences(here + step) - data.differences(here - step)
    np.testing.assert_allclose((slopes @ (data.mixture.image_share * step)).real, change / 2, atol=1e-12)


@pytest.mark.parametrize("diameter", [0, 0.15, 2])
def test_a_drawn_star_keeps_its_flux_and_its_place(diameter):
    grid = Grid((21, 30), 0.2)
    image = Companion(flux=0.4, diameter=diameter, limb_darkening=0.5, east=0.93, north=-0.47).render(grid)
    assert image.sum() == pytest.approx(0.4) and image.min() >= 0
    np.testing.assert_allclose(grid.centre_of_light(image), (0.93, -0.47), atol=0.01)
