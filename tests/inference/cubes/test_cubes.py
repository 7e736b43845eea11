"""Cubes as a user meets them."""

import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from common import call, write_sweep
from skies import QUICKLY
from spectral import FEW_STEPS, WAVES, flat, line, observed_spectra, turning_ring

import distoi
from distoi.imaging.cube_start import Start, narrower
from distoi.inference.settings import SkySettings
from distoi.model.grid import Grid
from distoi.oifits.write import to_hdus
from distoi.sweep.design.plan import make_plan
from distoi.sweep.design.sweep_file import read_sweep

SMALL = {"size": 20, "fov": 5, "companions": 0, "smearing": False, "quiet": True, "workers": 1}
PLAIN = SMALL | {"automatic": False, "star_flux": "fit", "star_index": 0, "cube": True}

pytestmark = pytest.mark.usefixtures("few_steps")


@pytest.fixture
def quick_client(client):
    """No other test makes a cube on it."""

    def shorten(settings):
        from distoi.inference.cubes.tuning import Ties

        for name, value in settings.items():
            setattr(Ties, name, value)

    client.run(shorten, FEW_STEPS)
    return client


@pytest.fixture(scope="module")
def ring(few_steps):
    return distoi.image(observed_spectra(turning_ring()), cube=True, **SMALL)


def causes(sky):
    return [finding["cause"] for finding in sky.summary()["findings"]]


def turn(sky):
    """The velocity to the East of the star, less that to the West."""
    east, west = (sky.line.velocity.sel(east=side, north=0, method="nearest") for side in (1.3, -1.3))
    return float(east - west)


def test_a_turning_ring_is_fitted_and_turns_the_right_way(ring):
    summary = ring.summary()
    assert ring.verdict == "good" and max(summary[f"chi2_{kind}"] for kind in ("vis2", "t3phi", "visphi")) < 1.6
    assert ring.cube.dims == ("wavelength", "north", "east") and summary["cube"]["planes"] == 9
    np.testing.assert_allclose(ring.cube.wavelength, 1e6 * WAVES, rtol=1e-6)
    np.testing.assert_allclose(ring.cube.sum(["north", "east"]), 1, atol=1e-4)
    np.testing.assert_allclose(ring.image, ring.cube[4], atol=1e-4)
    assert turn(ring) == pytest.approx(240, abs=60)
    assert float(ring.line.flux.sum()) == pytest.approx(0.96 * 76.1 * 2.507, rel=0.1)
    assert 0 < ring.cube_error.max() < 0.2 * ring.cube.max()


def test_one_image_of_it_points_to_a_cube():
    grey = distoi.image(observed_spectra(turning_ring()), **SMALL | QUICKLY)
    assert grey.cube is grey.line is grey.summary()["cube"] is None
    assert "Give --cube" in " ".join(grey.warnings)


def test_the_file_has_the_cube_with_its_wavelengths_and_can_be_observed_again(ring, capsys):
    ring.save("a.fits")
    with fits.open("a.fits") as hdus:
        for name in ("CUBE", "CUBE_ERROR", "CUBE_EXTENDED"):
            spectral = WCS(hdus[name].header, hdus).spectral.pixel_to_world(range(9))
            np.testing.assert_allclose(spectral.to_value("m"), WAVES, rtol=1e-6)
        np.testing.assert_array_equal(hdus["CUBE"].data, ring.cube)
        table, points = hdus["WAVELENGTHS"].data, hdus["POINTS"].data
        assert table["SHARE1"][0] == pytest.approx(0.6, abs=0.05) and table["FLUX"][4] > 1.25 * table["FLUX"][0]
        assert np.sum(points["KIND"] == "VISPHI") == hdus[0].header["NVISPHI"] == 270
        assert hdus["LINE_VELOCITY"].header["RESTWAV"] == pytest.approx(WAVES.mean(), abs=1e-10)
    to_hdus(data := observed_spectra(turning_ring())).writeto("ring.oifits")
    flags = ["--cube", "--like", "ring.oifits", "--noise", "0", "--output", "b.oifits"]
    assert call(capsys, "simulate", "a.fits", *flags)[0] == 0
    for kind in ("vis2", "t3", "visphi"):  # a star's disc in pixels is not quite the disc
        again, first = (getattr(one, kind)["value"] for one in map(distoi.read_oifits, ("b.oifits", "ring.oifits")))
        assert len(first) == len(getattr(data, kind)) and np.std(again - first) < 0.2 * np.std(first)
    if shutil.which("fitsverify"):
        report = subprocess.run(["fitsverify", "-q", "a.fits", "b.oifits"], capture_output=True, text=True)
        assert report.stdout.count("verification OK") == 2, report.stdout


