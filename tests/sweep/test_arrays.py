"""Sweeps that observe an image with a file's coverage and errors."""

from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage
from astropy.io import fits
from common import call, write_sweep
from report_page import opened

import distoi
from distoi.rasters.at_resolution import on_grid, snr_at_resolution


def through_array(tables="", **keys):
    usual = {"ratio": None, "like": ["night.oifits"], "method": ["map"], "seed": 1, "size": 20, "fov": 4}
    return write_sweep(tables, **usual | keys)


@pytest.fixture
def night(capsys):
    call(capsys, "simulate", "m51", "--output", "night.oifits", "--size", 16)


def test_the_score_is_that_of_blurred_images_whatever_their_pixels_and_place():
    truth = np.pad(np.random.default_rng(0).random((12, 12)), 14)
    image = np.pad(np.random.default_rng(1).random((12, 12)), 14)
    truth, image = truth / truth.sum(), image / image.sum()
    blurred = [scipy.ndimage.gaussian_filter(one, 4 / 2.3548) for one in (image, truth)]
    expected = distoi.snr(*blurred, best_shift=True)
    assert snr_at_resolution(image, 0.5, truth, 0.5, 2) == pytest.approx(expected, abs=0.02)
    finer = np.zeros((70, 90))
    finer[::2, 9:89:2] = image[5:]
    assert snr_at_resolution(finer, 0.25, truth, 0.5, 2) == pytest.approx(expected, abs=0.02)
    np.testing.assert_allclose(on_grid(np.ones((2, 4)), 1, (2, 2), 2), np.full((2, 2), 2))


def test_a_trial_sees_the_data_of_simulate_anew_for_each_seed(client, capsys, night):
    def keep(data, *, seed, folder):
        np.save(f"{folder}/{seed}.npy", [data.values, data.errors])
        return np.ones(data.shape)

    sweep = through_array(f"[method.keep]\nfolder = '{Path.cwd()}'", method=["keep"], seed=[3, 4], noise=2)
    distoi.submit(sweep, client=client, methods={"keep": keep})
    flags = ("--like", "night.oifits", "--fov", 4, "--noise", 2, "--seed", 3)
    call(capsys, "simulate", "eta_carinae", "--output", "same.oifits", *flags)
    vis2, (values, errors) = distoi.read_oifits("same.oifits").vis2, np.load("3.npy")[:, :525]
    np.testing.assert_allclose([values, errors], [vis2["value"], vis2["error"]], atol=1e-7)
    np.testing.assert_allclose(errors, 2 * distoi.read_oifits("night.oifits").vis2["error"])
    assert np.std((np.load("4.npy")[0, :525] - values) / errors) == pytest.approx(2**0.5, rel=0.1)


@pytest.mark.slow
def test_field_and_noise_are_swept_extended_and_reported(client, capsys, night):
    first = distoi.submit(through_array(noise=[1, 30], size=None, fov=3), client=client)
    results = distoi.submit(through_array(noise=[1, 30], size=None, fov=[3, 6]), client=client)
    assert results.seconds.sel(fov=3, drop=True).equals(first.seconds)
    assert (results.snr.sel(noise=1) > 20).all() and (results.snr.diff("noise") < -5).all()
    np.testing.assert_allclose(results.blur, distoi.read_oifits("night.oifits").summary()["resolution_mas"])
    np.testing.assert_allclose(results.truth.sum(["y", "x"]), 1, rtol=1e-5)
    widths = results.truth.notnull().any("y").sum("x") * results.pixel_size
    np.testing.assert_allclose(widths.sel(noise=1).squeeze(), [3, 6])
    assert call(capsys, "report", "results/sweep.zarr")[0] == 0
    with opened("results/sweep.html") as report:
        report.tab("Maps")
        assert report.page.locator("#plots canvas").count()
    for ending in ("csv", "nc", "fits"):
        assert call(capsys, "export", "results/sweep.zarr", "--output", f"all.{ending}")[0] == 0
    call(capsys, "simulate", "m51", "--output", "night.oifits", "--size", 16, "--seed", 1)
    assert "night.oifits: the file's content changed" in call(capsys, "submit", "sweep.toml")[2]


def test_a_fits_image_brings_its_field_and_orientation(client, capsys, night):
    pixels = np.zeros((20, 30))
    pixels[5, 8], pixels[14, 20] = 3, 1  # the search first finds this pair the wrong way round
    header = fits.Header({"CDELT1": 0.2, "CDELT2": 0.2, "CUNIT1": "mas", "CUNIT2": "mas"})  # East is the last column
    fits.writeto("pair.fits", pixels, header)
    with pytest.warns(distoi.InputWarning, match="rise to the East"):
        results = distoi.submit(through_array(image=["pair.fits"], fov=None, size=30), client=client)
    np.testing.assert_allclose(results.truth.squeeze()[5:25], pixels[:, ::-1] / 4, atol=1e-6)
    assert results.snr > 20 and results.pixel_size == pytest.approx(0.2)
    assert call(capsys, "report", "results/sweep.zarr")[0] == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ratio": [1]}, "`ratio` belongs to a grid"),
        ({"isnr": 20}, "with `noise`"),
        ({"method": ["nm"]}, "'nm' cannot be used here"),
        ({"like": ["gone.oifits"]}, "gone.oifits"),
        ({"fov": 900, "size": None}, "Lower fov"),
        ({"fov": 40}, "sees them as a grid of points. Give a larger `size`"),
    ],
)
def test_what_cannot_work_is_said_in_a_dry_run(capsys, night, keys, message):
    assert message in "".join(call(capsys, "submit", through_array(**keys), "--dry-run")[1:])


def test_the_template_is_a_sweep(capsys, night):
    call(capsys, "init", "--array")
    assert "27 trials" in call(capsys, "submit", "sweep.toml", "--dry-run")[1]
