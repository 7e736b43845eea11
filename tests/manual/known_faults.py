"""Real files that 1.1.0 got wrong and called good, with the right values. `make accuracy` runs these."""

import numpy as np
import pytest
from astropy.io import fits
from common import SHARED, needs_shared

import distoi

pytestmark = [needs_shared, pytest.mark.filterwarnings("ignore")]


def imaged(*files, **settings):
    found = distoi.image([SHARED / name for name in files], "a.fits", samples=0, workers=1, quiet=True, **settings)
    summary = found.summary()
    return (
        summary
        | {part["kind"]: part for part in summary["components"]}
        | {"causes": [one["cause"] for one in summary["findings"]]}
    )


def test_the_airs_dispersion_makes_no_image():
    found = imaged("stars/beta_Ari_MIRCX.fits", cube=True)
    assert found["image_flux"] == 0 and found["star"]["flux_error"] < 0.02
    assert found["star"]["flux"] == pytest.approx(0.886, abs=1.5 * found["star"]["flux_error"])


def test_a_given_companion_has_its_flux():
    found = imaged("misread/corr_ok.oifits.gz", method="map", companion="4,2")
    assert found["companion"]["flux"] == pytest.approx(0.2, abs=0.01)


def test_a_cubes_chi2_has_the_files_errors():
    grey, grey_uses = imaged("stars/AlphaCenA.oifits"), fits.getdata("a.fits", "POINTS")["USED"]
    cube, points = imaged("stars/AlphaCenA.oifits", cube=True, planes=2), fits.getdata("a.fits", "POINTS")
    squares = (((points["VALUE"] - points["MODEL"] + 180) % 360 - 180) / points["ERROR"]) ** 2
    # The cube also keeps three points that the grey sky sets aside, since they are off at one wavelength.
    for found, used in ((grey, grey_uses), (cube, points["USED"])):
        assert found["chi2_t3phi"] == pytest.approx(squares[used & (points["KIND"] == "T3PHI")].mean(), rel=0.01)
    stated = distoi.read_oifits(SHARED / "stars/AlphaCenA.oifits").column("error")
    np.testing.assert_allclose(np.sort(points["ERROR"]), np.sort(stated))


def test_a_forced_background_stays():
    found = imaged("skies/young_star-pionier.oifits", background="fit")
    assert found["background"]["flux"] == pytest.approx(0.11, abs=0.02)


def test_a_restart_keeps_what_was_forced():
    found = imaged("skies/spotchange-2.oifits", companions=1, free_flux=True)
    assert "companion" in found and found["flux_error"] > 0


def test_a_forbidden_flux_is_not_blamed_on_the_errors():
    found = imaged("skies/contest2004-obj2.oifits", free_flux=False)
    assert found["verdict"] != "good" and found["causes"][0] == "flux" and "errors" not in found["causes"]


def test_neither_the_files_order_nor_the_seed_moves_the_fit():
    files = sorted((SHARED / "targets/FS_CMa").iterdir())
    first, turned, other = imaged(*files), imaged(*files[::-1]), imaged(*files, seed=1)
    assert first == turned and other["chi2_vis2"] == pytest.approx(first["chi2_vis2"], rel=0.2)


def test_a_field_that_cuts_the_star_is_named():
    found = imaged("stars/AlphaCenA.oifits", fov=4)
    assert found["verdict"] != "good" and "field" in found["causes"]


def test_the_planes_follow_a_given_index():
    imaged("skies/young_star-pionier.oifits", cube=True, planes=3, size=32, star_flux="fit", star_index=-2)
    table, pixels = fits.getdata("a.fits", "WAVELENGTHS"), fits.getdata("a.fits", "CUBE_EXTENDED").sum(axis=(1, 2))
    assert np.polyfit(np.log(table["EFF_WAVE"]), np.log(table["SHARE1"] / pixels), 1)[0] == pytest.approx(-2, abs=0.01)


def test_a_limit_of_steps_is_named():
    found = imaged("oifits/contest-2004-obj1.oifits", method="map", max_iterations=3)
    assert found["verdict"] != "good" and "convergence" in found["causes"]


def test_limb_darkening_is_known_no_worse_than_beforehand():
    assert imaged("stars/AXCir.oifits")["star"]["limb_darkening_error"] <= 0.15


def test_a_haze_does_not_buy_a_total_flux():
    found = imaged("oifits/pigru.oifits", method="map", automatic=True)
    assert found["flux"] == 1 and "flux" not in found["causes"]