def test_phases_of_the_other_sign_are_turned_and_given_planes_get_a_table_of_wavelengths():
    data = observed_spectra(turning_ring())
    data.visphi["value"] *= -1
    sky = distoi.image(data, "a.fits", planes=7, tie=10, samples=0, **PLAIN)
    assert "sign" in causes(sky) and sky.verdict != "good" and turn(sky) > 150
    assert sky.cube_error is None and sky.summary()["cube"]["tie"] == 10
    with fits.open("a.fits") as hdus:
        spectral = WCS(hdus["CUBE"].header, hdus).spectral.pixel_to_world(range(7))
        np.testing.assert_allclose(spectral.to_value("m"), WAVES[[0, 1, 3, 4, 5, 7, 8]], rtol=1e-6)


def test_a_spectrum_that_the_planes_cannot_follow_and_an_option_without_effect_are_told(ring):
    data = observed_spectra(turning_ring())
    data.spectrum["value"][2] *= 1.6
    sky = distoi.image(data, planes=5, tie=10, samples=0, restarts=2, **PLAIN)
    findings = {one["cause"]: one["text"] for one in sky.summary()["findings"]}
    assert "OI_FLUX" in findings["spectrum"] and "restarts had no effect" in findings["settings"]
    assert not {"spectrum", "settings"} & set(causes(ring))


def test_a_sweep_observes_the_cube_in_a_file_and_not_its_middle_plane(ring):
    ring.save("a.fits")
    to_hdus(observed_spectra(turning_ring())).writeto("ring.oifits")
    sweep = write_sweep(image="a.fits", ratio=None, like="ring.oifits", method="auto", seed=1, cube=True)
    (case,) = make_plan(read_sweep(Path(sweep))).cases
    np.testing.assert_allclose(case.problem.true_cube.wavelengths, WAVES, rtol=1e-6)


def test_a_field_far_wider_than_the_light_is_narrowed_unless_it_was_given(ring):
    initial, grid = ring._found.initial, Grid((100, 100), 0.4)
    north, east = grid.offsets
    blob = np.exp(-((north[:, None] - 1) ** 2) - east**2)
    given = Start(initial, initial.data.model.on_grid(grid), blob)
    chosen = given._replace(initial=replace(initial, sky=SkySettings()))
    assert narrower(given, blob) is narrower(chosen, blob + np.roll(blob, 30, 0)) is None
    wide_star = chosen.model.with_others(chosen.model.others[0].changed(diameter=25))
    assert narrower(chosen._replace(model=wide_star), blob) is None
    small = narrower(chosen, blob)
    assert 8 < small.model.grid.pixel * len(small.image) < 14
    assert small.model.grid.centre_of_light(small.image) == pytest.approx([0, 1], abs=0.02)


@pytest.mark.slow
def test_a_grey_source_gives_a_grey_cube_and_a_pair_keeps_to_its_stars():
    options = {"cube": True, "size": 16, "smearing": False, "quiet": True, "workers": 1, "samples": 2}
    grey = distoi.image(observed_spectra([(flat(0.8), 0, 0), (flat(0.2), 2, 1)]), **options)
    assert "grey" in causes(grey) and grey.summary()["cube"]["fitted_planes"] == 1
    assert np.ptp(grey.cube.values, axis=0).max() == 0 and grey.cube_error.shape == grey.cube.shape

    pair = distoi.image(
        observed_spectra([(flat(0.8), 0, 0), (flat(0.2), 2, 1), (line(0.3, 0), 2, 1)]), "a.fits", **options
    )
    assert not pair.extended.any() and [one["kind"] for one in pair.summary()["components"]] == ["star", "companion"]
    expected = (0.2 + line(0.3, 0)(WAVES)) / (1 + line(0.3, 0)(WAVES))
    np.testing.assert_allclose(fits.getdata("a.fits", "WAVELENGTHS")["SHARE2"], expected, atol=0.006)


