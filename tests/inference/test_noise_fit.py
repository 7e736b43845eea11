"""The noise that residuals show."""

import numpy as np
import pytest
from skies import observed_sky

from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.noise.batch import Level
from distoi.inference.noise.layout import Layout
from distoi.inference.noise.noise_fit import NoiseFit
from distoi.inference.tuning import Faults
from distoi.model import Sky, Star


def of_a_point(snapshots):
    return SkyLikelihood(observed_sky([(1, 0, 0)], snapshots), Sky([Star()]))


@pytest.fixture(scope="module")
def data():
    return of_a_point(20)


def residuals(data, layout, scale=1, row=0, block=0, track=0, slope=0):
    rng = np.random.default_rng(1)
    rows, blocks = (rng.normal(size=numbers.max() + 1)[numbers] for numbers in (layout.rows, layout.blocks))
    own = scale * data.noise.errors * rng.normal(size=len(rows))
    tracks, slopes = (rng.normal(size=numbers.max() + 1)[numbers] for numbers in (layout.tracks, layout.rows))
    waves = data.terms.points["wavelength"]
    slopes *= (2 * waves - waves.min() - waves.max()) / np.ptp(waves)
    return own + row * rows + (block * blocks + track * tracks) * ~data.has_phase + slope * slopes


def test_pure_noise_keeps_the_stated_errors(data):
    found = NoiseFit(data, layout := Layout(data), residuals(data, layout))
    assert found.levels == [Level(), Level()] and not found.is_wild.any() and not found.in_faulty_row.any()


def test_a_scale_and_shared_errors_are_measured(data):
    differences = residuals(data, layout := Layout(data), 2, 0.03, 0.04)
    vis2, phases = NoiseFit(data, layout, differences).levels
    assert (vis2.scale, phases.scale) == pytest.approx((2, 2), rel=0.06)
    assert (vis2.row_error, phases.row_error) == pytest.approx((0.03, 0.03), rel=0.2)
    assert vis2.block_error == pytest.approx(differences[:1500].reshape(20, -1).mean(axis=1).std(), rel=0.1)


def test_errors_of_a_track_and_of_colour_are_told_from_those_of_a_row(data):
    differences = residuals(data, layout := Layout(data), track=0.03, slope=0.04)
    vis2, phases = NoiseFit(data, layout, differences).levels
    assert (vis2.track_error, vis2.smooth_error, phases.smooth_error) == pytest.approx((0.03, 0.03, 0.03), rel=0.4)
    assert (vis2.row_error, vis2.block_error, phases.track_error) == (0, 0, 0)


def test_the_cost_is_that_of_the_dense_covariance(monkeypatch):
    monkeypatch.setattr(Faults, "CORE", 100)  # no tails
    data = of_a_point(4)
    layout = Layout(data)
    differences = residuals(data, layout, 1.5, 0.02, 0.04, 0.03, 0.03)
    found = NoiseFit(data, layout, differences)
    noise = found.tolerant
    covariance = np.diag(noise.errors**2) + sum(
        np.outer(size, size) * (block[:, None] == block) for block, size, _ in noise.shared
    )
    dense = differences @ np.linalg.solve(covariance, differences) + np.linalg.slogdet(covariance)[1]
    terms = sum((level.scale > 1) + np.count_nonzero(level.shared) for level in found.levels)
    assert all(found.levels[0].shared)
    assert noise.weighted(differences) == pytest.approx(np.linalg.solve(covariance, differences))
    assert np.sum(noise.whitened(differences) ** 2) == pytest.approx(differences @ noise.weighted(differences))
    assert found.cost - 6 * terms == pytest.approx(dense - np.log(data.noise.errors**2).sum())


def test_faults_are_found_and_do_not_widen_the_errors(data):
    layout = Layout(data)
    differences, is_bad = residuals(data, layout, 1, 0.02), layout.exposures == layout.exposures[500]
    differences[is_bad] += 0.4
    differences[[3, 2000]] += 1
    found = NoiseFit(data, layout, differences)
    assert np.array_equal(found.in_faulty_row, is_bad) and np.flatnonzero(found.is_wild).tolist() == [3, 2000]
    assert found.levels[0].row_error == pytest.approx(0.02, rel=0.25) and found.levels[0].block_error < 0.01
