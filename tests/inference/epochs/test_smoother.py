"""The Kalman smoother, against one Gaussian over all the epochs."""

import numpy as np
import pytest
import scipy.linalg

from distoi.inference.epochs.smoother import Parabola, Prior, Smoother


@pytest.mark.parametrize("seed", range(4))
def test_it_gives_the_posterior_and_the_evidence_of_the_whole(seed):
    rng, timescales = np.random.default_rng(seed), np.array([np.inf, 0, 3, 40, np.inf])
    times, prior = np.sort(rng.uniform(0, 20, 6)), Prior(rng.normal(size=5), rng.uniform(0.1, 10, 5), timescales)
    slopes = [rng.normal(0, 3, (count, 5)) for count in rng.integers(1, 9, len(times))]
    data, about = [rng.normal(size=len(one)) for one in slopes], rng.normal(size=(len(times), 5))
    misses = [own - one @ at for one, own, at in zip(slopes, data, about, strict=True)]
    parabolas = [Parabola(at, one.T @ one, one.T @ miss) for one, miss, at in zip(slopes, misses, about, strict=True)]
    found = Smoother(prior, times, parabolas)

    kernels = np.exp(-np.abs(times[:, None] - times)[..., None] / np.maximum(timescales, 1e-30)) * prior.deviations**2
    covariance = np.einsum("abi,ij->aibj", kernels, np.eye(5)).reshape(30, 30)
    design, mean = scipy.linalg.block_diag(*slopes), np.tile(prior.mean, len(times))
    of_data, left = design @ covariance @ design.T + np.eye(len(design)), np.concatenate(data) - design @ mean
    gain = covariance @ design.T @ np.linalg.inv(of_data)
    evidence = left @ np.linalg.solve(of_data, left) + np.linalg.slogdet(of_data)[1]
    assert found.values.ravel() == pytest.approx(mean + gain @ left, abs=1e-8)
    assert found.cost + sum(one @ one for one in misses) == pytest.approx(evidence)
    after = (covariance - gain @ design @ covariance).reshape(6, 5, 6, 5)
    for at, root in enumerate(found.spreads):
        assert root @ root.T == pytest.approx(after[at, :, at], abs=1e-8)
    assert np.ptp(found.values[:, 0]) == 0


def test_a_shared_unknown_keeps_an_error_of_one_part_in_a_hundred_million():
    parabola = Parabola(np.zeros(2), np.array([[1e16, 1e10], [1e10, 2e4]]), np.zeros(2))
    found = Smoother(Prior(np.zeros(2), np.ones(2), np.array([np.inf, 0])), np.arange(4.0), [parabola] * 4)
    assert np.linalg.norm(found.spreads[0][0]) == pytest.approx((4 * 0.5e16) ** -0.5, rel=1e-3)
