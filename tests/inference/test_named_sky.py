"""`model`: just the named components, from no starting values. The data are literal sums."""

import doctest
import json
import re

import numpy as np
import pytest
from astropy.io import fits
from common import call, write_sweep
from models import points_of
from skies import QUICKLY, observed_sky, ring

import distoi
from distoi.model import Gaussian, Sky, Source, Star
from distoi.oifits.write import to_hdus

TILT = {"axis_ratio": 1.5, "major_axis_angle": 130}
RING = {"flux": 0.4, "index": 3, "diameter": 4, "width": 0.6, "asymmetry": 0.5, "asymmetry_angle": 300} | TILT
TRUTHS = [
    {"star": {"flux": 1, "diameter": 2.2, "limb_darkening": 0.3} | TILT},
    {"star": {"flux": 0.5}, "gaussian": {"flux": 0.5, "index": 2, "diameter": 1.5} | TILT},
    {"star": {"flux": 0.55}, "companion": {"flux": 0.45, "index": 0, "east": -4, "north": 2.5}},
    {"star": {"flux": 0.57}, "ring": RING, "companion": {"flux": 0.03, "index": 0, "east": 9, "north": 7}},
]


def observed(truth, **more):
    return observed_sky(np.vstack([points_of(*entry) for entry in truth.items()]), 2, is_smeared=False, **more)


def fitted(data, model, **settings):
    return distoi.image(data, model=model, **{"samples": 0, "quiet": True, "smearing": False} | settings)


def parts_of(found):
    return {part["kind"]: part for part in found.summary()["components"]}


@pytest.fixture(scope="module")
def ringed():
    return observed({"star": {"flux": 0.45}, "ring": RING}, background=0.15)


@pytest.mark.parametrize("truth", TRUTHS, ids="+".join)
def test_each_number_is_found_within_its_error(truth):
    parts = parts_of(found := fitted(observed(truth), "+".join(truth)))
    assert parts.keys() == truth.keys() and found.verdict == "good" and found.summary()["image_flux"] == 0
    for kind, numbers in truth.items():
        for name, value in numbers.items() - {("flux", 1)}:
            assert parts[kind][name] == pytest.approx(value, abs=4 * parts[kind][f"{name}_error"]), name
            assert parts[kind][f"{name}_error"] < max(0.1 * abs(value), 0.5), name
    assert len(truth) == 1 or parts["star"]["diameter"] is parts["star"]["axis_ratio"] is None


def test_the_numbers_reach_the_terminal_the_json_the_file_and_the_picture(ringed, capsys):
    to_hdus(ringed).writeto("ring.oifits")
    code, out, err = call(
        capsys, "image", "ring.oifits", "--model", "star+ring+background", "--json", "--output", "a.fits"
    )
    star, ring, background = json.loads(out)["components"]
    assert code == 0 and (star["flux"], background["flux"]) == pytest.approx((0.45, 0.15), abs=0.02)
    assert re.search(r"Ring: .* diameter 4\.0\d+ ± 0\.0\d+ mas|Ring: .* diameter 3\.9\d+ ± 0\.0\d+ mas", err)
    assert re.search(r"major axis angle 1\d\d\.\d+ ± [\d.]+°, width", err)
    with fits.open("a.fits") as hdus:
        row, columns = hdus["COMPONENTS"].data[1], hdus["COMPONENTS"].columns
        assert (row["WIDTH"], row["AXIS_RATIO_ERROR"]) == (ring["width"], ring["axis_ratio_error"])
        assert columns["WIDTH"].unit == "mas" and hdus[0].header["DISTOI MODEL"] == "star+ring+background"
        assert hdus[0].header["DISTOI BACKGROUND"] == "auto" and hdus["ERROR"].data.max() > 0
        assert hdus["EXTENDED"].data.sum() == pytest.approx(ring["flux"], rel=0.01)
        assert hdus[0].data.sum() == pytest.approx(1 - background["flux"], rel=0.01)
    figure = fitted(ringed, "star+ring+background").figure()
    assert any("asymmetry angle" in text.get_text() for text in figure.texts)


def test_a_parameter_is_fixed_or_held_within_its_bounds(ringed):
    found = fitted(ringed, "star(flux=0.45)+ring(width=0.6, axis_ratio=1.1..1.45)+background(index=0)")
    parts, texts = parts_of(found), " ".join(found.warnings)
    assert (parts["star"]["flux"], parts["star"]["flux_error"], parts["ring"]["width_error"]) == (0.45, None, None)
    assert parts["ring"]["axis_ratio"] == pytest.approx(1.45) and "axis_ratio is 1.45, at or past its bound" in texts
    assert sum(part["flux"] for part in parts.values()) == pytest.approx(1) and found.image.max() > 0.45


@pytest.mark.slow
def test_a_companion_is_sought_only_within_its_bounds():
    data = observed_sky([(0.89, 0, 0), (0.06, 3, -2), (0.05, -6, 5)], 2, is_smeared=False)
    companion = parts_of(found := fitted(data, "star+companion(east=-9..-5, north=4..8)"))["companion"]
    assert "Add +companion" in found.warnings[0]
    assert (companion["east"], companion["north"]) == pytest.approx((-6, 5), abs=0.1)


def test_a_source_off_the_centre_is_found_and_stays_round_if_it_is():
    cloud = points_of("gaussian", {"flux": 0.4, "diameter": 0.8, "axis_ratio": 1, "major_axis_angle": 0})
    data = observed_sky([(0.6, 0, 0, 0), *np.add(cloud, (0, 2, -1, 0))], 2, is_smeared=False)
    part = parts_of(fitted(data, "star+gaussian(east=fit, north=fit, axis_ratio=auto)"))["gaussian"]
    assert (part["east"], part["north"], part["diameter"]) == pytest.approx((2, -1, 0.8), abs=0.03)
    assert part["axis_ratio"] is None


