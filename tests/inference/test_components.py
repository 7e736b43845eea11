"""Components from the data alone. The data are literal sums, which owe nothing to distoi's model."""

import numpy as np
import pytest
from skies import QUICKLY, limb_darkened, observed_sky, ring

import distoi

PAIR = [(0.97, 0, 0), (0.03, 14, -9)]


def parts_of(data, **settings):
    summary = distoi.image(data, **QUICKLY | settings).summary()
    return [part["kind"] for part in summary["components"]], summary["components"], summary


def assert_near(part, deviations=3.5, **truth):
    """Within its errors, and those are not so large as to make that empty."""
    for name, (value, largest_error) in truth.items():
        assert 0 < part[f"{name}_error"] < largest_error, name
        assert part[name] == pytest.approx(value, abs=deviations * part[f"{name}_error"]), name


def test_a_point_is_a_star_and_nothing_else():
    found = distoi.image(observed_sky([(1, 0, 0)]), quiet=True)
    (star,) = found.summary()["components"]
    assert (star["kind"], star["flux"], star["diameter"], found.verdict) == ("star", 1, None, "good")
    assert (
        found.image.sel(east=0, north=0) == pytest.approx(1)
        and not found.extended.any()
        and "unresolved" in repr(found)
    )


def test_a_resolved_star_gives_its_diameter_and_its_limb_darkening():
    kinds, (star,), _ = parts_of(observed_sky(limb_darkened(2.6, 0.45), is_smeared=False))
    assert kinds == ["star"]
    assert_near(star, diameter=(2.6, 0.03), limb_darkening=(0.45, 0.12))


@pytest.mark.parametrize("is_smeared", [True, False])
def test_a_far_companion_with_smearing_and_in_a_file_that_only_claims_it(is_smeared):
    kinds, (_, companion), summary = parts_of(observed_sky(PAIR, is_smeared=is_smeared))
    assert kinds == ["star", "companion"] and companion["significance"] > 20
    assert_near(companion, flux=(0.03, 0.001), east=(14, 0.02), north=(-9, 0.02))
    assert_near(companion, separation=(np.hypot(14, 9), 0.02), position_angle=(122.735, 0.05))
    assert [finding["cause"] for finding in summary["findings"]] == ["smearing"] * (not is_smeared)


def test_a_triple_comes_brightest_first():
    kinds, (star, first, second), _ = parts_of(observed_sky([(0.5, 0, 0), (0.1, -2, 5), (0.4, 3, 1)]))
    assert kinds == ["star", "companion", "companion"]
    assert_near(star, flux=(0.5, 0.01))
    assert_near(first, flux=(0.4, 0.01), east=(3, 0.01))
    assert_near(second, flux=(0.1, 0.01), north=(5, 0.01))


@pytest.mark.parametrize("ring_of_probes", [2, 10])
def test_the_stated_limit_parts_what_is_found_from_what_is_not(ring_of_probes):
    limit = parts_of(observed_sky([(1, 0, 0)]))[2]["limits"][ring_of_probes]
    for times, wanted in ((2, ["star", "companion"]), (0.4, ["star"])):
        flux = times * limit["flux"]
        assert parts_of(observed_sky([(1 - flux, 0, 0), (flux, limit["separation"], 0)]))[0] == wanted


def test_a_hot_star_in_a_ring_with_a_background():
    found = distoi.image(observed_sky([(0.45, 0, 0, -4), *ring(0.4)], 4, background=0.15), extended=True, **QUICKLY)
    star, background = found.summary()["components"]
    assert_near(star, flux=(0.45, 0.02), index=(-4, 0.4))
    assert_near(background, flux=(0.15, 0.02))
    light, near = found.extended, {"method": "nearest"}
    assert light.sel(east=1.6, north=0, **near) > 3 * light.sel(east=0, north=0, **near)
    assert light.sum() == pytest.approx(0.4, abs=0.04) and found.image.sum() == pytest.approx(0.85, abs=0.04)


@pytest.mark.slow
def test_a_companion_of_a_spotted_star_is_placed_against_its_light():
    face = [*limb_darkened(3, flux=0.9), (0.07, 0.7, 0.4)]
    kinds, (star, companion), _ = parts_of(observed_sky([*face, (0.03, -11, 6)], seed=1))
    assert kinds == ["star", "companion"] and star["flux"] is None and star["diameter"] == pytest.approx(3, rel=0.08)
    assert_near(companion, flux=(0.03, 0.003), east=(-11 - 0.07 * 0.7 / 0.97, 0.1), north=(6 - 0.07 * 0.4 / 0.97, 0.1))


