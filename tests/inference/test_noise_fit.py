"""The noise that residuals show."""

import numpy as np
import pytest
from skies import observed_sky

from distoi.inference.noise.batch import Level
from distoi.inference.noise.layout import Layout
from distoi.inference.noise.noise_fit import NoiseFit
from distoi.inference.settings import SkySettings
from distoi.model.grid import Grid


@pytest.fixture(scope="module")
def data():
    return SkySettings().likelihood(observed_sky([(1, 0, 0)], 20), Grid((2, 2), 1))


def residuals(data, layout, scale=1, row=0, block=0):
    rng = np.random.default_rng(1)
    rows, blocks = (rng.normal(size=numbers.max() + 1)[numbers] for numbers in (layout.rows, layout.blocks))
    return scale * data.noise.errors * rng.normal(size=len(rows)) + row * rows + block * blocks * ~data.has_phase


def test_pure_noise_keeps_the_stated_errors(data):
    found = NoiseFit(data, layout := Layout(data), residuals(data, layout))
    assert found.levels == [Level(), Level()] and not found.is_wild.any() and not found.in_faulty_row.any()


def test_a_scale_and_shared_errors_are_measured(data):
    differences = residuals(data, layout := Layout(data), 2, 0.03, 0.04)
    vis2, phases = NoiseFit(data, layout, differences).levels
    assert (vis2.scale, phases.scale) == pytest.approx((2, 2), rel=0.06)
    assert (vis2.row_error, phases.row_error) == pytest.approx((0.03, 0.03), rel=0.2)
    assert vis2.block_error == pytest.approx(differences[:1500].reshape(20, -1).mean(axis=1).std(), rel=0.1)


def test_the_cost_is_that_of_the_dense_covariance():
    data = SkySettings().likelihood(observed_sky([(1, 0, 0)], 4), Grid((2, 2), 1))
    layout = Layout(data)
    differences = np.clip(residuals(data, layout, 1.5, 0.03, 0.04), -0.09, 0.09)
    found = NoiseFit(data, layout, differences)
    noise = found.tolerant
    covariance = np.diag(noise.errors**2) + sum(
        np.outer(size, size) * (block[:, None] == block) for block, size in noise.shared
    )
    dense = differences @ np.linalg.solve(covariance, differences) + np.linalg.slogdet(covariance)[1]
    terms = sum((level.scale > 1) + (level.row_error > 0) + (level.block_error > 0) for level in found.levels)
    # The tails of a point or two add the rest.
    assert found.cost - 6 * terms == pytest.approx(dense - np.log(data.noise.errors**2).sum(), abs=8)


def test_faults_are_found_and_do_not_widen_the_errors(data):
    layout = Layout(data)
    differences, is_bad = residuals(data, layout, 1, 0.02), layout.exposures == layout.exposures[500]
    differences[is_bad] += 0.4
    differences[[3, 2000]] += 1
    found = NoiseFit(data, layout, differences)
    assert np.array_equal(found.in_faulty_row, is_bad) and np.flatnonzero(found.is_wild).tolist() == [3, 2000]
    assert found.levels[0].row_error == pytest.approx(0.02, rel=0.25) and found.levels[0].block_error < 0.01
