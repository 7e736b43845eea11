"""What every registered method must do."""

import numpy as np
import pytest

import distoi
from distoi.methods.base import Context, Outcome
from distoi.methods import registry

METHODS = {name: method for name, method in registry.METHODS.items() if name != "scripted"}

CASES = [(name, {}) for name in METHODS] + [("nm", {"lowrank": "unfolding"})]
every_case = pytest.mark.parametrize(("name", "options"), CASES, ids=str)


@every_case
@pytest.mark.parametrize(("shape", "isnr"), [((8, 8), 30), ((7, 10), None)])
def test_it_recovers_a_well_sampled_image(name, options, shape, isnr):
    truth = distoi.load_image("eta_carinae", shape)
    data = distoi.simulate(truth, 4, isnr, width=0.4)
    values = data.values.copy()
    result = distoi.reconstruct(data, name, **options)
    assert result.image.min() >= 0
    assert result.image.sum() == pytest.approx(1)
    assert distoi.snr(result.image, truth) > 12
    assert np.isfinite(result.objective) and result.iterations > 0 and result.outcome in Outcome
    assert np.array_equal(data.values, values)


@every_case
def test_one_seed_gives_one_image_even_from_hopeless_data(name, options):
    data = distoi.simulate(distoi.load_image("spikes:3", 5), 0.1, -20)
    first, second = (distoi.reconstruct(data, name, seed=3, **options).image for _ in range(2))
    assert np.array_equal(first, second)
    assert first.sum() == pytest.approx(1)


@every_case
def test_progress_can_stop_it(name, options):
    def stop(iteration, residual):
        raise TimeoutError

    method = METHODS[name]
    with pytest.raises(TimeoutError):
        method.solve(distoi.simulate(distoi.load_image("m51", 6)), method.options(**options), Context(0, stop))


@pytest.mark.parametrize("name", METHODS)
def test_its_cost_grows_with_the_image(name):
    small, large = (METHODS[name].cost((n, n), n * n, METHODS[name].options()) for n in (8, 16))
    assert 0 < small.memory < large.memory and 0 < small.seconds < large.seconds


@pytest.mark.parametrize("name", METHODS)
def test_an_unknown_option_is_refused(name):
    with pytest.raises(distoi.InputError, match="unknown setting 'colour'"):
        distoi.reconstruct(distoi.simulate(np.ones((4, 4))), name, colour=1)
