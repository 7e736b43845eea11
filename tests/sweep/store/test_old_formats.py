"""Stores that earlier releases wrote."""

import zipfile

import numpy as np
import xarray as xr
from common import ROOT

import distoi


def test_a_store_of_format_1_opens_whole_and_extends(client):
    # Never write this fixture again: it stands for the stores that users already have.
    with zipfile.ZipFile(ROOT / "tests/fixtures/format-1.zip") as archive:
        archive.extractall()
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
