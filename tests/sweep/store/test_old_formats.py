"""Stores that earlier releases wrote."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from common import status_of, unpack_fixture

import distoi


def test_a_store_of_format_1_opens_whole_and_extends(client):
    unpack_fixture("format-1.zip")
    old = distoi.open_results("format-1.zarr")
    assert old.distoi_format == 1
    assert old.snr.shape == (2, 2, 2, 2, 2) and old.snr.count() == 24
    cell = old.isel(dict.fromkeys(old.snr.dims, 0))
    np.testing.assert_allclose(distoi.snr(cell.reconstruction, cell.truth), cell.snr, atol=1e-3)

    with open("more.toml", "w") as file:
        file.write(old.sweep.replace("seed = 2", "seed = 3").replace("isnr = 30", "isnr = [20, 30]"))
    new = distoi.submit("more.toml", output="format-1.zarr", client=client)
    assert new.snr.count() == 64
    xr.testing.assert_equal(new[list(old.data_vars)].sel(seed=[0, 1], isnr=30, drop=True), old)


def test_a_store_of_release_1_1_extends_with_its_own_method_and_its_repeated_trials(client, capsys):
    unpack_fixture("release-1.1.0.zip")
    old = distoi.open_results("simulated.zarr")
    assert [status_of(capsys, "simulated.zarr")[key] for key in ("total", "done", "failed")] == [12, 11, 1]
    assert int((old.status.notnull() & (old.is_copy == 0)).sum()) == 12

    Path("simulated.toml").write_text(old.sweep.replace("weight = [1, 3]", "weight = [0.5, 1, 3]"))
    with pytest.warns(distoi.InputWarning, match=r"different versions: distoi 1\.1\.0"):
        new = distoi.submit("simulated.toml", output="simulated.zarr", client=client, quiet=True)
    kept = new[list(old.data_vars)].sel(weight=[1, 3])
    xr.testing.assert_equal(*(one.drop_vars("is_copy").where(old.status == 1) for one in (kept, old)))
    assert new.from_run.sel(solver="am", weight=0.5, level=1).squeeze().values.tolist() == [[0, 1], [0, 1]]
    first, second = json.loads(new.runs)
    assert (first["sweep"], first["time"], second["sweep"]) == (old.sweep, None, new.sweep)


def test_a_store_of_release_1_1_resumes_in_place_with_an_array_that_its_owner_added(client):
    unpack_fixture("release-1.1.0.zip")
    old = distoi.open_results("simulated.zarr")
    shutil.copytree("simulated.zarr/snr", "simulated.zarr/my_score")
    with pytest.warns(distoi.InputWarning, match="different versions"):
        new = distoi.submit("simulated.toml", output="simulated.zarr", client=client, quiet=True)
    xr.testing.assert_equal(new.my_score, old.snr)
    xr.testing.assert_equal(new.from_run, old.status - 1)  # the failed trial ran again
