"""Each tiled operator against the dense tensor and its 6-D FFT."""

import dense
import numpy as np
import pytest
import transcription

from distoi.tensor.contraction import symmetrised
from distoi.tensor.engine import Version
from distoi.tensor.layout import Layout
from distoi.tensor.passes import Contraction, SummationStep
from distoi.tensor.transform import TripleTransform


@pytest.fixture(params=[((4, 4), 4), ((5, 3), 2), ((3, 6), 1), ((7, 2), 3), ((2, 11), 4), ((14, 1), 4)], ids=str)
def layout(request):
    return Layout(*request.param)


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.fixture
def tensor(layout, rng):
    return dense.supersymmetric(rng.normal(size=(layout.pixels,) * 3))


@pytest.fixture
def triplets(layout, rng):
    return np.vstack([rng.integers(0, layout.pixels, (40, 3)), [[0, 0, 0], [0, 1, 1], [2, 2, 2]]])


def spectrum(layout, tensor, triplets):
    return transcription.fourier(tensor, layout.shape)[tuple(triplets.T)] * layout.pixels**1.5


def backprojection(layout, triplets, values):
    tensor = np.zeros((layout.pixels,) * 3, complex)
    np.add.at(tensor, tuple(triplets.T), values)
    return dense.supersymmetric(transcription.inverse_fourier(tensor, layout.shape).real) * layout.pixels**1.5


def test_tiles_hold_the_whole_tensor(layout, tensor):
    engine = dense.holding(layout, tensor)
    np.testing.assert_allclose(dense.held_by(engine, 1), tensor, atol=1e-6)
    assert sum(engine.read(Version("primal", 1), tile).nbytes for tile in layout.tiles()) == layout.tensor_bytes


def test_transform_and_its_adjoint(layout, tensor, triplets, rng):
    transform, engine = TripleTransform(layout, triplets), dense.holding(layout, tensor)
    values = rng.normal(size=(len(triplets), 2)) @ (1, 1j)
    forward = sum(transform.forward(tile, engine.read(Version("primal", 1), tile)) for tile in layout.tiles())
    adjoint = dense.assemble(layout, lambda tile: transform.adjoint(tile, values))
    np.testing.assert_allclose(forward, spectrum(layout, tensor, triplets), atol=2e-4)
    np.testing.assert_allclose(adjoint, backprojection(layout, triplets, values), atol=2e-5)
    assert np.sum(adjoint * tensor) == pytest.approx(np.vdot(values, forward).real, rel=1e-4)


def test_summation_and_contraction(layout, tensor, rng):
    engine, image = dense.holding(layout, tensor), rng.random(layout.shape)
    for weights, expected in ((None, transcription.summation(tensor)), (image, tensor @ image.ravel())):
        (matrix,) = engine.total(Contraction(layout, 1, weights), layout.tiles())
        np.testing.assert_allclose(symmetrised(matrix), expected, atol=1e-5)


def test_the_fused_step_equals_its_parts(layout, tensor, triplets, rng):
    engine, push = dense.holding(layout, tensor), 0.1 * rng.normal(size=(len(triplets), 2)) @ (1, 1j)
    dual = symmetrised(rng.normal(size=(layout.pixels,) * 2)).astype(np.float32)
    step = SummationStep(TripleTransform(layout, triplets), 2, push, dual, relaxation=1.5)
    measured, summed, norms = engine.total(step, layout.tiles())
    spread = transcription.summation_adjoint(dual)
    assert np.sum(spread * tensor) == pytest.approx(np.sum(dual * transcription.summation(tensor)), rel=1e-4)
    expected = np.maximum(tensor + backprojection(layout, triplets, push) - spread, 0)
    relaxed = tensor + 1.5 * (expected - tensor)
    np.testing.assert_allclose(dense.held_by(engine, 2), relaxed, atol=1e-5)
    np.testing.assert_allclose(measured, spectrum(layout, relaxed, triplets), atol=2e-3)
    np.testing.assert_allclose(symmetrised(summed), transcription.summation(expected), atol=1e-4)
    np.testing.assert_allclose(norms, [np.sum((expected - tensor) ** 2), np.sum(expected**2)], rtol=1e-4)
