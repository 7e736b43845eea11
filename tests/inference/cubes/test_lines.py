"""Lines with no image in their continuum, the air's lines, and the spectral axis."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from common import call
from spectral import WAVES, flat, line, observed_spectra, turning_ring, with_tellurics

import distoi
from distoi.inference.cubes.channels import spectra_of
from distoi.inference.cubes.line_settings import LineSettings
from distoi.inference.cubes.lines import Line
from distoi.inference.cubes.total_spectrum import TotalSpectrum
from distoi.inference.noise.departures import Departures
from distoi.oifits.channels import channels_of
from distoi.oifits.observations import DIFFERENTIAL
from distoi.oifits.write import to_hdus

pytestmark = pytest.mark.usefixtures("few_steps")
WIDE = 2.166e-6 + 5e-10 * np.arange(-20, 21)
BE_STAR = [(flat(1), 0, 0), *turning_ring()[25:]]
AIR = 1 - 0.5 * np.exp(-(((WIDE - 2.160e-6) / 5e-10) ** 2))


def two_nights(shift=0.5):
    """Without OI_FLUX. The second's channels lie so many of their widths further on."""
    first, second = (observed_spectra(BE_STAR, snapshots=1, waves=WIDE + 5e-10 * step) for step in (0, shift))
    joined = {}
    for kind in ("vis2", "t3", "visphi"):
        getattr(second, kind)["mjd"] += 1
        joined[kind] = np.concatenate([getattr(one, kind) for one in (first, second)])
    return replace(first, **joined, spectrum=first.spectrum[:0])


@pytest.fixture(scope="module")
def be_star(few_steps):
    data = two_nights()
    for kind in ("vis2", "t3", "visphi"):  # a gap makes the axis uneven
        points = getattr(data, kind)
        data = replace(data, **{kind: points[np.abs(points["wavelength"] - 2.158e-6) > 6e-10]})
    return distoi.image(data, cube=True, line="Br-gamma", size=20, fov=6, samples=0, quiet=True, workers=1)


def test_light_that_is_in_a_line_alone_is_found_and_turns(be_star):
    summary = be_star.summary()
    assert summary["share_used"] > 0.999 and max(summary[f"chi2_{kind}"] for kind in ("vis2", "visphi")) < 1.5
    assert summary["cube"]["line_wavelength"] == pytest.approx(2.166e-6, abs=1e-10)
    assert float(be_star.line.flux.sum()) == pytest.approx(0.96 * 76.1 * 2.507, rel=0.15)
    east, west = (be_star.line.velocity.sel(east=side, north=0, method="nearest") for side in (1.3, -1.3))
    assert float(east - west) == pytest.approx(240, abs=60)
    assert float(east + west) / 2 == pytest.approx(299_792 * (2.166 / 2.16612 - 1), abs=10)


def test_spectral_cube_opens_an_even_axis_and_gives_velocities(be_star):
    from spectral_cube import SpectralCube

    be_star.save("a.fits", even_axis=True)
    cube = SpectralCube.read("a.fits", hdu="CUBE").with_spectral_unit(units.km / units.s, "optical")
    waves = fits.getdata("a.fits", "WAVELENGTHS")["EFF_WAVE"]
    assert len(waves) == 41 > len(be_star.cube)
    np.testing.assert_allclose(cube.spectral_axis.value, 299_792.458 * (waves / 2.16612e-6 - 1), atol=2)
    light = (be_star.cube * be_star.cube.flux).interp(wavelength=1e6 * waves[20])
    np.testing.assert_allclose(cube.unmasked_data[20].value, light / light.sum(), 1e-3)
    np.testing.assert_allclose(cube.unmasked_data[:].value.sum(axis=(1, 2)), 1, atol=1e-4)


def test_one_image_names_the_line_and_calls_none_of_it_an_outlier():
    sky = distoi.image(two_nights(), samples=0, extended=False, companions=0, quiet=True, workers=1)
    findings = {one["cause"]: one["text"] for one in sky.summary()["findings"]}
    assert "outliers" not in findings and sky.verdict == "doubtful"
    assert "2.16" in findings["colour"] and "--cube" in findings["colour"]


@pytest.mark.parametrize("shift", [0.1, 0.5, 0.9, 2.11, -3.5])
def test_channels_that_interleave_share_one_even_axis(shift):
    channels = channels_of(two_nights(shift))
    assert len(channels) == pytest.approx(len(WIDE) + abs(shift), abs=0.7)
    np.testing.assert_allclose(np.diff(channels), 5e-10, rtol=2e-3)  # EFF_WAVE is single precision


