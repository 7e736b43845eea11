"""One stored trial, run again in this process."""

import numpy as np
import pytest
from common import unpack_fixture, write_sweep

import distoi


def assert_replays(results, **coordinates):
    stored = results.reconstruction.sel(coordinates).squeeze().dropna("y", how="all").dropna("x", how="all")
    np.testing.assert_array_equal(distoi.replay(results, **coordinates).image.astype("f4"), stored)


def test_a_replay_equals_the_stored_image_on_a_grid(client, tmp_path, monkeypatch):
    np.save("sky.npy", np.arange(24.0).reshape(4, 6))
    tables = "[method.am]\nrestarts = [1, 2]\n[method.nm]\nmax_iterations = 5"
    sweep = write_sweep(tables, image=["sky.npy", "spikes:3"], method=["am", "nm"], size=[4, "4x6"])
    results = distoi.submit(sweep, client=client, output=tmp_path / "a.zarr")
    monkeypatch.chdir("/")
    assert_replays(results, image="sky.npy", seed=1, solver="am", restarts=2, size="4x6")
    assert_replays(results, image="spikes:3", seed=results.seed[1], method="nm", restarts=2, size=4)
    for coordinates, message in (
        ({}, "say which method"),
        ({"method": "nm", "image": "spikes:3", "size": 4}, "say which seed to replay: one of 0, 1"),
        ({"seed": 7}, "no trial has seed = 7"),
        ({"sed": 1}, "Did you mean 'seed'"),
    ):
        with pytest.raises(distoi.InputError, match=message):
            distoi.replay(tmp_path / "a.zarr", **coordinates)


@pytest.mark.parametrize("kind", ["data", "like"])
def test_a_replay_equals_the_stored_image_on_the_sky(client, binary, kind):
    settings = {"image": None, "bootstrap": 1} if kind == "data" else {"image": "m51", "noise": [1, 2]}
    settings |= {kind: "binary.oifits", "ratio": None, "size": 8, "fov": 8, "method": "map", "folds": 0, "seed": 1}
    results = distoi.submit(write_sweep(**settings), client=client)
    assert_replays(results, **{"bootstrap": 1} if kind == "data" else {"noise": 2})


def test_a_trial_of_an_earlier_release_replays_and_its_failure_is_raised():
    unpack_fixture("release-1.1.0.zip")
    results = distoi.open_results("simulated.zarr")
    with pytest.warns(distoi.InputWarning, match="another version of distoi"):
        assert_replays(results, method="mine", seed=0, level=2, prior="tv", weight=1)
        with pytest.raises(ValueError, match="a failure that the store holds"):
            distoi.replay("simulated.zarr", method="mine", seed=1, level=2)
