"""Each fault gets its own finding, and the verdict follows from them."""

import dataclasses
import re

import numpy as np
import pytest
from skies import QUICKLY, limb_darkened, observed_sky, ring
from spectral import flat, observed_spectra, turning_ring

import distoi
from distoi.simulator.observing import simple_array

PAIR = [(0.8, 0, 0), (0.2, 3, -2)]
SPOTTED = [(flux * (1 + 0.15 * np.sin(4 * x + 1) * np.sin(3 * y + 2)), x, y) for flux, x, y in limb_darkened(2.2)]


def judged(data, **settings):
    summary = distoi.image(data, **QUICKLY | settings).summary()
    return summary["verdict"], {one["cause"]: one["text"] for one in summary["findings"]}, summary


@pytest.mark.slow
def test_a_bad_exposure_is_named_by_its_time_and_does_not_steer_the_fit():
    data = observed_sky(PAIR, 5)
    data.vis2["value"][75:150] *= 0.5
    verdict, findings, summary = judged(data)
    assert (verdict, list(findings)) == ("good", ["exposure"]) and f"MJD {data.vis2['mjd'][75]:.3f}" in findings[
        "exposure"
    ]
    assert summary["share_used"] == pytest.approx(1 - 75 / 875) and summary["chi2_vis2"] < 1.2
    assert [part["flux"] for part in summary["components"]] == pytest.approx([0.8, 0.2], abs=0.003)


def test_a_bad_baseline_is_named_by_its_stations():
    data = observed_sky(PAIR, 5)
    data.vis2["value"][(data.vis2["stations"][:, :2] == (1, 4)).all(axis=1)] *= 0.6
    said = judged(data)[1]["baseline"]
    assert "of 1 baseline in 5 exposures" in said and "5 are on T2-T5" in said


def test_outliers_are_set_aside_unless_the_user_says_not():
    data = observed_sky(PAIR)
    data.t3["value"][[7, 100, 211]] += (60, -90, 170)
    verdict, findings, summary = judged(data)
    assert (
        verdict == "good"
        and findings["outliers"].startswith("3 of the 300 closure phases")
        and summary["chi2_t3phi"] < 1.2
    )
    verdict, findings, summary = judged(data, robust=False, extended=False)
    assert verdict == "poor" and summary["share_used"] == 1 and "--robust" in findings["fit"]


def test_a_right_sky_with_errors_that_are_too_small_is_good():
    data = observed_sky(limb_darkened(0.8))
    data.vis2["error"] /= 8
    data.t3["error"] /= 8
    verdict, findings, summary = judged(data)
    assert verdict == "good" and list(findings) == ["errors"] and summary["chi2_t3phi"] > 40
    assert [part["kind"] for part in summary["components"]] == ["star"]


@pytest.mark.filterwarnings("ignore::distoi.InputWarning")
def test_a_fringe_tracker_that_disagrees_is_set_aside():
    data = observed_sky(PAIR)
    tracker = data.vis2[2::5].copy()
    tracker["value"], tracker["error"], tracker["instrument"], tracker["table"] = 0.7 * tracker["value"], 0.001, 1, 1
    data = dataclasses.replace(data, vis2=np.append(data.vis2, tracker), instruments=("GRAVITY_SC", "GRAVITY_FT"))
    verdict, findings, summary = judged(data)
    assert verdict == "good" and "GRAVITY_FT has fewer points, and was set aside" in findings["instrument"]
    assert summary["points_used"]["vis2"] == 225 and summary["chi2_vis2"] < 1.2


def test_a_good_fit_on_baselines_along_one_line_is_not_good():
    array = simple_array("star", 3)
    for points in (array.vis2, array.t3):
        points["legs"][..., 1] = 0.5 * points["legs"][..., 0]
    verdict, findings, summary = judged(observed_sky(limb_darkened(1.0), array=array))
    assert verdict == "doubtful" and "position angle 63°" in findings["coverage"] and summary["chi2_vis2"] < 1.2


def test_a_colour_in_the_residuals_is_not_blamed_on_the_errors():
    data = observed_sky([(0.5, 0, 0, -5), *ring(0.5)])
    verdict, findings, _ = judged(data, star_flux=0.5, star_index=0, fov=5, size=24, background=0, companions=0)
    assert verdict != "good" and "follow the wavelength" in findings["colour"] and "errors" not in findings


@pytest.mark.parametrize("is_the_sources", [True, False])
def test_a_change_of_size_in_one_of_three_channels_is_told_from_scatter(is_the_sources):
    """It neither follows the wavelength nor runs on from channel to channel."""
    waves = np.array([1.6e-6, 1.65e-6, 1.7e-6])
    swelling = [(lambda at: 0.004 * (abs(at - 1.65e-6) < 1e-8), *place) for _, *place in turning_ring()[1:25]]
    data = observed_spectra([(flat(0.8), 0, 0), (flat(0.2), 2, 1), *swelling * is_the_sources], 0, 12, waves=waves)
    data.vis2["error"] *= 4 if is_the_sources else 0.5
    findings = judged(data, companions=1, extended=False, background=0, smearing=False)[1]
    assert ("recur on the nearest baseline" in findings.get("colour", "")) == is_the_sources
    assert ("errors" in findings) != is_the_sources


@pytest.mark.slow
def test_a_setting_without_effect_and_a_companion_outside_the_field_are_told():
    assert "no image for star_index" in judged(observed_sky(PAIR), star_index=-2)[1]["settings"]
    assert "outside the given field" in judged(observed_sky(PAIR), fov=2)[1]["settings"]


def test_more_numbers_than_the_points_can_check_are_doubtful():
    data = observed_sky(PAIR)
    verdict, findings, _ = judged(
        dataclasses.replace(data, vis2=data.vis2[:60:15], t3=data.t3[:1]), companions=2, extended=False
    )
    assert verdict == "doubtful" and "5 points cannot" in findings["coverage"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sources", "model", "remedy"),
    [
        ([(0.5, 0, 0), *ring(0.5)], "star", "ring"),
        ([(0.8, 0, 0, -3), (0.2, 3, -2)], "star", "companion"),
        ([(0.5, 0, 0), (0.15, 4, -3), *ring(0.35)], "star+companion(diameter=0)", "(ring|gaussian)"),
        (SPOTTED, "star(diameter=fit)", "image"),
    ],
    ids=["ring", "companion", "ring beside a pair", "spot"],
)
def test_of_several_things_that_would_help_the_one_that_gains_most_is_named(sources, model, remedy):
    verdict, findings, _ = judged(observed_sky(sources, 2, is_smeared=False), model=model)
    assert verdict != "good" and re.search(rf"Add \+{remedy} to", findings["model"]) and "colour" not in findings


@pytest.mark.slow
def test_three_apertures_cannot_vouch_for_a_pair_that_misses_the_stated_errors():
    array = simple_array("star", 2)
    array = array.without(
        "absent", *(np.isin(one["stations"], [1, 3, 4]).any(axis=1) for one in (array.vis2, array.t3))
    )
    data, model = (
        observed_sky([*limb_darkened(0.4, flux=0.8), (0.2, 3, -2)], array=array),
        "star(diameter=fit)+companion",
    )
    assert "coverage" not in judged(data, model=model)[1]
    data.vis2["value"] *= 1 + np.repeat([0.05, -0.04, 0.03, -0.05, 0.04, -0.03], 5)
    assert "coverage" in judged(data, model=model)[1]
