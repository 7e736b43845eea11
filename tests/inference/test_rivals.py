"""Rival skies under one score. The data are literal sums, which owe nothing to distoi's model."""

import re
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from components import random_sky, write
from skies import QUICKLY, limb_darkened, observed_sky, ring

import distoi
from distoi.inference.cells import Cells
from distoi.inference.fit import Fit
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.linearised import Linearised
from distoi.inference.noise.layout import Layout
from distoi.inference.search.bare_sky import stars_of
from distoi.inference.settings import SkySettings
from distoi.inference.texture import textured
from distoi.inference.tuning import Errors
from distoi.model import Background, Companion, Grid, Sky, Star
from distoi.oifits.exposures import rows_of
from distoi.oifits.observations import MAS
from distoi.regularisation.context import Context
from distoi.regularisation.starts import blob
from distoi.simulator.observing import simple_array


def fitted(observations, *components, is_robust=False):
    data = SkyLikelihood(observations, Sky(components).with_others(*components))
    return Fit(data, np.zeros((2, 2)), Layout(data) if is_robust else None, Context().progress).refitted()


def kinds_in(summary):
    return [part["kind"] for part in summary["components"]] + ["image"] * (summary["image_flux"] > 0)


def test_the_score_is_the_evidence_by_quadrature():
    fit = fitted(observed_sky([(0.8, 0, 0)], 1, background=0.2), Star(diameter=0, index=0), Background(index=0))
    best, (width,) = fit.model.others[1].flux, fit.linearised.parameters.widths
    fluxes = best + np.linspace(-0.01, 0.01, 201)
    data = fit.data.observations
    chi2 = np.sum(((data.vis2["value"] - (1 - fluxes[:, None]) ** 2) / 0.01) ** 2, axis=1) + np.sum(
        data.t3["value"] ** 2
    )
    prior = np.exp(-0.5 * ((fluxes - best) / width) ** 2) / np.sqrt(2 * np.pi) / width
    evidence = np.trapezoid(prior * np.exp(-(chi2 - chi2.min()) / 2), fluxes)
    assert fit.score - fit.margins == pytest.approx(chi2.min() - 2 * np.log(evidence), abs=0.02)


def test_pixels_that_change_together_are_charged_about_as_much_as_each_by_itself(monkeypatch):
    data = SkyLikelihood(observed_sky(ring(1), 1), Sky.on(Grid((32, 32), 0.3)))
    image = blob(data.shape, np.full(2, 0.2), np.zeros(2))
    sketched = Linearised(data, image).log_determinant
    monkeypatch.setattr(Errors, "MOST_PIXELS", image.size)
    exact = Linearised(data, image).log_determinant
    assert exact > 100 and sketched != exact and sketched == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("spot", [0, 0.02])
def test_a_texture_wins_only_on_a_spotted_star(spot):
    data = observed_sky([*limb_darkened(2.2, flux=1 - spot), (spot, 0.5, 0.3)], is_smeared=False)
    fit = fitted(data, Star(diameter="fit", axis_ratio=1).changed(diameter=2.2), is_robust=True)
    assert (textured(fit).score < fit.score) == bool(spot)


def test_a_flattened_star_is_an_ellipse():
    sources = [(flux, east, north / 1.4) for flux, east, north in limb_darkened(2)]
    summary = distoi.image(observed_sky(sources, 2, is_smeared=False), **QUICKLY).summary()
    (star,) = summary["components"]
    assert kinds_in(summary) == ["star"] and summary["verdict"] == "good"
    assert (star["diameter"], star["axis_ratio"], star["major_axis_angle"]) == pytest.approx((2, 1.4, 90), rel=0.03)


@pytest.mark.parametrize(
    ("settings", "kind"), [({}, "ring"), ({"star_index": -4}, "image"), ({"extended": True}, "image")]
)
def test_a_plain_ring_is_that_unless_a_setting_needs_an_image(settings, kind):
    data = observed_sky([(0.5, 0, 0, -4), *ring(0.5)], 2, is_smeared=False)
    assert kinds_in(distoi.image(data, **QUICKLY | settings).summary()) == ["star", kind]


