"""The Gaussian processes, against finite differences and dense linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
from skies import observed_sky, ring

from distoi.inference.gaussian_process.curvature import Curvature
from distoi.inference.gaussian_process.draws import draws_from, shared_out
from distoi.inference.gaussian_process.laplace import Laplace
from distoi.inference.gaussian_process.log_image import LogImage
from distoi.inference.gaussian_process.multi_start import entered, multi_start
from distoi.inference.gaussian_process.parts import PartUnknowns
from distoi.inference.gaussian_process.shapes import SHAPES, Cloud
from distoi.inference.gaussian_process.spectrum import Spectrum
from distoi.inference.gaussian_process.tuning import Details
from distoi.inference.gaussian_process.unseen_detail import UnseenDetail
from distoi.inference.likelihood.covariance import Noise, SharedError
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.unknowns import NearbySkies
from distoi.model.components import Star
from distoi.model.grid import Grid
from distoi.model.sky import Sky
from distoi.regularisation.context import Context

GRID = Grid((20, 24), 0.28)


def unwatched(iteration, residual):
    pass


@pytest.fixture(scope="module")
def data():
    star = Star(diameter=0).changed(flux=0.4, index=-2)
    plain = SkyLikelihood(observed_sky([(0.4, 0, 0, -2), *ring(0.6)], is_smeared=False), Sky.on(GRID, star))
    rows = np.arange(len(plain.noise.errors)) // 5
    return plain.with_noise(replace(plain.noise, shared=(SharedError(rows, plain.noise.errors / 2),)))


@pytest.fixture(scope="module")
def image():
    north, east = GRID.offsets
    light = np.exp(-(((np.hypot(east, north[:, None] / 0.75) - 1.6) / 0.4) ** 2)) * (1 + 0.2 * east)
    return light / light.sum()


def jacobian(function, point, step=1e-6):
    return np.array(
        [(function(point + step * axis) - function(point - step * axis)) / (2 * step) for axis in np.eye(len(point))]
    ).T


@pytest.mark.parametrize("name", SHAPES)
def test_each_shape_pulls_a_gradient_back_to_its_unknowns(data, image, name):
    pixels, rng = LogImage(data, SHAPES[name], image), np.random.default_rng(0)
    point, weights = pixels.start + 0.02 * rng.normal(size=len(pixels.start)), rng.normal(size=(2, *GRID.shape))
    found, pull = pixels(point)
    expected = jacobian(lambda point: np.tensordot(weights, pixels(point)[0]), point, 1e-7)
    np.testing.assert_allclose(pull(weights), expected, atol=2e-4 * np.abs(expected).max())
    assert found.sum() == pytest.approx(1) and found.min() > 0
    np.testing.assert_allclose(pixels.through(point, image)(point)[0], image, atol=1e-7)


def test_the_curvature_is_that_of_every_point_in_far_fewer_rows(data, image):
    parameters = PartUnknowns(data).parameters

    def whitened(unknowns):
        twin = data.with_model(parameters.model(unknowns[image.size :]))
        return data.noise.whitened(twin.differences(data.coefficients(unknowns[: image.size].reshape(GRID.shape))))

    dense = jacobian(whitened, np.concatenate([image.ravel(), parameters.values]))
    nearby = NearbySkies(parameters, parameters.values)
    root = Curvature.of(data, nearby, image, parameters.values, unwatched).root
    changes = np.random.default_rng(1).normal(size=(20, dense.shape[1])) * np.append(image, [0.01, 0.1])
    assert len(root) < len(dense) / 3
    np.testing.assert_allclose(*(np.linalg.norm(one @ changes.T, axis=0) for one in (root, dense)), rtol=2e-3)


def test_a_spectrum_settles_on_the_highest_evidence():
    wavenumbers, rng = np.linspace(0.05, 2, 300), np.random.default_rng(2)
    seen = Spectrum.of(wavenumbers, 1.5, 0.6, 1.7).deviations * rng.normal(size=300) + 0.02 * rng.normal(size=300)
    spectrum = start = Spectrum.of(wavenumbers, 0.3, 0.2, 2)
    for _ in range(60):
        determined = spectrum.deviations**2 / (spectrum.deviations**2 + 0.02**2)
        spectrum = spectrum.updated(determined, determined * seen)

    def cost(numbers):
        variances = (trial := replace(start, numbers=numbers)).deviations ** 2 + 0.02**2
        return np.sum(seen**2 / variances + np.log(variances)) + trial.penalty

    np.testing.assert_allclose(spectrum.numbers, scipy.optimize.minimize(cost, start.numbers).x, atol=0.01)


def test_the_determinant_and_the_draws_are_those_of_the_dense_posterior(data, image, monkeypatch):
    monkeypatch.setitem(Details.AMPLITUDES, "cloud", 0)
    (fitted,) = multi_start(entered(data, [Cloud], image), Context())
    # So narrow a prior keeps the model linear over its draws.
    narrow = replace(fitted, spectra=tuple(replace(one, fixed=0.1 * one.deviations) for one in fitted.spectra))

    def seen(scaled):
        model, image = narrow.sky_at(narrow.point + narrow.deviations * scaled)
        whitened = data.noise.whitened(data.with_model(model).differences(data.coefficients(image)))
        return np.concatenate([whitened / narrow.temperature**0.5, image.ravel(), [model.others[0].flux]])

    of_data, of_sky = np.split(jacobian(seen, np.zeros(len(narrow.point))), [int(data.count)])
    precision = of_data.T @ of_data + np.eye(len(narrow.point))
    around = Laplace(narrow, None, unwatched)
    assert around.log_determinant == pytest.approx(np.linalg.slogdet(precision)[1], abs=0.5)
    expected = np.sqrt(np.diag(of_sky @ np.linalg.solve(precision, of_sky.T)))
    skies = draws_from(around, list(range(150)), Context())
    found = np.std([[*sky.image.ravel(), sky.model.others[0].flux] for sky in skies], axis=0)
    assert np.linalg.norm(found[:-1] - expected[:-1]) < 0.15 * np.linalg.norm(expected[:-1])
    assert found[-1] == pytest.approx(expected[-1], rel=0.2)


def test_unseen_detail_changes_the_image_and_not_its_data(data, image):
    (fitted,) = multi_start(entered(data, [Cloud], image), Context())
    detail, best = UnseenDetail(Laplace(fitted, None, unwatched)), fitted.sky.image
    twin, logs = data.with_model(fitted.sky.model), detail.draw(np.random.default_rng(0))

    def change_in_errors(logs):
        nearby = best * np.exp(1e-4 * logs)
        before, after = (twin.differences(data.coefficients(one / one.sum())) for one in (best, nearby))
        return np.linalg.norm(data.noise.whitened(after - before)) / 1e-4

    assert np.linalg.norm(best * logs) > 0.03 * np.linalg.norm(best)
    assert change_in_errors(logs) < 0.1 * change_in_errors(np.abs(logs))


def test_the_barrier_is_high_only_at_a_null_and_has_its_gradient(data):
    barrier, rng = data.null_barrier(1e-3), np.random.default_rng(0)
    visibilities = 0.1 * np.exp(2j * np.pi * rng.random(len(data.frequencies)))
    assert barrier(visibilities)[0] < 0.01
    visibilities[at := data.terms.triangles[0, 0] % len(visibilities)] *= 0.01
    value, gradient = barrier(visibilities)
    step = 1e-9 * (0.6 + 0.8j) * (np.arange(len(visibilities)) == at)
    assert value > 10
    assert barrier(visibilities + step)[0] - value == pytest.approx(np.vdot(gradient, step).real, rel=1e-3)


def test_drawn_noise_has_the_covariance_that_whitening_takes_out():
    errors, rng = np.linspace(1, 2, 12), np.random.default_rng(3)
    noise = Noise(
        errors,
        np.zeros(12, int),
        (SharedError(np.arange(12) // 3, 2 * errors), SharedError(np.arange(12) // 6, errors)),
    )
    whitened = noise.whitened(np.array([noise.draw(rng) for _ in range(5000)]))
    np.testing.assert_allclose(np.cov(whitened.T), np.eye(12), atol=0.07)


@pytest.mark.parametrize("count", [10, 24, 200])
def test_any_number_of_draws_keeps_to_the_shares(count):
    numbers = shared_out(np.array([0.2, 0, 0.5, 0.3]), count)
    assert sorted(sum(numbers, [])) == list(range(count))
    np.testing.assert_allclose(list(map(len, numbers)), np.array([0.2, 0, 0.5, 0.3]) * count, atol=2)
