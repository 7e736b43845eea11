"""On a small grid the solvers run wholly in compiled code. They must take the steps that they take through the FFT."""

import numpy as np
import pytest

import distoi
from distoi.grid import transform
from distoi.regularisation.pixel_fit import Effort, fit
from distoi.regularisation.priors import PRIORS, LocalPrior

SHAPE = (11, 19)  # no multiple of the matrix product's tile


@pytest.fixture
def both(monkeypatch):
    """The same data, with the thin transform and with the FFT."""
    truth = distoi.load_image("m51", 19)[4:15]
    thin = distoi.simulate(truth, 1)
    assert thin.transform.plan is not None
    monkeypatch.setattr(transform, "_LARGEST_THIN_IMAGE", 0)
    plain = distoi.simulate(truth, 1)
    assert plain.transform.plan is None
    return thin, plain


def test_the_thin_products_are_the_fft(both):
    thin, plain = (data.transform for data in both)
    image = np.random.default_rng(0).normal(size=SHAPE)
    np.testing.assert_allclose(thin.forward(image), values := plain.forward(image), atol=1e-11)
    np.testing.assert_allclose(thin.adjoint(values), plain.adjoint(values), atol=1e-9)


@pytest.mark.parametrize("gamma", [0.0, 0.01])
def test_am(both, gamma):
    thin, plain = (distoi.reconstruct(data, "am", gamma=gamma, max_iterations=5, restarts=1) for data in both)
    np.testing.assert_allclose(thin.image, plain.image, atol=1e-10)


@pytest.mark.parametrize("prior", [name for name, prior in PRIORS.items() if isinstance(prior, LocalPrior)])
@pytest.mark.parametrize(("tolerance", "steps"), [(0, 55), (0.5, 400)], ids=["past a report of progress", "converged"])
def test_a_regularised_fit(both, prior, tolerance, steps):
    start = distoi.load_image("eta_carinae", 19)[4:15]
    thin, plain = (fit(data, prior, 1.0, start, Effort(tolerance, steps, lambda *_: None)) for data in both)
    assert thin.iterations == plain.iterations and thin.converged == plain.converged == bool(tolerance)
    assert thin.value == pytest.approx(plain.value, rel=1e-5)
    np.testing.assert_allclose(thin.point, plain.point, atol=1e-5)