@pytest.mark.parametrize("seed", range(3))
def test_errors_of_calibration_add_nothing_to_a_snapshot_of_a_pair(seed):
    data, rng = observed_sky([(0.9, 0, 0), (0.1, 5, -3)], 1, seed), np.random.default_rng(seed)
    for points, size in ((data.vis2, 0.05 * data.vis2["value"]), (data.t3, 1.5)):
        offsets, slopes = rng.normal(size=(2, rows_of(points).max() + 1))[:, rows_of(points)]
        points["value"] += size * (offsets + 10 * slopes * (points["wavelength"] / data.middle_wavelength - 1))
    summary = distoi.image(data, **QUICKLY).summary()
    assert kinds_in(summary) == ["star", "companion"] and summary["verdict"] == "good"
    assert (summary["components"][1]["east"], summary["components"][1]["north"]) == pytest.approx((5, -3), abs=0.05)


def test_channels_that_are_wider_than_stated_make_no_second_companion():
    data = observed_sky([(0.92, 0, 0), (0.08, 16, 9)], 2)
    data.vis2["bandwidth"] /= 3
    data.t3["bandwidth"] /= 3
    summary = distoi.image(data, **QUICKLY).summary()
    (finding,) = summary["findings"]
    assert kinds_in(summary) == ["star", "companion"] and summary["components"][1]["flux"] == pytest.approx(
        0.08, rel=0.05
    )
    assert max(summary["chi2_vis2"], summary["chi2_t3phi"]) < 1.2
    assert finding["cause"] == "smearing" and re.search(r"\b(2\.9|3|3\.1) times as wide", finding["text"])


@pytest.mark.parametrize("settings", [{}, {"model": "star+companion"}], ids=str)
def test_of_aliases_that_tie_the_nearest_is_reported_and_the_next_is_shown(settings):
    """Apertures on a square lattice, in one colour, see every place again a whole period further on."""
    array, step = simple_array("star", 1), 30.0
    holes = step * np.array([(0, 0), (1, 0), (0, 2), (3, 1), (4, 4), (1, 5)])
    vis2, t3 = (points[points["wavelength"] == points["wavelength"][0]] for points in (array.vis2, array.t3))
    for points in (vis2, t3):
        points["legs"], points["bandwidth"] = np.diff(holes[points["stations"]], axis=1), 0
    vis2["legs"][:, 1] = 0
    period = vis2["wavelength"][0] / step / MAS
    data = observed_sky([(0.9, 0, 0), (0.1, 3 + period, 2)], array=replace(array, vis2=vis2, t3=t3))
    found = distoi.image(data, "a.fits", **QUICKLY | settings)
    summary = found.summary()
    (_, companion), rival = summary["components"], summary["alternatives"][0]
    assert (companion["east"], companion["north"]) == pytest.approx((3, 2), abs=0.1)
    assert summary["verdict"] == "doubtful" and summary["findings"][0]["cause"] == "ambiguous"
    turns = [(rival["components"][1][axis] - companion[axis]) / period for axis in ("east", "north")]
    assert rival["is_ambiguous"] and not rival["has_image"] and 0 < rival["score_difference"] < 8
    assert np.any(np.rint(turns)) and turns == pytest.approx(np.rint(turns), abs=0.01)
    assert fits.getdata("a.fits", "ALTERNATIVES")["AMBIGUOUS"][0]
    assert "fits about as well" in [axes.get_title() for axes in found.figure().axes]


def test_a_clear_pair_lists_the_lone_star_far_behind():
    summary = distoi.image(observed_sky([(0.97, 0, 0), (0.03, 4, -2)], 1), **QUICKLY).summary()
    differences = [one["score_difference"] for one in summary["alternatives"]]
    assert differences == sorted(differences) and not any(one["is_ambiguous"] for one in summary["alternatives"])
    assert any(len(one["components"]) == 1 and one["score_difference"] > 100 for one in summary["alternatives"])


