"""Reports, figures and exports."""

import csv

import numpy as np
import pytest
import scipy.stats
import scripted  # noqa: F401
import xarray as xr
from astropy.io import fits
from common import call, write_sweep
from report_page import opened
from skies import binary_in, observed_points

import distoi

SCRIPT = "<script>document.title=$1_{$</script>"


@pytest.fixture
def results(client):
    """With a failure, a method that repeats along a dimension, and hostile names."""
    np.save("=1+1.npy", np.eye(6) + 0.1)
    tables = f"[method.'{SCRIPT}']\nuse = 'scripted'\nfault = 'raise'\n[method.am]\nrestarts = [1, 2]"
    sweep = write_sweep(tables, image=["=1+1.npy", "spikes:3"], ratio=[0.5, 1], seed=4, method=["am", SCRIPT])
    return distoi.submit(sweep, client=client, output="a.zarr", quiet=True)


@pytest.fixture
def observed(client):
    observed_points([(0.7, 0, 0), (0.3, 2, 0)], snapshots=2).writeto("b.oifits")
    settings = {"data": "b.oifits", "method": ["map", "am"], "size": [20, 24], "fov": 6, "bootstrap": 2, "seed": 1}
    tables = "[method.map]\nweight = [1, 10]\nfolds = 2\n[method.am]\nrestarts = 1\nfolds = 0\nmax_iterations = 2"
    return distoi.submit(write_sweep(tables, image=None, ratio=None, **settings), client=client, output="a.zarr")


def opened_report(capsys):
    assert call(capsys, "report", "a.zarr")[0] == 0
    with opened("a.html") as report:
        for title in (titles := report.page.get_by_role("tab").all_inner_texts()):
            report.tab(title)
        assert report.page.evaluate("[...document.images].every(image => image.naturalWidth > 300)")
        assert report.page.title() == "sweep – distoi"
        return titles, report.page.inner_text("body")


@pytest.mark.slow
def test_a_simulated_report_with_failures_keeps_names_as_text(results, capsys):
    titles, text = opened_report(capsys)
    assert {"Curves", "Images", "Against time", "Sampling"} < set(titles)
    for words in (SCRIPT, "=1+1.npy", "4 failed", "ValueError: scripted fault", "restarts = [1, 2]"):
        assert words in text


def test_a_sweep_with_no_finished_trial_still_has_a_report(client, capsys):
    sweep = write_sweep("[method.other]\nuse = 'scripted'", method=["scripted", "other"], seed=[1], fault="raise")
    distoi.submit(sweep, client=client, output="a.zarr")
    assert "0 of 2 trials" in opened_report(capsys)[1]


@pytest.mark.slow
def test_an_observed_report_and_its_fits_export(observed, capsys):
    assert {"Gallery", "Images", "Validation", "L-curve", "Bootstrap"} < set(opened_report(capsys)[0])
    assert "standard deviation of 2" in distoi.figures.bootstrap(observed).axes[1].get_title()
    (line,) = distoi.figures.validation(observed.sel(size=24)).axes[0].lines
    np.testing.assert_allclose(
        line.get_ydata(), observed.validation.sel({"size": 24, "method": "map", "bootstrap": 0}).squeeze()
    )
    assert call(capsys, "export", "a.zarr", "--output", "a.fits")[0] == 0
    assert len(fits.getdata("a.fits", "TRIALS")) == 18
    assert [fits.getval("a.fits", key) for key in ("OBJECT", "DISTOI BOOTSTRAP", "DISTOI FOV")] == ["star", 0, 6]
    assert call(capsys, "export", "a.zarr", "--output", "a.fits")[0] == 0
    assert binary_in("a.fits", 0.7)[:2] == pytest.approx((2, 90), rel=0.05)


def test_the_points_of_a_search_make_one_validation_curve(client):
    observed_points([(0.7, 0, 0), (0.3, 2, 0)], snapshots=2).writeto("b.oifits")
    common = {"use": "map", "folds": 2, "restarts": 1, "max_iterations": 5}
    searched = common | {"weight": {"from": 1, "to": 99, "scale": "log"}, "search": {"points": 3}}
    methods = {"listed": common | {"weight": [1, 10]}, "searched": searched}
    sweep = {"data": "b.oifits", "method": list(methods), "size": 20, "fov": 6}
    results = distoi.submit({"sweep": sweep, "method": methods}, client=client, output="a.zarr", quiet=True)
    (axes,) = distoi.figures.validation(results).axes
    expected = [[1, 10], sorted(results.searched_weight.sel(solver="searched").values)]
    assert [line.get_xdata().tolist() for line in axes.lines] == expected


def drawn(figure):
    (bars,) = figure.axes[0].containers[-1].lines[2]
    return np.array(bars.get_segments())[:, :, 1]


