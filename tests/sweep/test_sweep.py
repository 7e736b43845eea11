"""From a sweep file to a Dataset."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from common import assert_same_results, command, write_sweep

import distoi

TABLES = "[method.am]\nrestarts = [1, 3]\n[method.nm]\nseed = 2"
MIXED = {"image": ["m51", "spikes:4"], "ratio": [1, 0.5], "seed": 3, "method": ["am", "nm"]}


@pytest.mark.slow
def test_one_worker_and_two_give_identical_results_and_a_rerun_does_nothing(client):
    sweep = write_sweep(TABLES, **MIXED)
    run = command("submit", sweep, "--workers", 1)
    assert (run.returncode, run.stderr) == (0, "")
    for words in (
        "Dashboard: http://127.0.0.1:",
        "32/32 done",
        "m51 (model)",
        "±",
        "open_results('results/sweep.zarr')",
    ):
        assert words in run.stdout
    first = distoi.open_results("results/sweep.zarr")
    assert_same_results(first, distoi.submit(sweep, client=client, output="two.zarr"))
    assert "32 already done, 0 to run" in command("submit", sweep).stdout
    assert first.identical(distoi.open_results("results/sweep.zarr"))


def test_cells_hold_what_the_library_computes(client):
    results = distoi.submit(write_sweep(TABLES, **MIXED), client=client)
    assert results.snr.dims == ("image", "ratio", "seed", "method", "restarts")
    cell = results.sel({"image": "spikes:4", "ratio": 0.5, "seed": 1, "method": "am", "restarts": 3})
    truth = distoi.load_image("spikes:4", 6, seed=1)
    image = distoi.reconstruct(distoi.simulate(truth, 0.5, 30, seed=1), "am", seed=1, restarts=3).image
    np.testing.assert_allclose([cell.truth, cell.reconstruction], [truth, image], atol=1e-6)
    assert cell.snr == pytest.approx(distoi.snr(image, truth))

    nm = results.sel({"method": "nm"})
    assert nm.seconds.sel(restarts=1, drop=True).equals(nm.seconds.sel(restarts=3, drop=True))
    assert nm.snr.sel(seed=[0, 1]).notnull().all()
    assert all(nm[name].sel(seed=2).isnull().all() for name in ("snr", "status", "reconstruction"))


def test_images_of_different_sizes_are_padded(client):
    Path("in").mkdir()
    np.save("in/sky.npy", np.arange(35.0).reshape(5, 7))
    results = distoi.submit(write_sweep(name="in/a.toml", image="sky.npy", size=[4, "5x7"]), client=client)
    assert results.reconstruction.notnull().sum(["y", "x"]).max(
        ["image", "ratio", "seed", "method"]
    ).values.tolist() == [16, 35]
    np.testing.assert_allclose(results.truth.sum(["y", "x"]), 1, rtol=1e-6)


def test_bare_xarray_opens_the_store_without_a_warning(client):
    distoi.submit(write_sweep(TABLES, **MIXED), client=client)
    code = """
import sys; sys.modules["distoi"] = None
import matplotlib; matplotlib.use("agg")
import warnings, xarray; warnings.simplefilter("error")
results = xarray.open_zarr("results/sweep.zarr")
mean = results.mean("seed").snr.sel(image="m51", restarts=3)
assert set(mean.idxmax("method").values) <= {"am", "nm"}
assert len(mean.plot.line(x="ratio")) == 2
assert results.snr.units == "dB" and results.distoi_format == 1 and "[method.nm]" in results.sweep
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.slow
def test_a_script_needs_no_main_guard():
    Path("script.py").write_text(
        f"import distoi\nprint(distoi.submit({write_sweep()!r}, workers=1, quiet=True).snr.count().item())"
    )
    run = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=200)
    assert (run.stdout, run.stderr) == ("2\n", "")


def test_a_method_is_selected_by_solver(client):
    results = distoi.submit(write_sweep(method=["am", "map"]), client=client)
    assert results.sel(solver="map").identical(results.sel({"method": "map"}))
    assert results.snr.sel(solver=["map"]).method.values.tolist() == ["map"]
    assert (results.snr.sel(solver="map") - results.snr.sel(solver="am")).dims == ("image", "ratio", "seed")
    assert len(distoi.figures.snr(results.sel(solver="map")).legends[0].texts) == 1
    assert results.snr.stack(trial=["seed", "method"]).sizes["trial"] == 4
    reordered = xr.DataArray([1, 1], {"method": ["map", "am"]}) * results.snr
    assert np.array_equal(reordered.sel(solver="am"), results.snr.sel({"method": "am"}))
