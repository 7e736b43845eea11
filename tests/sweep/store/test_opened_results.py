"""What people do with results once they have them: select, save and export."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from common import call, write_sweep

import distoi


@pytest.fixture
def results(client):
    return distoi.submit(write_sweep("[method.am]\ninner_steps = ['auto', 2]", size=[4, "4x6"]), client=client)


def test_a_dimension_of_numbers_and_text_is_selected_by_either(results):
    assert results.sel(size=4).equals(results.sel(size="4")) and results.sel(size=4).size == "4"
    assert results.snr.mean("seed").isel(size=[1, 0]).sel(size=4.0, inner_steps=2).size == 1
    assert list(results.sel(size=[4])["size"].values) == ["4"]
    with pytest.raises(KeyError):
        results.sel(size=5)
    weights = xr.DataArray([2, 1], {"size": ["4x6", "4"]})
    np.testing.assert_array_equal((results.snr * weights).sel(size="4x6"), 2 * results.snr.sel(size="4x6"))


def test_what_was_opened_can_be_saved(results):
    with warnings.catch_warnings(action="ignore"):  # zarr 3 on its own text types
        for number, part in enumerate((results.snr.mean("seed").to_dataset(), results, results.isel(seed=[0]))):
            part.to_zarr(f"{number}.zarr")
            np.testing.assert_array_equal(xr.open_zarr(f"{number}.zarr").snr, part.snr)
    results.snr.to_netcdf("snr.nc")
    np.testing.assert_array_equal(xr.load_dataarray("snr.nc"), results.snr)


@pytest.mark.parametrize("name", ["a.csv", "a.nc", "a.fits", "a.html"])
def test_an_output_replaces_only_an_earlier_one(results, capsys, name):
    arguments = ("report" if name == "a.html" else "export", "results/sweep.zarr", "--output", name)
    assert call(capsys, *arguments)[0] == call(capsys, *arguments)[0] == 0
    mine = Path(name).read_bytes().replace(b"version\r\n", b"version,remark\r\n") if name == "a.csv" else b"mine"
    Path(name).write_bytes(mine)
    assert "distoi did not write it" in call(capsys, *arguments)[2] and Path(name).read_bytes() == mine


def test_the_stores_size_is_shown_and_checked_against_the_disk(capsys, monkeypatch):
    def dry_run(free):
        monkeypatch.setattr(shutil, "disk_usage", lambda path: usage._replace(free=free))
        return call(capsys, "submit", write_sweep(size=100, cycles=8, seed=10_000, ratio=0.01), "--dry-run")

    usage = shutil.disk_usage(".")
    assert "take up to 801 MB\n" in dry_run(10**12)[1] and "only if they compress" in dry_run(5 * 10**8)[1]
    assert dry_run(10**8)[0] == 2 and "has room for 100 MB" in dry_run(10**8)[2]
