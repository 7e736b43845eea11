"""Each component against literal sums and finite differences, and the notation that names them."""

from dataclasses import replace

import numpy as np
import pytest
from models import points_of
from skies import observed_sky

import distoi
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.unknowns import NearbySkies, Unknowns
from distoi.model import Background, Companion, Gaussian, Grid, Image, Parameter, Ring, Sky, Star
from distoi.model.notation import KINDS, parsed

TILT, GRID = {"axis_ratio": 1.7, "major_axis_angle": 25}, Grid((161, 150), 0.04)
SOURCES = [
    Star(flux=1, diameter=2, limb_darkening=0.6, **TILT),
    Companion(flux=1, diameter=1, east=1.3, north=-0.7),
    Gaussian(flux=1, diameter=1.2, east=-0.4, **TILT),
    Ring(flux=1, diameter=3, width=0.5, asymmetry=0.7, asymmetry_angle=250, north=0.3, **TILT),
]
PIXELS = Image().on(Grid((5, 6), 0.2)).with_pixels(np.random.default_rng(0).dirichlet(np.ones(30)).reshape(5, 6))
U, V = np.random.default_rng(1).uniform(-0.7, 0.7, (2, 60))


def literal(light, east, north):
    return np.exp(-2j * np.pi * (np.outer(U, east) + np.outer(V, north))) @ light


def test_every_kind_is_tested_here():
    assert {one.kind for one in [*SOURCES, PIXELS]} | {"background"} == KINDS.keys()


@pytest.mark.parametrize("part", [*SOURCES, PIXELS.changed(flux=1)], ids=lambda part: part.kind)
def test_a_visibility_is_the_transform_of_the_rendering(part):
    north, east = np.meshgrid(*GRID.offsets, indexing="ij")
    expected = literal(part.render(GRID).ravel(), east.ravel(), north.ravel())
    np.testing.assert_allclose(part.visibility(U, V, 1.6e-6, 0), expected, atol=2e-3)


def test_a_background_is_seen_by_no_baseline_and_drawn_nowhere():
    assert Background().visibility(np.array([0, 1e-6]), np.zeros(2), 1e-6, 0).tolist() == [1, 0]
    assert not Background().render(GRID).any()


@pytest.mark.parametrize("part", [SOURCES[0], *SOURCES[2:]], ids=lambda part: part.kind)
def test_a_visibility_is_the_sum_over_points_that_were_placed_apart_from_it(part):
    light, east, north, _ = points_of(part.kind, part.values).T
    expected = literal(light, east + part.east, north + part.north)
    np.testing.assert_allclose(part.visibility(U, V, 1.6e-6, 0), expected, atol=1e-5)


def test_angles_run_from_north_to_east():
    north, east = np.meshgrid(*GRID.offsets, indexing="ij")
    light = Gaussian(axis_ratio=3, major_axis_angle=90).render(GRID)
    assert np.sum(light * east**2) == pytest.approx(9 * np.sum(light * north**2), rel=0.02)
    light = Ring(diameter=4, width=0.1, asymmetry=1, asymmetry_angle=70, **TILT).render(GRID)
    moments = GRID.centre_of_light(light)
    assert np.degrees(np.arctan2(*moments)) == pytest.approx(70, abs=1)


def test_a_source_far_wider_than_the_field_is_drawn_at_its_own_brightness():
    centre = Gaussian(flux=1, diameter=100, axis_ratio=1).render(Grid((8, 8), 0.1))[4, 4]
    assert centre == pytest.approx(0.1**2 * 4 * np.log(2) / (np.pi * 100**2), rel=0.01)


@pytest.mark.parametrize("has_image", [False, True])
@pytest.mark.parametrize("part", [*SOURCES, Background()], ids=lambda part: part.kind)
def test_the_slope_in_every_parameter_against_central_differences(part, has_image):
    free = part.changed(flux=0.3, index=1.5).freed(*part.parameters)
    free = free.changed(axis_ratio=1.3, limb_darkening=0.2) if part.kind == "companion" else free
    sky = Sky([PIXELS] * has_image, total=1.05, fits_total=True, smearing=1)
    data = SkyLikelihood(observed_sky([(1, 0, 0)], 1), sky.with_others(Gaussian(index=-2, axis_ratio=1), free))
    unknowns, coefficients = Unknowns(data), data.coefficients(PIXELS.planes[0])
    assert {name for at, name in unknowns.keys if at == 1} == part.parameters.keys()
    slopes = NearbySkies(unknowns, unknowns.values).slopes(coefficients)
    for key, slope, step in zip(unknowns.keys, slopes, np.diag(1e-4 * unknowns.reach), strict=True):
        skies = (unknowns.model(unknowns.values + way * step) for way in (1, -1))
        after, before = (replace(one, wavelength=1.625e-6).observed(data.sampling) for one in skies)
        expected = (after - before) / (2 * step.sum())
        np.testing.assert_allclose(slope, expected, atol=1e-3 * np.abs(expected).max(), err_msg=str(key))