def test_too_much_flux_is_fitted_unless_that_is_forbidden():
    data = observed_sky(limb_darkened(0.8))
    data.vis2["value"] *= 1.1**2
    summary = parts_of(data)[2]
    assert summary["flux"] == pytest.approx(1.1, abs=0.01) and summary["findings"][0]["cause"] == "flux"
    assert parts_of(data, free_flux=False, extended=False)[2]["flux"] == 1


def test_shared_errors_widen_the_quoted_ones():
    clean = observed_sky(limb_darkened(0.8), 6)
    rough = observed_sky(limb_darkened(0.8), 6)
    rough.vis2["value"] *= 1 + np.repeat(np.random.default_rng(0).normal(0, 0.05, 90), 5)
    (star,), (rough_star,) = (parts_of(data, limb_darkening=0.3)[1] for data in (clean, rough))
    assert rough_star["diameter_error"] > 3 * star["diameter_error"]
    assert_near(rough_star, diameter=(0.8, 0.02))


@pytest.mark.parametrize(
    ("settings", "kinds", "fixed"),
    [
        ({"companions": 0, "extended": False, "background": 0}, ["star"], {}),
        ({"companions": 2}, ["star", "companion", "companion"], {}),
        ({"companion": "14,-9"}, ["star", "companion"], {"east": 14, "north": -9}),
        ({"companion": (14, -9, 0.029), "companions": 1}, ["star", "companion"], {"flux": 0.029}),
        ({"background": "fit"}, ["star", "companion", "background"], {}),
        ({"background": 0.004}, ["star", "companion", "background"], {"flux": 0.004}),
        ({"companions": 0, "extended": False, "background": 0, "star_diameter": "0.2mas"}, ["star"], {"diameter": 0.2}),
    ],
    ids=str,
)
def test_a_component_can_be_forbidden_forced_or_fixed(settings, kinds, fixed):
    found, parts, _ = parts_of(observed_sky(PAIR), **settings)
    assert found == kinds
    assert all((parts[-1][name], parts[-1][f"{name}_error"]) == (value, None) for name, value in fixed.items())


def test_a_given_star_keeps_its_meaning_and_stays_out_of_the_pixels():
    found = distoi.image(observed_sky([(0.6, 0, 0, -4), *ring(0.4)]), star_flux=0.6, fov=5, size=24, **QUICKLY)
    (star,) = found.summary()["components"]
    assert (star["flux"], star["index"], star["flux_error"]) == (0.6, -4, None)
    assert found.image.sum() == pytest.approx(0.4) and found.details["chi2"] < 1.2


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"star_flux": "much"}, "star_flux = 'much' is not valid"),
        ({"companion": "3"}, "give EAST,NORTH"),
        ({"companion": "3,4,1.5"}, "give EAST,NORTH"),
        ({"companion": "3,4", "companions": 0}, "lists more than"),
        ({"companions": 9}, "less than or equal to 5"),
        ({"star_flux": 0.7, "background": 0.4}, "add up to 1 or more"),
        ({"star_flux": 0.7, "extended": False}, "Leave star_flux out"),
        ({"star_flux": 0, "star_diameter": 2}, "Leave one out"),
        ({"method": "am", "automatic": True}, "no longer products"),
        ({"stretch": "cubic"}, "stretch = 'cubic' is not valid"),
    ],
    ids=str,
)
def test_bad_settings_are_refused_before_any_work(settings, words):
    with pytest.raises(distoi.InputError, match=words):
        distoi.image("absent.oifits", **settings)


@pytest.mark.parametrize(("flux", "east", "north"), [(0.5, 3, -2), (0.5, -0.9, 7), (0.48, 5.2, 1.1), (0.4, -4, -3.3)])
def test_a_pair_of_like_stars_is_just_that(flux, east, north):
    kinds, (_, companion), summary = parts_of(observed_sky([(1 - flux, 0, 0), (flux, east, north)]))
    assert kinds == ["star", "companion"] and summary["image_flux"] == 0
    assert_near(companion, flux=(flux, 0.005), separation=(np.hypot(east, north), 0.01))


@pytest.mark.parametrize(
    "settings", [{"star_flux": 0.9}, {"star_flux": 0.95, "companions": 1}, {"extended": True}], ids=str
)
def test_the_components_never_take_more_than_all_the_flux(settings):
    found = distoi.image(observed_sky([(0.9, 0, 0), (0.1, 3, -2)], 2), **QUICKLY | settings | {"fov": 9, "size": 24})
    assert found.image.min() >= 0 and sum(part["flux"] for part in found.summary()["components"]) < 1
