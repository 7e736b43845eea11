"""xarray's common calls, on each kind of store and on a store of each release."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scripted  # noqa: F401
import xarray as xr
from common import call, status_of, unpack_fixture, write_sweep

import distoi


def later(results):
    return results.assign_coords(seed=results.seed + 100)


def renamed(results):
    labels = [f"{label}2" for label in results.method.values]
    return results.assign_coords(method=labels, solver=("method", labels))


def numbers(results):
    return results[["chi2", "seconds"]]


# Each keeps every trial that is done, with its numbers and its texts.
KEEPING = {
    "where": lambda r: r.where(r.status == 1),
    "where and drop": lambda r: r.where(r.status == 1, drop=True),
    "xr.where": lambda r: xr.where(r.status == 1, r, np.nan),
    "reindex": lambda r: r.reindex(seed=[*r.seed.values, 99]),
    "reindex methods": lambda r: r.reindex({"method": ["absent", *r.method.values]}),
    "reindex_like": lambda r: r.reindex_like(r.isel(seed=slice(None, None, -1))),
    "combine_first": lambda r: r.combine_first(later(r)),
    "outer merge": lambda r: xr.merge([r, later(r)], join="outer", compat="no_conflicts"),
    "outer merge of methods": lambda r: xr.merge([r, renamed(r)], join="outer", compat="no_conflicts"),
    "align": lambda r: xr.align(r, later(r), join="outer")[0],
    "concat": lambda r: xr.concat([r, later(r)], "seed"),
    "concat of methods": lambda r: xr.concat([r, renamed(r)], "method", data_vars="minimal"),
    "combine_by_coords": lambda r: xr.combine_by_coords([later(r), r], data_vars="all"),
    "sortby": lambda r: r.sortby("method", ascending=False),
    "transpose": lambda r: r.transpose(),
    "stack": lambda r: r.stack(trial=["seed", "method"]).unstack(),
    "pad": lambda r: r.pad(y=1),
    "dropna": lambda r: r.dropna("seed", how="all"),
    "groupby": lambda r: r.groupby("seed").map(lambda part: part),
    "chunk": lambda r: r.chunk().where(r.status == 1).compute(scheduler="synchronous"),
    "pickle": lambda r: pickle.loads(pickle.dumps(r)),
    "deepcopy": copy.deepcopy,
    "netcdf": lambda r: r.to_netcdf("a.nc") or xr.load_dataset("a.nc"),
    "netcdf after where": lambda r: r.where(r.status == 1).to_netcdf("b.nc") or xr.load_dataset("b.nc"),
    "zarr": lambda r: r.to_zarr("a.zarr") and xr.open_zarr("a.zarr", chunks=None),
    "zarr after where": lambda r: r.where(r.status == 1).to_zarr("b.zarr") and xr.open_zarr("b.zarr", chunks=None),
    "dict": lambda r: xr.Dataset.from_dict(r.to_dict()),
    "dataframe": lambda r: r.drop_dims(["y", "x", "plane"], errors="ignore").to_dataframe().to_xarray(),
}
# Each gives the mean of `chi2` over the seeds.
AVERAGING = {
    "mean": lambda r: r.mean("seed").chi2,
    "mean after where": lambda r: r.where(r.status == 1).mean("seed").chi2,
    "sum and count": lambda r: r.sum("seed").chi2 / r.count("seed").chi2,
    "weighted": lambda r: numbers(r).weighted(r.seed * 0 + 1).mean("seed").chi2,
    "groupby": lambda r: r.groupby("solver").mean("seed").chi2,
    "coarsen": lambda r: numbers(r).coarsen(seed=r.seed.size).mean().chi2.squeeze("seed"),
    "rolling": lambda r: numbers(r).rolling(seed=r.seed.size, min_periods=1).mean().chi2.isel(seed=-1),
}


def opened(kind, client, capsys):
    if kind in ("simulated", "observed", "cube"):
        call(capsys, "simulate", "m51", "--output", "a.oifits", "--size", 8, "--fov", 4)
        sky = {"image": None, "ratio": None, "data": "a.oifits", "size": 8, "fov": 5, "seed": 1}
        settings = {
            "simulated": {"method": ["scripted", "am"], "size": [4, "4x6"], "fault": "raise", "restarts": [1, 2]},
            "observed": sky | {"method": "map", "weight": [1, 10], "folds": 0},
            "cube": sky | {"method": "auto", "automatic": False, "cube": True, "planes": 2, "samples": 0},
        }
        return distoi.submit(write_sweep(**settings[kind]), client=client)
    unpack_fixture("format-1.zip" if kind == "format-1" else "release-1.1.0.zip")
    return distoi.open_results(f"{kind.removeprefix('1.1.0 ')}.zarr")


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    [
        "simulated",
        "observed",
        pytest.param("cube", marks=pytest.mark.slow),
        "format-1",
        "1.1.0 simulated",
        "1.1.0 observed",
    ],
)
def test_common_calls(kind, client, capsys):
    results = opened(kind, client, capsys)
    done, dims = (results.status == 1).values, results.status.dims
    assert done.any() and "chi2" in repr(results) and "chi2" in results._repr_html_()
    with warnings.catch_warnings(action="ignore"):  # zarr 3 on its own text types, and means of nothing
        for name, function in KEEPING.items():
            after = function(results)
            for variable in ("chi2", "outcome"):
                back = after[variable].reindex({dim: results[dim].values for dim in dims}).transpose(*dims)
                assert (back.values == results[variable].values)[done].all(), name
        expected = np.nanmean(results.chi2.values, axis=dims.index("seed"))
        for name, function in AVERAGING.items():
            np.testing.assert_allclose(
                function(results).transpose(*(d for d in dims if d != "seed")), expected, err_msg=name
            )
        assert results.shift(seed=1).outcome.isel(seed=0).isnull().all()
        assert results.where(results.status == 1).error.fillna("none").isin(["", "none"]).all()
        assert (results.error.str.contains("Error") == (results.status == 2)).all()
        assert results.chi2.groupby(results.outcome).count().sum() == done.sum()
        assert results.median("seed").chi2.equals(
            results.quantile(0.5, "seed", numeric_only=True).chi2.drop_vars("quantile")
        )
        assert results.max("seed").chi2.count() == results.std("seed").chi2.count()
        assert results.isnull().outcome.sum() == 0 and results.identical(results.copy(deep=True))


def test_images_that_load_on_use_take_the_same_calls(client, capsys, monkeypatch):
    monkeypatch.setattr("distoi.sweep.store.reader._LARGEST_EAGER_VARIABLE", 0)
    unpack_fixture("format-1.zip")
    for name in ("where", "outer merge", "chunk", "pickle", "deepcopy"):
        after = KEEPING[name](results := distoi.open_results("format-1.zarr"))
        assert after.reconstruction.sel(seed=results.seed).sum() == pytest.approx(float(results.reconstruction.sum()))


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_what_xarray_has_joined_and_saved_is_counted_and_exported_but_not_extended(capsys, zarr_format):
    unpack_fixture("release-1.1.0.zip")
    results = distoi.open_results("simulated.zarr")
    saved = {
        "seeds": (xr.concat([results, later(results)], "seed"), 22, 2),
        "methods": (xr.concat([results, renamed(results).isel(method=[1, 2])], "method", data_vars="minimal"), 16, 2),
        "sites": (xr.concat([results, results], "site", data_vars="all"), 22, 2),
        "one": (results.sel(seed=1, solver="mine"), 1, 1),
    }
    with warnings.catch_warnings(action="ignore"):
        for name, (joined, done, failed) in saved.items():
            joined.to_zarr(f"{name}.zarr", zarr_format=zarr_format)
            status = status_of(capsys, f"{name}.zarr")
            assert (status["done"], status["failed"], status["failures"][0]["count"]) == (done, failed, failed), name
            assert call(capsys, "export", f"{name}.zarr", "--output", f"{name}.csv")[0] == 0
            assert len(pd.read_csv(f"{name}.csv")) == done + failed
        results.mean("seed", keep_attrs=True).to_zarr("mean.zarr", zarr_format=zarr_format)
    assert "was saved without" in call(capsys, "status", "mean.zarr")[2]
    for command in (("submit", "simulated.toml"), ("merge", "simulated.zarr", "simulated.zarr")):
        code, _, error = call(capsys, *command, "--output", "seeds.zarr")
        assert code == 2 and "seeds.zarr: was saved by another program" in error