def test_a_users_sky_gives_the_star_what_is_left_and_keeps_the_bounds_of_the_rest():
    sky = Sky([Star(diameter=0), Background(flux=0.3)])
    assert sky.visibility(U, 0, 1e-6) == pytest.approx(0.7) and sky.render(GRID).sum() == pytest.approx(0.7)
    with pytest.raises(distoi.InputError, match="wavelength="):
        Sky([Star(), Ring(index=2)]).visibility(U, V, 1e-6)
    crowded = Sky([]).with_others(Star(), Ring(flux=(0.5, 0.9)), Gaussian().changed(flux=0.9))
    assert [one.flux for one in crowded.others] == pytest.approx([0, 0.5, 0.5], abs=1e-3)


def test_a_parameter_cannot_take_a_name_that_results_use():
    with pytest.raises(distoi.InputError, match="Pair: results use the name 'separation'"):
        type("Pair", (Gaussian,), {"separation": Parameter(1, "mas")})


def test_the_notation_fixes_bounds_and_frees_in_any_case_and_unit():
    star, ring = parsed(
        " Ring(diameter = 5mas..0.02arcsec; index=0, East=fit, width=...3) + STAR(diameter=1e+0)"
    ).others
    assert (star.diameter, star.fitted) == (1, {"flux", "index", "limb_darkening"})
    assert [ring.parameters[name].bounds for name in ("diameter", "width")] == [(5, 20), (0, 3)]
    assert "east" in ring.fitted and ring.fitted.isdisjoint({"index", "north"})


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("star+rng", "no component 'rng'. Did you mean 'ring'"),
        ("star,ring", "join the components by +"),
        ("", "join the components by +"),
        ("ring(diametre=3)", "no parameter 'diametre'. Did you mean 'diameter'"),
        ("ring(diameter=3,5)", "NAME=VALUE, with a decimal point"),
        ("ring(diameter=-3)", "must lie from 0 to"),
        ("ring(diameter=nan)", "give a number of mas"),
        ("ring(diameter=9..3)", "lower end of the range first"),
        ("ring(width=1,width=2)", "one parameter twice"),
        ("star(limb_darkening=0.4)", "Add diameter=fit"),
        ("star+star", "Call a further star a companion"),
        ("background", "Add a star"),
        ("companion", "fix one source's place"),
        ("star(flux=0.5)+ring(flux=0.4)", "must add up to 1"),
        ("star(flux=0.7)+ring(flux=0.4..0.6)+image", "leaves nothing for the rest"),
        ("star+background(flux=0)", "Leave it out"),
        ("image(flux=0.2)", "the image has no parameters"),
        ("star" + "+companion" * 8, "at most 8"),
        (Star, "give components"),
    ],
    ids=str,
)
def test_a_bad_model_is_refused_with_its_remedy(model, words):
    with pytest.raises(distoi.InputError, match="absent.oifits: model = ") as refusal:
        distoi.image("absent.oifits", model=model)
    assert words in str(refusal.value)


def test_a_model_leaves_no_room_for_the_other_settings_of_components():
    with pytest.raises(distoi.InputError, match="Leave background out"):
        distoi.image("absent.oifits", model="star+ring", background="fit")


def test_a_thin_ring_is_drawn_no_wider_than_its_pixels_make_it():
    grid = Grid((128, 128), 0.1)
    light = Ring(flux=1, diameter=10, width=0.05, axis_ratio=1, asymmetry=0).render(grid)
    misses = np.hypot(grid.offsets[0][:, None], grid.offsets[1]) - 5
    assert np.sqrt(np.sum(light * misses**2)) == pytest.approx(np.hypot(0.05 / 2.355, 0.1 / 12**0.5), rel=0.15)
