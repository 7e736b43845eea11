"""OI_VIS, OI_FLUX and OI_CORR."""

import json

import numpy as np
import pytest
from astropy.io import fits
from common import call
from skies import QUICKLY, binary_in
from spectral import WAVES, flat, observed_spectra, turning_ring, with_correlations

import distoi
from distoi.inference.settings import SkySettings
from distoi.model.grid import Grid
from distoi.oifits.write import to_hdus

PAIR = [(flat(0.75), 0.5, 0.2), (flat(0.25), -1.5, 1.2)]


def written(hdus, without=(), **selection):
    fits.HDUList([hdu for hdu in hdus if hdu.name not in without]).writeto("a.oifits", overwrite=True)
    return distoi.read_oifits("a.oifits", **selection)


def test_inspect_counts_them_and_amplitudes_beside_squares_add_nothing(capsys):
    assert len(written(to_hdus(observed_spectra(PAIR))).vis2) == 270
    found = json.loads(call(capsys, "inspect", "a.oifits", "--json")[1])
    assert [found[key] for key in ("vis2", "visamp", "visphi", "visphi_absolute", "flux")] == [270, 270, 270, 0, 9]
    assert not found["unused"]


def test_a_file_with_oi_vis_alone_is_imaged_the_right_way_round():
    data = written(to_hdus(observed_spectra(PAIR, 0)), ("OI_VIS2", "OI_T3"))
    assert (len(data.vis2), len(data.t3)) == (270, 180)  # six stations have ten independent triangles
    distoi.image(data, "a.fits", **QUICKLY | {"size": 32, "fov": 7})
    assert binary_in("a.fits", 0.6) == pytest.approx((5**0.5, 296.6, 1 / 3), rel=0.04)


@pytest.mark.parametrize(("unit", "error"), [(1, 0.002), (1e-17, 1e-37), (1e-29, 0)])
def test_correlated_fluxes_are_divided_by_the_spectrum_in_any_unit(unit, error):
    hdus = to_hdus(plain := observed_spectra(turning_ring(), noise=0))
    hdus["OI_FLUX"].data["FLUXDATA"] *= unit
    hdus["OI_FLUX"].data["FLUXERR"] = error
    hdus["OI_VIS"].header["AMPTYP"] = "correlated flux"
    for column in ("VISAMP", "VISAMPERR"):
        hdus["OI_VIS"].data[column] *= hdus["OI_FLUX"].data["FLUXDATA"][0]
    np.testing.assert_allclose(*(np.sort(one.vis2["value"]) for one in (written(hdus, ["OI_VIS2"]), plain)), atol=1e-6)


@pytest.mark.parametrize(
    ("terms", "words", "other"), [(0, "absolute", "differential"), (2, "differential", "absolute")]
)
def test_version_1_is_judged_by_its_values_and_can_be_overruled(capsys, terms, words, other):
    hdus = to_hdus(observed_spectra(PAIR, terms, snapshots=9))
    for keyword in ("PHITYP", "AMPTYP", "PHIORDER"):
        hdus["OI_VIS"].header.remove(keyword, ignore_missing=True)
    assert set(written(hdus).visphi["form"]) == {terms}
    assert f"phases were taken as {words}" in "".join(call(capsys, "inspect", "a.oifits")[1:])
    assert set(written(hdus, visphi=other).visphi["form"]) == {2 - terms}
    assert not len(written(hdus, visphi="none").visphi)


def test_a_huge_error_of_an_amplitude_gives_a_finite_one_of_its_square():
    hdus = to_hdus(observed_spectra(PAIR))
    hdus["OI_VIS"].data["VISAMPERR"][0] = 1e300
    assert np.isfinite(written(hdus, ["OI_VIS2"]).vis2["error"]).all()


def test_a_channel_that_is_left_out_of_its_own_reference_is_put_back():
    hdus, count = to_hdus(plain := observed_spectra(turning_ring(), 1, noise=0)), len(WAVES)
    phases = hdus["OI_VIS"].data["VISPHI"]
    phases -= (phases.sum(axis=1, keepdims=True) - phases) / (count - 1)
    hdus["OI_VIS"].data["VISREFMAP"][:] = ~np.eye(count, dtype=bool).ravel()
    np.testing.assert_allclose(*(np.sort(one.visphi["value"]) for one in (written(hdus), plain)), atol=1e-6)


def test_oi_corr_gives_the_chi2_of_the_dense_covariance():
    hdus, dense = with_correlations(to_hdus(observed_spectra(PAIR)))
    data = SkySettings().likelihood(written(hdus, ["OI_T3"]), Grid((4, 4), 0.3))
    coefficients = data.coefficients(np.full((4, 4), 1 / 16))
    scaled = data.differences(coefficients) / data.noise.errors
    assert data.misfit(coefficients)[0] == pytest.approx(scaled @ np.linalg.solve(dense, scaled))
    (value, gradient), step = data.misfit(coefficients), 1e-7 * np.random.default_rng(0).normal(size=len(coefficients))
    assert data.misfit(coefficients + step)[0] - value == pytest.approx(np.vdot(gradient, step).real, rel=1e-3)
