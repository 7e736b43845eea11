"""Shapes, samples and error maps, as a user meets them."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.ndimage
from astropy.io import fits
from common import call, write_sweep
from skies import limb_darkened, observed_sky, ring, visibility

import distoi
from distoi.api.interval import Interval
from distoi.imaging.error_map import ErrorMap
from distoi.oifits.write import to_hdus

SMALL = {"size": 32, "fov": 5.5, "companions": 0, "quiet": True, "workers": 1}
SPOTTED = [*limb_darkened(3, side=40), (0.04, 0.6, 0.5)]


def precise(sources, **options):
    """With V² good to 0.002."""
    data = observed_sky(sources, **options)
    total = sum(source[0] for source in sources)
    u, v = data.vis2["legs"][:, 0].T / data.vis2["wavelength"]
    squares = np.abs(visibility(sources, u, v) / total) ** 2
    data.vis2["value"], data.vis2["error"] = squares + (data.vis2["value"] - squares) / 5, 0.002
    return data


@pytest.fixture(scope="module")
def star():
    return distoi.image(precise(SPOTTED, is_smeared=False), samples=39, smearing=False, **SMALL)


def test_a_spotted_star_gets_a_limb_and_only_its_real_spot_stands_out(star):
    assert star.details["chosen_prior"] == "limb" and star.details["validation"] < 1 and star.verdict == "good"
    east, north = (np.average([one[axis] for one in SPOTTED], weights=[one[0] for one in SPOTTED]) for axis in (1, 2))
    centre = [float((star.image * star.image[axis]).sum()) for axis in ("east", "north")]
    real = star.contrast(0.6 - east + centre[0], 0.5 - north + centre[1], 0.3, level=0.95)
    false = star.contrast(-0.5 + centre[0], -0.4 + centre[1], 0.3, level=0.95)
    assert real.low > 0 and false.low < 0.01 < real.value and abs(false.value) < 3 * false.error
    assert star.flux_within(0, 0, 2.2).value == pytest.approx(1, abs=0.01)


def test_samples_are_positive_differ_and_fit_the_data(star):
    data = precise(SPOTTED, is_smeared=False).vis2
    u, v = data["legs"][:, 0].T / data["wavelength"]
    east, north = (one.ravel() for one in np.meshgrid(star.image.east, star.image.north))
    assert star.samples.dims == ("draw", "north", "east") and len(star.samples) == 39 and star.samples.min() >= 0
    assert star.samples.std("draw").max() > 0.02 * star.image.max()
    for sample in star.samples.values[::6]:
        squares = np.abs(visibility(np.column_stack([sample.ravel(), east, north]), u, v)) ** 2
        assert np.mean(((squares - data["value"]) / data["error"]) ** 2) < 1.6


def test_the_file_and_the_picture_have_the_map_of_the_samples(star):
    star.save("a.fits")
    with fits.open("a.fits") as hdus:
        width = hdus["ERROR"].header["FWHM"] / (3600e3 * hdus[0].header["CDELT2"]) / 2.3548
        blurred = scipy.ndimage.gaussian_filter(hdus["SAMPLES"].data - hdus[0].data, (0, width, width), mode="constant")
        np.testing.assert_allclose(hdus["ERROR"].data, np.sqrt(np.mean(blurred**2, axis=0)), rtol=1e-3, atol=1e-9)
        np.testing.assert_array_equal(hdus["BLURRED"].data, star.blurred)
    assert star.error.attrs["resolution"] == star.summary()["resolution"] == pytest.approx(0.5, abs=0.01)
    (panel,) = (axes for axes in star.figure().axes if axes.get_title().startswith("at a resolution of 0.5 mas"))
    assert len(panel.collections) == 2 and "Error map: typically" in repr(star)


@pytest.mark.slow
def test_a_ring_gets_arcs_and_its_star_varies_between_samples():
    data = observed_sky([(0.4, 0, 0, -3), *ring(0.6)], snapshots=5)
    found = distoi.image(data, shape="arcs", bootstrap=3, **SMALL)
    flux, (known,) = found.flux_within(0, 0, 0.5), found.summary()["components"]
    assert found.details["chosen_prior"] == "arcs" and 0 < found.stddev.max() < 0.3 * found.extended.max()
    assert abs(flux.value - 0.4) < 3 * flux.error < 0.05 and abs(known["flux"] - 0.4) < 3 * known["flux_error"]
    found.save("a.fits")
    assert {"ERROR", "SAMPLES"} & {entry[1] for entry in fits.info("a.fits", output=False)} == {"ERROR"}


def test_the_samples_of_a_bare_binary_have_its_quoted_errors(capsys):
    to_hdus(observed_sky([(0.8, 0, 0), (0.2, -3, 4)])).writeto("pair.oifits")
    summary = json.loads(
        call(capsys, "image", "pair.oifits", "--output", "a.fits", "--json", "--samples", 300, "--size", 48)[1]
    )
    samples = fits.getdata("a.fits", "SAMPLES")
    row = np.unravel_index(samples[0].argmax(), samples[0].shape)[0]
    fluxes, companion = samples[:, row + 10 :].sum(axis=(1, 2)), summary["components"][1]
    assert (fluxes.mean(), fluxes.std()) == pytest.approx((companion["flux"], companion["flux_error"]), rel=0.15)


def test_the_verdict_says_when_the_samples_disagree_about_the_shape(star):
    data = observed_sky([(0.4, 1, 0.5), (0.3, -1, 1), (0.3, 0, -1.2), *ring(1)], snapshots=2)
    few = data.without("absent", *((one["stations"] % 2 == 0).any(axis=1) for one in (data.vis2, data.t3)))
    found = distoi.image(replace(few, dropped=data.dropped), method="map", **SMALL)
    assert "shape" in [one["cause"] for one in found.summary()["findings"]] and found.verdict != "good"
    assert "shape" not in [one["cause"] for one in star.summary()["findings"]]


def test_an_interval_holds_a_further_sample_as_often_as_it_says():
    draws = np.random.default_rng(0).exponential(size=(25, 20_000))
    interval = Interval.of(np.ones(20_000), draws[1:], 0.68)
    assert np.mean((interval.low < draws[0]) & (draws[0] < interval.high)) == pytest.approx(0.68, abs=0.015)


def test_coverage_counts_a_moved_and_scaled_truth_within_two_errors():
    rng, (y, x) = np.random.default_rng(0), np.mgrid[-40:40, -40:40]
    truth = np.exp(-(x**2 + y**2) / 200)
    found = ErrorMap(truth + 0.01 * rng.normal(size=truth.shape), np.full(truth.shape, 0.005))
    scores = found.against(3 * np.roll(truth, (2, -3), (0, 1)))
    assert scores == pytest.approx({"coverage": 0.68, "error_ratio": 0.5}, abs=0.03)


def test_a_sweep_through_an_array_stores_maps_and_their_coverage(client, capsys):
    call(capsys, "simulate", "m51", "--output", "night.oifits", "--size", 16)
    keys = {"ratio": None, "like": ["night.oifits"], "method": "map", "seed": 1, "size": 24, "fov": 4}
    results = distoi.submit(write_sweep(**keys, samples=[0, 24]), client=client).squeeze()
    assert results.error_map.sel(samples=0).isnull().all() and "the truth is within 2 sd on" in capsys.readouterr().out
    mapped = results.sel(samples=24)
    assert (
        mapped.coverage > 0.75 and 0.5 < mapped.error_ratio < 5 and mapped.blurred.sum() == pytest.approx(1, abs=0.02)
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--samples", 1], "give 2 or more"),
        (["--samples", 2000, "--size", 512, "--fov", 9], "Give at most 572"),
        (["--resolution", "wide"], "give an angle"),
        (["--shape", "ring"], "'limb'"),
    ],
)
def test_bad_settings_are_refused(binary, capsys, flags, words):
    status, _, error = call(capsys, "image", "binary.oifits", "--output", "a.fits", *flags)
    assert status == 2 and words in error and "binary.oifits" in error


@pytest.mark.parametrize(
    ("value", "error", "printed"),
    [
        (0.1176, 0.0011, "0.1176 ± 0.0011"),
        (12, 3, "12.0 ± 3.0"),
        (0, 0, "0.00 ± 0.0"),
        ([1.5, 20], 0.1, "[1.500 20.00] ± "),
    ],
)
def test_an_interval_is_printed_to_the_digits_of_its_error(value, error, printed):
    value = np.asarray(value, float)
    assert repr(Interval.of(value, np.array([value - error, value + error]), 0.3)).startswith(printed)


def test_bad_intervals_are_refused(star):
    for ask, words in (
        (lambda: star.interval(np.max, 0.99), "needs 199 samples, and there are 39"),
        (lambda: star.interval(np.max, 95), "between 0 and 1"),
        (lambda: star.flux_within(40, 0, 1), "outside the field"),
        (lambda: star.contrast(0, 0, -1), "not valid"),
    ):
        with pytest.raises(distoi.InputError, match=words):
            ask()