def test_absolute_phases_alone_place_an_image_that_has_no_closure_phases():
    sources = [(flat(0.7), 0.9, 0.4), (flat(0.3), -0.8, 0.4)]
    data = observed_spectra(sources, 0, waves=WAVES[::4])
    sky = distoi.image(replace(data, t3=data.t3[:0]), samples=0, cube=True, automatic=False, **SMALL)
    assert sky.summary()["chi2_visphi"] < 2 and not {"phases", "visphi"} & set(causes(sky))
    profile = sky.image.sum("north")
    brightest = float(profile.idxmax())
    assert float(profile.where(abs(profile.east - brightest + 1.7) < 0.6).sum()) == pytest.approx(0.3, abs=0.04)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--planes 3", "Give --cube too"),
        ("--cube --planes 0", "planes = 0 is not valid"),
        ("--cube --tie -1", "tie = -1"),
        ("--cube --method map", "solver of its own"),
        ("--cube --bootstrap 3", "Leave bootstrap out"),
        ("--cube --size 1024", "planes = 2 would fit, which is one for every 3 channels"),
    ],
)
def test_what_cannot_be_done_is_refused_at_once(binary, capsys, monkeypatch, flags, words):
    monkeypatch.setattr("distoi.api.image.available_memory", lambda: 7e8)
    status, _, error = call(capsys, "image", "binary.oifits", "--output", "a.fits", "--workers", 1, *flags.split())
    assert status == 2 and words in error and "binary.oifits" in error


@pytest.mark.parametrize(("planes", "is_quoted"), [("5", True), ("five", False)])
def test_a_number_in_quotes_is_told_from_other_text(binary, planes, is_quoted):
    with pytest.raises(distoi.InputError, match="planes = ") as error:
        distoi.image("binary.oifits", cube=True, planes=planes)
    assert ("without quotes" in str(error.value)) == is_quoted


@pytest.mark.parametrize(
    "cards",
    [
        {"CTYPE3": "WAVE", "CUNIT3": "nm", "CRVAL3": 2000, "CDELT3": 100, "CRPIX3": 1},
        {"CTYPE3": "WAVE", "CUNIT3": "um", "CRVAL3": 2, "CDELT3": 1, "PC3_3": 0.1, "CRPIX3": 1},
        {"CTYPE3": "WAVE-LOG", "CUNIT3": "um", "CRVAL3": 2, "CDELT3": 0.096, "CRPIX3": 1},
        {"CRVAL3": 2.2, "CDELT3": -0.1, "CRPIX3": 1},
        {"CTYPE3": "FREQ", "CUNIT3": "Hz", "CRVAL3": 1.499e14, "CDELT3": -6.8e12, "CRPIX3": 1},
    ],
)
def test_a_fits_cube_is_observed_at_its_own_wavelengths(capsys, cards):
    planes = np.zeros((3, 9, 9))
    planes[:, 4, 4], planes[1, 4, 1] = 1, 1
    header = fits.Header(cards | {"CDELT1": -0.2, "CDELT2": 0.2, "CUNIT1": "mas", "CUNIT2": "mas"})
    fits.writeto("cube.fits", planes, header)
    assert call(capsys, "simulate", "cube.fits", "--output", "a.oifits", "--noise", 0, "--visphi", "absolute")[0] == 0
    data = distoi.read_oifits("a.oifits")
    np.testing.assert_allclose(data.spectrum["wavelength"], [2e-6, 2.1e-6, 2.2e-6], rtol=3e-3)
    np.testing.assert_allclose(data.spectrum["value"], [1, 2, 1], rtol=1e-4)
    middle = data.visphi[data.visphi["wavelength"] == data.spectrum["wavelength"][1]]
    # Half of its light is 0.6 mas to the East.
    expected = np.angle(1 + np.exp(-2j * np.pi * middle["legs"][:, 0, 0] / middle["wavelength"] * 0.6 * 4.848e-9))
    np.testing.assert_allclose(np.radians(middle["value"]), expected, atol=1e-3)
    assert (
        "Give a band within the cube"
        in call(capsys, "simulate", "cube.fits", "--like", _h_band(capsys), "--output", "b.oifits")[2]
    )


