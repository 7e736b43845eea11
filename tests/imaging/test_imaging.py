"""From observations to images."""

import re
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from common import SHARED, call, needs_shared, write_sweep
from skies import BINARY, as_points, binary_in, model_columns, observed_points

import distoi


@pytest.mark.slow
def test_a_binary_in_a_non_square_image_through_the_wcs_with_the_printed_chi2(binary, capsys):
    status, out, _ = call(
        capsys,
        "image",
        "binary.oifits",
        "--output",
        "out/b.fits",
        "--size",
        "48x64",
        "--fov",
        6,
        "--bootstrap",
        3,
        "--no-automatic",
        "--set",
        "folds=2",
    )
    assert status == 0 and "poor" not in out
    separation, angle, ratio = binary_in("out/b.fits", 0.6)
    assert (separation, ratio) == pytest.approx((2.4, 1 / 3), abs=0.05)
    assert angle == pytest.approx(300, abs=2)
    points = as_points("out/b.fits")
    assert np.abs(points[:, 0] @ points[:, 1:]).max() < 0.2  # centred

    with fits.open("binary.oifits") as hdus:
        squares, triple = model_columns(hdus, points)
        turns = (np.degrees(np.angle(triple)) - hdus["OI_T3"].data["T3PHI"] + 180) % 360 - 180
        expected = np.mean((squares - hdus["OI_VIS2"].data["VIS2DATA"]) ** 2) / 1e-4, np.mean(turns**2)
    printed = re.search(r"V² ([\d.]+), closure phases ([\d.]+)", out).groups()
    assert tuple(map(float, printed)) == pytest.approx(expected, abs=0.011)
    with fits.open("out/b.fits") as hdus:
        assert (hdus[0].data.shape, hdus[0].header["DISTOI METHOD"]) == ((48, 64), "auto")
        assert 0 < hdus["STDDEV"].data.max() < 0.5 * hdus["MEAN"].data.max()
    assert Path("out/b.png").read_bytes().startswith(b"\x89PNG")


def test_without_closure_phases_the_bootstrap_turns_its_draws_alike(capsys):
    hdus = observed_points(BINARY)
    del hdus["OI_T3"]
    hdus.writeto("a.oifits")
    out = call(
        capsys, "image", "a.oifits", "--output", "a.fits", "--size", 32, "--fov", 7, "--method", "map", "--bootstrap", 8
    )[1]
    assert "turned by 180°" in out
    assert fits.getdata("a.fits", "STDDEV").max() < 0.1 * fits.getdata("a.fits", "MEAN").max()


def test_the_field_is_chosen_to_hold_a_wide_companion():
    observed_points([(0.7, 0, 0), (0.3, 4, 3)]).writeto("wide.oifits")
    result = distoi.reconstruct(distoi.read_oifits("wide.oifits"), "map")
    assert result.details["chi2"] < 1.5
    assert 6 < result.details["pixel_size"] * len(result.image) < 25


@pytest.mark.slow
def test_a_free_flux_is_found_and_without_it_the_fit_is_called_poor(capsys):
    observed_points([(1.1 * flux, east, north) for flux, east, north in BINARY]).writeto("bright.oifits")
    common = ("image", "bright.oifits", "--output", "a.fits", "--size", 40, "--fov", 6, "--method", "map")
    assert re.search(r"(?s)fit is poor.*--free-flux", call(capsys, *common)[1])
    assert "poor" not in call(capsys, *common, "--free-flux", "--t3amp")[1]
    assert fits.getdata("a.fits").sum() == pytest.approx(1.1, abs=0.03)


def test_a_star_of_another_colour_needs_its_spectral_index():
    hdus = observed_points(BINARY)
    waves = hdus["OI_WAVELENGTH"].data["EFF_WAVE"]
    for channel, star in enumerate(0.6 * (waves / waves.mean()) ** -4):
        squares, triple = model_columns(hdus, [(star / (star + 0.4), 0, 0), (0.4 / (star + 0.4), 1, -1.2)])
        hdus["OI_VIS2"].data["VIS2DATA"][:, channel] = squares[:, channel]
        hdus["OI_T3"].data["T3PHI"][:, channel] = np.degrees(np.angle(triple[:, channel]))
    hdus.writeto("young.oifits")
    data, settings = distoi.read_oifits("young.oifits"), {"size": 24, "pixel": 0.2, "star_flux": 0.6}
    right, grey = (distoi.reconstruct(data, "map", star_index=index, **settings) for index in (-4, 0))
    assert right.details["chi2"] < 0.5 and grey.details["chi2"] > 3
    assert np.unravel_index(right.image.argmax(), (24, 24)) == (12 - 6, 12 - 5)


@pytest.mark.slow
def test_a_cluster_gives_the_image_that_one_thread_gives(binary, client, capsys):
    settings = ("--size", 24, "--fov", 6, "--set", "folds=2")
    assert (
        call(
            capsys, "image", "binary.oifits", "--output", "a.fits", *settings, "--scheduler", client.scheduler.address
        )[0]
        == 0
    )
    np.testing.assert_allclose(
        fits.getdata("a.fits"), distoi.reconstruct(binary, size=24, fov=6, folds=2).image, atol=1e-9
    )


@pytest.mark.slow
def test_a_sweep_over_observations_extends_and_refuses_nm(binary, client):
    settings = {
        "image": None,
        "ratio": None,
        "data": ["binary.oifits"],
        "method": ["map"],
        "size": 24,
        "fov": 6,
        "seed": 2,
    }
    first = distoi.submit(write_sweep(**settings, weight=[1, 10], folds=2), client=client)
    results = distoi.submit(write_sweep(**settings, weight=[1, 10], folds=2, bootstrap=1), client=client)
    assert results.chi2.dims == ("data", "seed", "method", "bootstrap", "weight")
    assert results.sel(bootstrap=0, drop=True).equals(first)
    assert all(results[name].notnull().all() for name in ("chi2_vis2", "chi2_t3phi", "prior_value", "validation"))
    assert (results.prior_value.diff("weight") < 0).all()
    assert (results.reconstruction.diff("bootstrap") != 0).any(["y", "x"]).all()
    with pytest.raises(distoi.InputError, match="sweep.toml: method 'nm' cannot be used here: every shift"):
        distoi.submit(write_sweep(**settings | {"method": ["nm"]}), client=client)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("name", "separation", "angle"), [("2004-BSC1948I.fits", 21.2, 341.6), ("contest-2008-binary.oifits", 5.0, 30)]
)
def test_the_known_binaries(capsys, name, separation, angle):
    assert call(capsys, "image", SHARED / "oifits" / name, "--output", "a.fits")[0] == 0
    found, turned, _ = binary_in("a.fits", separation / 3)
    miss = abs(found * np.exp(1j * np.radians(turned)) - separation * np.exp(1j * np.radians(angle)))
    assert miss < fits.getheader("a.fits")["CDELT2"] * 3600e3
