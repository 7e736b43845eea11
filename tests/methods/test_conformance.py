"""What every registered method must do, with every prior that it takes, on every kind of data that it takes."""

import numpy as np
import pytest

import distoi
from distoi.measurements.interface import Kind
from distoi.methods import registry
from distoi.methods.interface import Outcome
from distoi.regularisation.context import Context
from distoi.regularisation.priors import PRIORS
from distoi.simulator.observing import observe, simple_array

METHODS = {name: method for name, method in registry.METHODS.items() if name != "scripted"}
CASES = [(name, {}) for name in METHODS] + [("nm", {"lowrank": "unfolding"})]
CASES += [
    (name, {"prior": prior, "weight": 0.3, "restarts": 2})
    for name, method in METHODS.items()
    if "prior" in method.options.model_fields
    for prior in PRIORS
]
every_case = pytest.mark.parametrize(("name", "options"), CASES, ids=str)


def assert_well_formed(result):
    assert result.image.min() >= 0
    assert result.image.sum() == pytest.approx(1)
    assert np.isfinite(result.objective) and result.iterations > 0 and isinstance(result.outcome, Outcome)


@every_case
@pytest.mark.parametrize(
    ("shape", "isnr", "sampling"), [((8, 8), 30, "generic"), ((7, 10), None, "generic"), ((9, 9), 40, "closure")]
)
def test_it_recovers_a_well_sampled_image_or_refuses_with_a_reason(name, options, shape, isnr, sampling):
    truth = distoi.load_image("eta_carinae", shape)
    data = distoi.simulate(truth, 3, isnr, width=0.5, sampling=sampling, power_share=0.08)
    values = data.values.copy()
    if reason := METHODS[name].refusals.get(data.kind):
        with pytest.raises(distoi.InputError, match=reason):
            distoi.reconstruct(data, name, **options)
        return
    result = distoi.reconstruct(data, name, **options)
    assert_well_formed(result)
    assert distoi.snr(result.image, truth, best_shift=sampling == "closure") > 10
    assert np.array_equal(data.values, values)


@pytest.mark.parametrize(
    ("name", "options"), [case for case in CASES if Kind.OBSERVED not in METHODS[case[0]].refusals], ids=str
)
def test_it_fits_observations(name, options):
    data = observe(distoi.load_image("eta_carinae", 12), 0.15, simple_array("model", 2))
    result = distoi.reconstruct(data, name, size=12, pixel=0.15, **options)
    assert_well_formed(result)
    assert result.details["chi2"] < 2


@every_case
def test_one_seed_gives_one_image_even_from_hopeless_data(name, options):
    data = distoi.simulate(distoi.load_image("spikes:3", 5), 0.1, -20)
    first, second = (distoi.reconstruct(data, name, seed=3, **options) for _ in range(2))
    assert_well_formed(first)
    assert np.array_equal(first.image, second.image)


@pytest.mark.parametrize("name", METHODS)
def test_progress_can_stop_it(name):
    def stop(iteration, residual):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        METHODS[name].solve(distoi.simulate(distoi.load_image("m51", 6)), METHODS[name].options(), Context(0, stop))


@pytest.mark.parametrize("name", METHODS)
def test_its_cost_grows_with_the_image(name):
    small, large = (METHODS[name].cost((n, n), n * n, METHODS[name].options()) for n in (8, 16))
    assert 0 < small.memory < large.memory and 0 < small.seconds < large.seconds


@pytest.mark.parametrize("name", METHODS)
def test_an_unknown_option_is_refused(name):
    with pytest.raises(distoi.InputError, match="unknown setting 'colour'"):
        distoi.reconstruct(distoi.simulate(np.ones((4, 4))), name, colour=1)
