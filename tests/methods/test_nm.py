import itertools

import cvxpy
import dense
import numpy as np
import pytest
import scipy.sparse
import transcription

import distoi
from distoi.methods.nm.constraint import DataConstraint
from distoi.methods.nm.options import NmOptions
from distoi.methods.nm.solver import solve_on
from distoi.methods.nm.summation import _summed_backprojection
from distoi.regularisation.context import Context
from distoi.tensor.engine import MemoryEngine
from distoi.tensor.layout import Layout


def tiny_problem(shape, seed=0, ratio=3, isnr=25):
    """A wide profile, so that triplets come with their negatives and with repeated frequencies."""
    return distoi.simulate(np.random.default_rng(seed).random(shape) ** 3, ratio, isnr, seed, width=0.8)


def solved(data, **options):
    engine = MemoryEngine(Layout(data.shape, 2))
    result = solve_on(engine, data, NmOptions(**options), Context())
    return result, dense.held_by(engine, result.iterations)


def conic_optimum(data, objective):
    """The paper's problem over the distinct entries of a supersymmetric tensor."""
    pixels = np.prod(data.shape)
    entries = np.sort(np.indices((pixels,) * 3).reshape(3, -1).T, axis=1)
    _, entry_of = np.unique(entries, axis=0, return_inverse=True)
    spread = scipy.sparse.csr_array((np.ones(pixels**3), (np.arange(pixels**3), entry_of.ravel())))
    distinct = cvxpy.Variable(spread.shape[1], nonneg=True)
    dft = np.fft.fft2(np.eye(pixels).reshape(pixels, *data.shape)).reshape(pixels, pixels)
    (a, b, c), y = transcription.replicate(data.triplets, data.values)
    operator = np.einsum("mi,mj,mk->mijk", dft[a], dft[b], dft[c]).reshape(len(y), -1) @ spread
    residual = cvxpy.hstack([operator.real @ distinct - y.real, operator.imag @ distinct - y.imag])
    value, constraints = objective(spread @ distinct, pixels)
    constraints.append(cvxpy.norm(residual) <= transcription.noise_bound(data))
    return cvxpy.Problem(cvxpy.Minimize(value), constraints).solve(solver="CLARABEL")


def summation_objective(tensor, pixels):
    rows = cvxpy.sum(cvxpy.reshape(tensor, (pixels**2, pixels), order="C"), axis=1)
    summed = cvxpy.reshape(rows, (pixels, pixels), order="C")
    return cvxpy.trace(summed), [summed >> 0]


def unfolding_objective(tensor, pixels):
    """With each column of the unfolding once, weighted by how often it stands there."""
    j, k = np.triu_indices(pixels)
    unfolded = cvxpy.reshape(tensor, (pixels, pixels**2), order="C")[:, j * pixels + k]
    return cvxpy.normNuc(unfolded @ np.diag(np.where(j == k, 1, np.sqrt(2)))), []


def misfit(data, tensor):
    index, y = transcription.replicate(data.triplets, data.values)
    return np.linalg.norm(transcription.fourier(tensor, data.shape)[index] * len(tensor) ** 1.5 - y)


@pytest.mark.parametrize(
    ("shape", "seed", "options"),
    [
        ((3, 3), 3, {"relaxation": 1}),
        ((3, 4), 1, {}),
        ((3, 3), 3, {"relaxation": 1.9}),
        ((3, 3), 2, {"inner_steps": 4}),
    ],
)
def test_run_to_convergence_it_reaches_the_conic_optimum(shape, seed, options):
    data = tiny_problem(shape, seed)
    assert len(DataConstraint(data).triplets) < len(data.triplets), "no triplet came with its negative"
    result, tensor = solved(data, tolerance=1e-6, max_iterations=20_000, **options)
    assert result.outcome == "converged"
    assert result.objective == pytest.approx(conic_optimum(data, summation_objective), rel=1e-3)
    assert tensor.min() >= 0
    assert np.linalg.eigvalsh(transcription.summation(tensor))[0] > -1e-5
    assert misfit(data, tensor) <= 1.001 * transcription.noise_bound(data)


def test_the_unfolding_reaches_its_conic_optimum():
    data = tiny_problem((3, 2), ratio=2)
    result, tensor = solved(data, lowrank="unfolding", tolerance=1e-6, max_iterations=20_000)
    assert result.objective == pytest.approx(np.linalg.norm(tensor.reshape(6, 36), "nuc"), rel=1e-4)
    assert result.objective == pytest.approx(conic_optimum(data, unfolding_objective), rel=1e-3)
    assert tensor.min() >= 0
    assert misfit(data, tensor) <= 1.001 * transcription.noise_bound(data)


def test_with_an_exact_prox_each_iterate_is_the_papers():
    # Every triplet comes with its negative, so the paper's complex iterates are real, as ours always are.
    drawn = tiny_problem((3, 4), ratio=1)
    rows, columns = np.divmod(drawn.triplets, 4)
    both = np.sort(np.vstack([drawn.triplets, -rows % 3 * 4 + -columns % 4]), axis=1)
    triplets = np.unique(both, axis=0)
    truth = np.random.default_rng(1).random((3, 4)) ** 3
    data = distoi.TripleProducts((3, 4), triplets, np.fft.fft2(truth / truth.sum()).ravel()[triplets].prod(1), 0.002)
    for count in (1, 2, 6):
        _, ours = solved(data, tolerance=0, max_iterations=count, inner_steps=400, relaxation=1)
        papers = transcription.nm_tensor(data, tolerance=0, most=count, inner_tolerance=0, inner_most=400)
        np.testing.assert_allclose(ours, papers, atol=1e-3 * papers.max())


def test_the_scale_of_nu_is_the_dense_one():
    data = tiny_problem((4, 3))
    constraint, tensor = DataConstraint(data), np.zeros((12,) * 3, complex)
    tensor[tuple(constraint.triplets.T)] = constraint.gain * constraint.centre
    back = dense.supersymmetric(transcription.inverse_fourier(tensor, data.shape).real) * 12**1.5
    np.testing.assert_allclose(
        _summed_backprojection(data.shape, constraint), transcription.summation(back), atol=1e-12
    )


def test_the_solution_is_supersymmetric_even_inside_the_blocks_stored_whole():
    engine = MemoryEngine(Layout((5, 4), 5))
    result = solve_on(engine, tiny_problem((5, 4)), NmOptions(), Context())
    (values,), (rows, _) = engine._chunks.values(), engine.layout.blocks((0, 0, 0))
    for first, second in itertools.combinations(range(3), 2):
        blocks = np.concatenate(list(values), axis=-1)[..., rows[first] == rows[second]]
        np.testing.assert_allclose(blocks, blocks.swapaxes(first, second), atol=1e-4 * values.max())
    assert result.outcome == "stopped_early"


@pytest.mark.parametrize("extraction", ["power", "eigenvector", "sum"])
def test_extractions_against_the_dense_tensor(extraction):
    result, tensor = solved(tiny_problem((4, 5)), extraction=extraction)
    expected = {
        "power": transcription.rank_one(tensor),
        "eigenvector": np.linalg.eigh(tensor.sum(axis=2))[1][:, -1],
        "sum": tensor.sum(axis=(1, 2)),
    }[extraction]
    np.testing.assert_allclose(result.image.ravel(), expected / expected.sum(), atol=1e-4)


def test_the_iteration_limit_is_reported():
    result, tensor = solved(tiny_problem((4, 4)), max_iterations=3)
    assert tensor.min() >= 0, "the last step must not be a relaxed one"
    assert (result.outcome, result.iterations) == ("iteration_limit", 3)