def test_a_spike_on_one_baseline_is_no_line_and_one_on_many_is():
    vis2 = two_nights(0).vis2
    noise, in_channel = np.random.default_rng(0).normal(size=len(vis2)), np.abs(vis2["wavelength"] - WIDE[7]) < 1e-11
    on_one, on_many = (np.isin(vis2["stations"][:, :2], ends).all(axis=1) for ends in ([0, 1], range(5)))
    assert Departures.of(WIDE, [(vis2, noise + 30 * (in_channel & on_one))]).worst is None
    assert Departures.of(WIDE, [(vis2, noise + 8 * (in_channel & on_many))]).worst == WIDE[7]


def total_of(data, named=None):
    channels = channels_of(data)
    return TotalSpectrum.of(data, channels).without_tellurics(spectra_of(data, channels), named)


def test_a_dip_that_the_fringes_lack_is_not_the_line_unless_it_is_named():
    data = observed_spectra(BE_STAR, snapshots=1, waves=WIDE)
    data.spectrum["value"] *= AIR**3
    total = total_of(data)
    found = Line.strongest(total.wavelengths, total.values)
    assert found.is_emission and found.centre == pytest.approx(2.166e-6, abs=5e-11)
    np.testing.assert_allclose(total.tellurics[0], WIDE[AIR < 0.995])
    total = total_of(data, 2.1601e-6)
    assert Line.strongest(WIDE, total.values, LineSettings(line=2.1601)).centre == pytest.approx(2.16e-6, abs=5e-11)


def test_a_dip_that_the_fringes_show_is_the_sources():
    absorbed = [(flat(0.6), 0, 0), (flat(0.4), 2, 1), (line(-0.2, 0), 2, 1)]
    total = total_of(observed_spectra(absorbed, snapshots=1, waves=WIDE))
    assert not total.tellurics.size and not Line.strongest(total.wavelengths, total.values).is_emission


@pytest.mark.parametrize("is_corrected", [False, True])
def test_a_tellurics_table_divides_only_a_spectrum_that_still_has_its_lines(is_corrected):
    hdus = to_hdus(data := observed_spectra(BE_STAR, snapshots=1, waves=WIDE))
    hdus["OI_FLUX"].data["FLUXDATA"] *= 1 if is_corrected else AIR
    with_tellurics(hdus, AIR).writeto("a.oifits")
    found, plain = (total_of(one) for one in (distoi.read_oifits("a.oifits"), data))
    np.testing.assert_allclose(found.values, plain.values, rtol=1e-6)


def test_nights_of_other_brightness_and_coverage_give_one_spectrum():
    data = observed_spectra(BE_STAR, snapshots=1, waves=WIDE, noise=0)
    fainter = data.spectrum[10:].copy()
    fainter["value"], fainter["mjd"] = fainter["value"] / 3, fainter["mjd"] + 30
    both = replace(data, spectrum=np.concatenate([data.spectrum[:25], fainter]))
    np.testing.assert_allclose(total_of(both).values, total_of(data).values, rtol=1e-6)


def test_over_a_wide_band_an_instruments_response_is_left_out_and_the_line_stays():
    waves = np.linspace(2.05e-6, 2.35e-6, 241)
    data = observed_spectra([(flat(1), 0, 0), (line(0.5, 0, 2e-9), 0, 0)], snapshots=1, waves=waves, noise=0)
    true = data.spectrum["value"].copy()
    data.spectrum["value"] *= np.exp(-(((waves - 2.25e-6) / 2e-7) ** 2))
    data.spectrum["form"] = DIFFERENTIAL
    total = TotalSpectrum.of(data, waves)
    assert total.is_the_sources and total.matched(waves, true)[1] < 1 < total.matched(waves, 0 * true + 1)[1]


@pytest.mark.parametrize(
    ("given", "microns"), [("Brγ", 2.16612), ("H alpha", 0.65647), ("pa_b", 1.28216), ("2058.7nm", 2.0587), (2, 2)]
)
def test_a_line_is_named_or_given_by_its_wavelength(given, microns):
    assert LineSettings.parse({"line": given}, "").rest == pytest.approx(1e-6 * microns, rel=1e-5)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--line brg", "Give --cube too"),
        ("--even-axis", "Give --cube too"),
        ("--cube --line halpha", "lies outside the data's 2.163 to 2.169 µm"),
        ("--cube --rest-wavelength soon", "as in Br-gamma"),
    ],
)
def test_a_line_that_cannot_be_is_refused(capsys, flags, words):
    to_hdus(observed_spectra(BE_STAR, snapshots=1, waves=WAVES)).writeto("a.oifits")
    status, _, error = call(capsys, "image", "a.oifits", "--output", "a.fits", *flags.split())
    assert status == 2 and words in error and "a.oifits" in error
