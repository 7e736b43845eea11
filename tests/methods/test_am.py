import functools

import numpy as np
import pytest
import scipy.optimize
import transcription

import distoi
from distoi.grid.triple_products import orderings
from distoi.measurements.products import Products, normal_equations, trilinear_misfit
from distoi.methods import am

SHAPE = (5, 4)
DATA = distoi.simulate(np.random.default_rng(0).random(SHAPE) ** 3, 4, 30, width=0.7)
REPLICATED = Products(DATA.products.factors, DATA.values, orderings(DATA.triplets) / 6)
(A, B, C), Y = transcription.replicate(DATA.triplets, DATA.values)
VECTORS = np.random.default_rng(1).dirichlet(np.full(20, 0.5), 3).reshape(3, *SHAPE)


def test_the_objective_is_that_of_the_dense_rank_one_tensor():
    tensor = np.einsum("i,j,k->ijk", *VECTORS.reshape(3, -1))
    expected = np.sum(np.abs(transcription.fourier(tensor, SHAPE)[A, B, C] * 20**1.5 - Y) ** 2)
    assert trilinear_misfit(*map(DATA.transform.forward, VECTORS), *REPLICATED) == pytest.approx(expected)


@pytest.mark.parametrize("solver", [am._subproblem, functools.partial(am._backtracking_subproblem, penalty=None)])
@pytest.mark.parametrize("gamma", [0, 0.5])
def test_a_subproblem_reaches_the_non_negative_least_squares_optimum(gamma, solver):
    dft = np.fft.fft2(np.eye(20).reshape(20, *SHAPE)).reshape(20, 20)
    operator = dft[A] * ((dft @ VECTORS[1].ravel())[B] * (dft @ VECTORS[2].ravel())[C])[:, None]
    matrix = np.vstack([operator.real, operator.imag, np.sqrt(gamma) * np.eye(20)])
    expected, _ = scipy.optimize.nnls(matrix, np.hstack([Y.real, Y.imag, np.sqrt(gamma) * VECTORS[0].ravel()]))
    weights, target = normal_equations(*map(DATA.transform.forward, VECTORS[1:]), *REPLICATED)
    options = am.AmOptions(inner_steps=5000, gamma=gamma)
    found = solver(DATA.transform, weights, target, VECTORS[0], options)
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-5)


def test_restarts_keep_the_lowest_objective():
    data = distoi.simulate(distoi.load_image("m51"), 0.5)
    objectives = [distoi.reconstruct(data, "am", restarts=n, start="noise").objective for n in range(1, 9)]
    assert objectives == sorted(objectives, reverse=True)
    assert objectives[-1] < objectives[0]