def _h_band(capsys):
    call(capsys, "simulate", "m51", "--size", 8, "--output", "h.oifits")
    return "h.oifits"


@pytest.mark.slow
def test_a_store_of_images_takes_cubes_as_well_and_exports_them(quick_client, capsys):
    to_hdus(observed_spectra(turning_ring(), snapshots=1)).writeto("ring.oifits")
    keys = {"image": None, "ratio": None, "data": "ring.oifits", "method": "auto", "seed": 1, "size": 12, "fov": 5}
    keys |= {"automatic": False, "folds": 2, "restarts": 1, "tie": 10}
    old = distoi.submit(write_sweep(**keys, planes=7), client=quick_client, quiet=True)
    assert "spectral_cube" not in old
    distoi.submit(write_sweep(**keys, cube=[False, True], planes=7), client=quick_client, quiet=True)
    new = distoi.submit(write_sweep(**keys, cube=True, planes=[7, 9]), client=quick_client, quiet=True)
    np.testing.assert_array_equal(new.reconstruction.sel(cube=False, planes=7), old.reconstruction)
    cubes = new.sel(cube=True).squeeze()
    assert cubes.spectral_cube.shape == (2, 9, 12, 12) and list(cubes.plane_wavelength.count("plane")) == [7, 9]
    np.testing.assert_allclose(cubes.spectral_cube[1].sum(["y", "x"]), 1, atol=1e-4)
    assert cubes.chi2[1] < 0.2 * old.chi2.item()
    for output in ("a.csv", "a.nc", "a.fits"):
        assert call(capsys, "export", "results/sweep.zarr", "--output", output)[0] == 0
    assert call(capsys, "report", "results/sweep.zarr")[0] == 0
    with fits.open("a.fits") as hdus:
        rows = np.flatnonzero(hdus["TRIALS"].data["cube"])
        assert [one.name for one in hdus if one.name.startswith("CUBE")] == [f"CUBE{row}" for row in rows]
        for row in rows:
            exported, stored = hdus[f"CUBE{row}"], cubes.sel(planes=(count := int(hdus["TRIALS"].data["planes"][row])))
            np.testing.assert_array_equal(exported.data, stored.spectral_cube[:count])
            np.testing.assert_array_equal(hdus[f"WAVELENGTHS{row}"].data["FLUX"], stored.plane_flux[:count])
            spectral = WCS(exported.header, hdus).spectral.pixel_to_world(range(count))
            np.testing.assert_allclose(spectral.to_value("m"), stored.plane_wavelength[:count], rtol=1e-6)


@pytest.mark.slow
def test_through_an_array_a_cube_is_nearer_a_true_cube_than_one_image_is(quick_client):
    to_hdus(observed_spectra(turning_ring(), snapshots=2)).writeto("ring.oifits")
    keys = {"image": "rotating_disc", "ratio": None, "like": "ring.oifits", "method": "auto", "seed": 1, "size": 16}
    results = distoi.submit(
        write_sweep(**keys, cube=[False, True], samples=0, shape="none", folds=2), client=quick_client, quiet=True
    )
    grey, cube = results.snr.squeeze().values
    assert cube > grey + 3
    assert "colour" in results.findings.sel(cube=False).item()


def test_a_given_share_holds_at_the_middle_and_leaves_its_spectrum_free():
    data = observed_spectra([(flat(1), 0, 0), (flat(0.1), 1.5, -1), (line(0.2, -120), 1.5, -1)])
    given = {"companion": (1.5, -1, 0.1364), "extended": False, "automatic": False, "size": 16, "samples": 0}
    sky = distoi.image(data, cube=True, quiet=True, workers=1, **given)
    assert sky.verdict == "good" and sky.details["chi2"] < 1.3 and sky.line.flux.sum() > 0
    assert sky.summary()["components"][1]["flux"] == 0.1364
    too_few = distoi.image(data, cube=True, planes=2, quiet=True, workers=1, **given | {"robust": True})
    assert "colour" in causes(too_few) and "errors" not in causes(too_few)
