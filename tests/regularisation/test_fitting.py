import numpy as np
import pytest
import scipy.optimize

import distoi
from distoi.regularisation import point_sources
from distoi.regularisation.lbfgs import minimise
from distoi.regularisation.priors import PRIORS
from distoi.regularisation.starts import blob
from distoi.regularisation.validation import Folds

every_prior = pytest.mark.parametrize("prior", PRIORS.values(), ids=PRIORS)


@every_prior
@pytest.mark.parametrize("shape", [(5, 8), (6, 2)])
def test_gradient_against_finite_differences(prior, shape):
    image = np.random.default_rng(0).dirichlet(np.full(np.prod(shape), 2)).reshape(shape)
    steps = 1e-7 * np.eye(image.size).reshape(-1, *shape)
    expected = np.array([(prior(image + step)[0] - prior(image - step)[0]) / 2e-7 for step in steps])
    np.testing.assert_allclose(prior(image)[1].ravel(), expected, atol=1e-5 * np.abs(expected).max())


@every_prior
def test_a_weight_means_the_same_at_any_size(prior):
    small, large = (prior(blob((n, n), np.full(2, 0.1), np.zeros(2)))[0] for n in (48, 192))
    assert small == pytest.approx(large, rel=0.05)


def test_sparsity_alone_prefers_fewer_bright_pixels():
    few, many = np.zeros((2, 12, 12))
    few[6, 6], many[4:8, 4:8] = 1, 1 / 16
    assert PRIORS["sparsity"](few)[0] < PRIORS["sparsity"](many)[0] / 2
    assert all(PRIORS[name](few)[0] > PRIORS[name](many)[0] for name in ("smoothness", "entropy", "tv"))


def test_lbfgs_finds_the_minimum_of_rosenbrocks_function():
    def function(point):
        return scipy.optimize.rosen(point), scipy.optimize.rosen_der(point)

    found = minimise(function, np.full(8, -0.5), 1e-14, 1000, lambda *_: None)
    assert found.converged
    np.testing.assert_allclose(found.point, 1, atol=1e-5)


def test_map_reaches_the_optimum_of_a_constrained_solver():
    truth = distoi.load_image("m51", 5)
    data = distoi.simulate(truth, 2, 20, width=0.5)

    def objective(pixels):
        image = pixels.reshape(5, 5)
        misfit = np.fft.fft2(image).ravel()[data.triplets].prod(axis=1) - data.values
        roughness = sum(np.sum(np.diff(25 * image, axis=axis) ** 2) for axis in (0, 1))
        return 2 * np.sum(np.abs(misfit) ** 2) / data.sigma**2 + 2 * 0.1 * roughness

    flux = scipy.optimize.LinearConstraint(np.ones(25), 1, 1)
    expected = scipy.optimize.minimize(
        objective, truth.ravel(), method="SLSQP", bounds=[(0, 1)] * 25, constraints=flux, tol=1e-10
    )
    result = distoi.reconstruct(data, "map", prior="smoothness", weight=2, tolerance=1e-12)
    assert result.objective == pytest.approx(objective(result.image))
    assert result.objective == pytest.approx(expected.fun, rel=1e-4)


def test_a_fold_is_blind_to_the_points_that_it_holds_out():
    data = distoi.simulate(distoi.load_image("m51", 8), 1)
    seen = np.array([part.products.weights > 0 for part in Folds(data, 5, 0).training])
    assert (seen.sum(axis=0) == 4).all()


def test_expectation_propagation_against_sampling_from_the_prior():
    rng, sources, envelope = np.random.default_rng(0), 2.5, np.full((2, 4), 1 / 8)
    fluxes = rng.normal(1 / sources, 0.7 / sources, 3_000_000)
    samples = fluxes[fluxes > 0][:2_400_000].reshape(-1, 8) * (rng.random((300_000, 8)) < -np.expm1(-1.2 * sources / 8))
    matrix = 3 * rng.normal(size=(5, 8))
    values = matrix @ [0.5, 0, 0, 0.3, 0, 0, 0.2, 0]
    likelihood = np.exp(-0.5 * np.sum((samples @ matrix.T - values) ** 2, axis=1))
    found = point_sources.posterior(point_sources.LinearModel(matrix, values, envelope), sources)
    mean = likelihood @ samples
    np.testing.assert_allclose(found.image.ravel(), mean / mean.sum(), atol=0.03)  # it is an approximation
    assert found.log_evidence == pytest.approx(np.log(likelihood.mean()), abs=0.2)