def test_a_bright_companion_keeps_its_side_with_the_errors_as_stated():
    data = observed_sky([(0.7, 0, 0), (0.3, 4, -3)], 1)
    companion = distoi.image(data, robust=False, companions=1, extended=False, **QUICKLY).summary()["components"][1]
    assert (companion["east"], companion["north"]) == pytest.approx((4, -3), abs=0.01)


@pytest.mark.parametrize(
    "model",
    ["star(diameter=0)+companion(flux=0.02)", "star(flux=0.9)+background(flux=0.1)", "star(flux=auto)+gaussian"],
)
def test_a_wrong_model_whose_fluxes_are_not_all_fitted_is_not_good(model):
    assert distoi.image(observed_sky([(0.8, 0, 0), (0.2, 4, -3)], 1), model=model, **QUICKLY).verdict != "good"


def test_a_resolved_star_with_a_bright_companion_is_not_taken_for_one_larger_star():
    data = observed_sky([*limb_darkened(0.5, flux=0.59), (0.41, -1.6, -0.65)], is_smeared=False)
    _, companion = distoi.image(data, extended=False, **QUICKLY).summary()["components"]
    assert (companion["flux"], companion["east"], companion["north"]) == pytest.approx((0.41, -1.6, -0.65), abs=0.01)


def test_the_peaks_of_an_image_start_a_sky_of_stars():
    stars, grid = [(0.5, 0.6, 0), (0.3, -1.2, 1.5), (0.2, 0, -1.8)], Grid((32, 32), 0.15)
    data, sky = SkyLikelihood(observed_sky(stars, 1), Sky.on(grid)), SkySettings().in_force(True)
    image = sum(Companion(flux=flux, east=east, north=north, diameter=0.3).render(grid) for flux, east, north in stars)
    imaged = Fit(data, image, None, Context().progress)
    pair, triple = (one.model.others for one in stars_of(imaged, imaged, sky))
    found = [(one.flux, one.east, one.north) for one in triple]
    assert len(pair) == 2 and np.array(found) == pytest.approx(np.subtract(stars, (0, 0.6, 0)), abs=0.02)


def test_a_textures_fringes_are_those_of_its_picture():
    fit = fitted(observed_sky(limb_darkened(2), 1), Star(diameter=2, limb_darkening=0.3, axis_ratio=1, index=0))
    cells, (star,), grid = Cells(fit.data), fit.model.others, Grid((96, 96), 0.025)
    modes = 0.05 * np.random.default_rng(0).standard_normal(len(cells.changes))
    change = cells.rendered(0, star, modes, grid) - star.render(grid)
    (north, east), uv = np.meshgrid(*grid.offsets, indexing="ij"), fit.data.frequencies.uv
    direct = np.exp(-2j * np.pi * (np.outer(uv[:, 0], east) + np.outer(uv[:, 1], north))) @ change.ravel()
    assert change.sum() == pytest.approx(0, abs=1e-9)
    assert np.linalg.norm(modes @ cells.changes - direct) < 0.2 * np.linalg.norm(direct)


@pytest.mark.slow
def test_two_narrow_exposures_never_give_a_good_verdict_on_an_alias():
    array = simple_array("star", 2, wavelengths=np.linspace(1.64e-6, 1.66e-6, 3))
    array = array.without(
        "absent", *(np.isin(one["stations"], [1, 3, 4]).any(axis=1) for one in (array.vis2, array.t3))
    )
    for seed, place in enumerate([(9, -13), (-17, 6), (12, 15)]):
        summary = distoi.image(
            observed_sky([(0.93, 0, 0), (0.07, *place)], seed=seed, array=array), **QUICKLY
        ).summary()
        found = [(one["east"], one["north"]) for one in summary["components"][1:]]
        assert summary["verdict"] != "good" or found == [pytest.approx(place, abs=0.2)]


def test_a_spotted_face_is_not_taken_for_a_ring_with_a_companion_on_it(tmp_path):
    write(random_sky(1025), tmp_path / "face.oifits")
    assert kinds_in(distoi.image("face.oifits", **QUICKLY).summary()) == ["star", "image"]
