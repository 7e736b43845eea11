"""Ranges, spikes as a dimension, and a sweep from a dictionary."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from common import assert_same_results, call, write_sweep
from hypothesis import given
from hypothesis import strategies as st

import distoi
from distoi.sweep.design.dictionary import as_sweep_file
from distoi.sweep.design.ranges import Range
from distoi.sweep.design.sweep_file import read_sweep

OWN = "[method.mine]\nuse = 'solver.py:solve'\n"


def axes(tables, **settings):
    Path("solver.py").write_text("def solve(data, steps=5, level=1, gain=0.5, rate: float = 1, spikes=1): pass")
    return read_sweep(Path(write_sweep(tables, **settings))).design.axes


def test_a_range_stands_wherever_a_list_of_numbers_may():
    lines = "ratio = {from = 0.1, to = 1, count = 10}\nseed = {From = 3, TO = 5, count = 3}\n"
    lines += "size = {from = 4, to = 16, count = 3, scale = 'Log'}\nrestarts = {from = 1, to = 4, count = 9}\n"
    lines += (
        "[method.map]\nweight = {from = 1e-3, to = 1, count = 20, scale = 'log'}\nseed = {from = 4, to = 5, count = 2}"
    )
    found = axes(lines, ratio=None, seed=None, size=None, method="map")
    assert found["ratio"] == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
    assert (found["seed"], found["size"], found["restarts"]) == ([3, 4, 5], [4, 8, 16], [1, 2, 3, 4])
    np.testing.assert_allclose(found["weight"], np.logspace(-3, 0, 20), 5e-4)
    assert found["weight"][8] == 0.01833


def test_a_users_option_is_whole_unless_something_says_otherwise():
    spans = {"steps": (1, 10, 3), "level": (0, 1, 3), "gain": (1, 10, 3), "rate": (1, 10, 3)}
    lines = [f"{name} = {{from = {low}, to = {high}, count = {count}}}" for name, (low, high, count) in spans.items()]
    found = axes(OWN + "\n".join(lines), method="mine")
    assert [found[name] for name in spans] == [[1, 6, 10], [0, 0.5, 1], [1, 5.5, 10], [1, 5.5, 10]]


@given(st.floats(-1e6, 1e6), st.floats(1e-4, 1e6), st.integers(2, 300), st.booleans())
def test_short_labels_stay_distinct_and_near_their_places(low, width, count, is_log):
    low = abs(low) + 1e-3 if is_log else low
    exact = (np.geomspace if is_log else np.linspace)(low, low + width, count)
    values = np.array(Range(low, low + width, is_log).listed(count))
    assert (np.diff(values) > 0).all() and (abs(values - exact) <= 0.011 * np.gradient(exact)).all()


@pytest.mark.parametrize(
    ("span", "message"),
    [
        ("from = 1, to = 0.1, count = 3", "runs backwards"),
        ("from = 1, to = 1, count = 3", "has only one value"),
        ("from = 0.1, to = 1, count = 0", "has count = 0"),
        ("from = 0.1, to = 1, count = 1e9", "from 2 to 100,000"),
        ("from = 0, to = 1, count = 3, scale = 'log'", "Start it above 0"),
        ("from = 0.1, to = 1, count = 3, scale = 'ln'", 'Give "linear" or "log"'),
        ("from = '0.1', to = 1, count = 3", "without quotes"),
        ("from = 0.1, to = inf, count = 3", "needs a number"),
        ("from = 0.1, to = 1, cuont = 3", "Did you mean 'count'"),
        ("from = 0.1, to = 1", "has no count"),
        ("", "needs a number"),
    ],
)
def test_a_bad_range_is_refused(capsys, span, message):
    status, _, error = call(capsys, "submit", write_sweep(f"ratio = {{{span}}}", ratio=None))
    assert status == 2 and "sweep.toml: [sweep]: ratio" in error and message in error
    assert not Path("results").exists()


@pytest.mark.slow
def test_spikes_are_a_dimension_that_a_store_can_gain(client):
    def submit(output, **settings):
        return distoi.submit(write_sweep(restarts=1, **settings), client=client, output=output, quiet=True)

    named, whole = submit("a.zarr", image=["spikes:2", "spikes:4"]), {"image": ["m51", "Spikes"], "spikes": [2, 4]}
    counted = submit("b.zarr", **whole)
    for name in ("reconstruction", "truth"):
        np.testing.assert_array_equal(counted[name].sel(image="spikes").transpose("spikes", ...), named[name])
    assert counted.is_copy.sel(image="m51").sum() == 2 and "spikes" not in named.design.replace("spikes:", "")
    submit("c.zarr", image="m51")
    submit("c.zarr", **whole | {"spikes": [4]})
    assert_same_results(submit("c.zarr", **whole), counted)
    assert_same_results(submit("c.zarr", image="m51"), counted)


def test_without_that_image_spikes_is_a_users_option_or_a_mistake():
    assert axes(OWN + "spikes = [1, 2]", method="mine")["spikes"] == [1, 2]
    assert axes(OWN + "spikes = [1, 2]", method="mine", image="spikes")["option_spikes"] == [1, 2]
    with pytest.raises(distoi.InputError, match='count for image = "spikes"'):
        axes("", spikes=[1, 2])


@pytest.mark.slow
def test_a_dictionary_gives_what_its_file_gives(client):
    def solve(data, gain=1.0):
        return np.eye(6) + gain

    table = {"image": Path("m51"), "ratio": np.array([0.5, 1]), "seed": range(2), "size": np.int64(6), "isnr": None}
    sweep = {"sweep": table | {"method": ("am", "my own")}, "method": {"my own": {"use": solve, "gain": 2}}}
    results = distoi.submit(sweep, client=client, output="a.zarr")
    Path("a.toml").write_text(results.sweep)
    assert_same_results(distoi.submit("a.toml", client=client, methods={"solve": solve}), results)
    assert results.sweep_name == "a" and distoi.replay("a.zarr", method="my own", ratio=1, seed=0).image.max() == 3 / 78
    with pytest.raises(distoi.InputError, match="ratio = .0.5, 1. is not valid"):
        distoi.submit({"sweep": table | {"ratio": {0.5, 1}}})


PLAIN = st.booleans() | st.integers(-(2**62), 2**62) | st.floats(allow_nan=False) | st.text()
TABLES = st.dictionaries(
    st.text(), st.recursive(PLAIN, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=4)
)


@given(TABLES, TABLES)
def test_any_dictionary_reads_back_from_its_text(table, own):
    document = {"output": "a", "sweep": table, "method": {"a.b": own}}
    assert tomllib.loads(as_sweep_file(document, {})) == document