def test_bars_are_the_deviation_the_range_and_the_paired_interval(results):
    chosen = results.sel(image="spikes:3", restarts=2).drop_sel(seed=1)
    am, other = chosen.snr.transpose("method", "ratio", "seed").values
    spread = other.std(axis=1, ddof=1)[:, None] * [-1, 1]
    np.testing.assert_allclose(drawn(distoi.figures.snr(chosen)), other.mean(axis=1)[:, None] + spread)
    times = chosen.seconds.isel({"method": 1})
    np.testing.assert_allclose(drawn(distoi.figures.seconds(chosen)).T, [times.min("seed"), times.max("seed")])
    interval = scipy.stats.ttest_rel(other, am, axis=1).confidence_interval()
    np.testing.assert_allclose(drawn(distoi.figures.differences(chosen)).T, interval)
    assert len(distoi.figures.snr(results).axes) == 4
    assert distoi.figures.sampling(results.sel(ratio=1)).axes[0].images[0].get_array().sum() == 3 * 36


def test_the_mosaic_shows_the_best_image_on_the_truths_scale(results):
    chosen = results.sel({"image": "=1+1.npy", "restarts": 1, "method": "am", "ratio": 1})
    truth, best, _, median = distoi.figures.reconstructions(chosen).axes[0].images
    ranked = chosen.reconstruction.sortby(-chosen.snr)
    np.testing.assert_allclose([best.get_array(), median.get_array()], ranked[[0, 2]])
    assert truth.get_clim() == best.get_clim() == median.get_clim()


def test_exports(results, capsys):
    for name in ("a.csv", "a.nc", "a.fits"):
        assert call(capsys, "export", "a.zarr", "--output", name)[0] == 0
    with open("a.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 2 * 2 * 4 * 3
    assert {row["image"] for row in rows} == {"'=1+1.npy", "spikes:3"}
    assert {(row["method"], row["restarts"]) for row in rows} == {("am", "1"), ("am", "2"), (SCRIPT, "")}
    assert float(rows[0]["snr"]) == results.snr.values.flat[0]

    with xr.open_dataset("a.nc") as saved:
        xr.testing.assert_equal(
            saved[["snr", "status", "reconstruction"]], results[["snr", "status", "reconstruction"]]
        )
        assert saved.error.values.tolist() == results.error.values.tolist() and saved.sweep == results.sweep
    with fits.open("a.fits") as hdus:
        scores = list(map(distoi.snr, hdus[0].data, hdus["TRUTH"].data))
        np.testing.assert_allclose(scores, hdus["TRIALS"].data["snr"], atol=1e-3)
    status, _, error = call(capsys, "export", "a.zarr", "--output", "a.xlsx")
    assert status == 2 and ".csv or .nc or .fits" in error


@pytest.mark.parametrize("command", ["status", "cancel", "report"])
def test_a_path_that_is_no_store_is_named(capsys, command):
    status, _, error = call(capsys, command, "nothing.zarr")
    assert status == 2 and "nothing.zarr: not a distoi result store" in error


def test_maps_show_the_mean_and_the_share_above_a_threshold_for_each_pair_that_a_method_has(client):
    keys = {"ratio": [0.5, 2], "isnr": [5, 20, 40], "seed": 3, "method": ["am", "map"]}
    results = distoi.submit(write_sweep("[method.am]\nrestarts = [1, 2]", **keys), client=client)
    threshold = float(results.snr.median())
    drawn = [axes for axes in distoi.figures.maps(results.sel(solver="map"), threshold).axes if axes.images]
    snr = results.snr.sel(solver="map", restarts=1).squeeze().transpose("seed", "isnr", "ratio").values
    assert [(axes.get_xlabel(), axes.get_ylabel()) for axes in drawn] == [("M/N", "isnr (dB)")] * 2
    np.testing.assert_allclose(drawn[0].images[0].get_array(), snr.mean(axis=0))
    np.testing.assert_allclose(drawn[1].images[0].get_array(), (snr > threshold).mean(axis=0))
    assert sum(bool(axes.images) for axes in distoi.figures.maps(results).axes) == 2 * (1 + 2 + 3 + 2)
    (said,) = distoi.figures.maps(results.sel(isnr=5, restarts=1)).axes[0].texts
    assert "needs two settings" in said.get_text()


def test_the_mosaic_keeps_the_best_methods_and_says_that_there_are_more(client):
    tables = "\n".join(f"[method.m{at}]\nuse = 'scripted'\nlevel = {at}" for at in range(7))
    results = distoi.submit(write_sweep(tables, method=[*(f"m{at}" for at in range(7)), "map"]), client=client)
    figure = distoi.figures.reconstructions(results)
    assert figure.axes[0].get_yticklabels()[-1].get_text() == "map\nmedian"
    assert "the 6 best of 8 methods" in figure.get_supxlabel()