def test_a_bootstraps_mean_has_the_components_beside_its_image():
    data = observed_sky([(0.5, 0, 0), *ring(0.5)], 2, is_smeared=False)
    model = "star(flux=0.5, diameter=0)+ring(flux=0.3, diameter=3.2, width=0.3, axis_ratio=1.33, asymmetry=0)+image"
    found = distoi.image(data, model=model, fov=6, size=16, bootstrap=2, **QUICKLY | {"automatic": False})
    assert found.mean.sum() == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_what_the_model_lacks_is_named_and_not_blamed_on_the_errors(ringed):
    findings = {one["cause"]: one["text"] for one in fitted(ringed, "star+ring").summary()["findings"]}
    assert "Add +background" in findings["model"] and "errors" not in findings
    assert fitted(ringed, "star+gaussian+background").verdict != "good"


def test_an_image_can_stand_beside_named_components():
    data = observed_sky([(0.5, 0, 0, -4), *ring(0.5)], is_smeared=False)
    found = distoi.image(data, model="star+image", fov=6, size=24, **QUICKLY)
    (star,) = found.summary()["components"]
    assert (star["flux"], star["index"] / 10) == pytest.approx((0.5, -0.4), abs=0.04) and found.verdict == "good"
    assert [part.kind for part in found.sky.components] == ["image", "star"]


def test_the_manuals_new_component_is_short_and_is_fitted():
    steps = [one.source for one in doctest.DocTestParser().get_examples(Source.__doc__)]
    example = "".join(step for step in steps if step.startswith(("from", "class")))
    assert len(example.splitlines()) < 40
    radii = 1.5 * np.sqrt((np.arange(12) + 0.5) / 12 * (1 - 0.5**2) + 0.5**2)
    points = [
        (0.4 / 432, radius * np.sin(turn), radius * np.cos(turn))
        for radius in radii
        for turn in np.arange(36) / 18 * np.pi
    ]
    to_hdus(observed_sky([(0.6, 0, 0), *points], 2)).writeto("star.oifits")
    exec(example, names := {"np": np})
    found = distoi.image("star.oifits", model=Sky([Star(), names["Annulus"](axis_ratio=1)]))
    annulus = parts_of(found)["annulus"]
    assert (annulus["flux"], annulus["diameter"], annulus["hole"]) == pytest.approx((0.4, 3, 0.5), abs=0.03)
    assert found.extended.sum() == pytest.approx(0.4, abs=0.02) and "hole 0." in repr(found)


def test_a_users_component_is_told_each_points_time():
    class Swelling(Source):
        """Twice as wide on the second night."""

        diameter, extent, face_on_brightness = Gaussian.diameter, Gaussian.extent, Gaussian.face_on_brightness

        def face_on_visibility(self, u, v, wavelength, time):
            return Gaussian.face_on_visibility(self, *(np.where(time > 60_001, 2, 1) * one for one in (u, v)), 0, 0)

    first, second = (observed({"gaussian": {"flux": 1, "diameter": size} | TILT}) for size in (0.3, 0.6))
    for points in (second.vis2, second.t3):
        points["mjd"] += 1
    both = type(first)(
        **vars(first) | {"vis2": np.append(first.vis2, second.vis2), "t3": np.append(first.t3, second.t3)}
    )
    found = fitted(both, Sky([Swelling()]))
    assert parts_of(found)["swelling"]["diameter"] == pytest.approx(0.3, abs=0.01) and found.details["chi2"] < 1.2


def test_a_model_is_an_axis_of_a_sweep(client):
    to_hdus(observed(TRUTHS[1])).writeto("a.oifits")
    keys = {"data": "a.oifits", "method": "auto", "seed": 1, "samples": 0, "image": None, "ratio": None, "size": None}
    sweep = write_sweep(model=["Star + Gaussian", "star"], bootstrap=1, **keys)
    both = distoi.submit(sweep, client=client, quiet=True).squeeze()
    results, resampled = both.sel(bootstrap=0), both.sel(bootstrap=1)
    assert 0 < abs(resampled.fitted_star_flux[0] - results.fitted_star_flux[0]) < 0.02
    assert results["model"].values.tolist() == ["star+gaussian", "star"]
    assert results.verdict.values.tolist() == ["good", "poor"] and results.validation[0] < results.validation[1]
    assert [type(json.loads(one)) for one in results.alternatives.values] == [list, list]
    assert json.loads(results.components.values[0])[1]["axis_ratio"] == pytest.approx(1.5, abs=0.1)


@pytest.mark.slow
def test_a_users_function_keeps_an_option_that_is_called_model(binary, client):
    def solve(data, model="none"):
        return distoi.Result(np.ones(data.shape), details={"letters": len(model)})

    assert (
        distoi.image(binary, method=solve, model="unet", size=4, fov=4, samples=0, quiet=True).details["letters"] == 4
    )
    sweep = {"data": "binary.oifits", "method": "mine", "size": 4, "fov": 4, "model": ["unet", "u"]}
    results = distoi.submit({"sweep": sweep}, output="a.zarr", client=client, methods={"mine": solve}, quiet=True)
    assert results.letters.squeeze().to_series().to_dict() == {"unet": 4, "u": 1}


def test_a_list_of_components_is_a_model(ringed):
    assert list(parts_of(fitted(ringed, [Gaussian(axis_ratio=1), Star(diameter=0)]))) == ["star", "gaussian"]
