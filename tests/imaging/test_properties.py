"""What must hold for any settings: they are obeyed, the figures are the delivered sky's, and order is nothing."""

import dataclasses

import numpy as np
import pytest
from astropy.io import fits
from skies import MAS, QUICKLY, as_points, limb_darkened, observed_sky, ring, visibility

import distoi
from distoi.oifits.write import to_hdus
from distoi.report.sky_fits import sky_hdus
from distoi.simulator.observing import simple_array

SOURCES = [(0.45, 0, 0, -3), (0.1, 3, -2), *ring(0.45)]
#: Each with the values that are drawn, and the component and the number that must then follow it.
CHOICES = {
    "star_flux": (["fit", 0.4], "star", "flux"),
    "star_index": ([-2.0, -4.0], "star", "index"),
    "background": (["fit", 0.05, 0], "background", "flux"),
    "companion": (["3,-2"], "companion", "east"),
    "companions": ([1, 2], None, None),
    "free_flux": ([True, False], None, None),
    "robust": ([True, False], None, None),
}


def drawn_settings(seed):
    rng = np.random.default_rng(seed)
    settings = {name: values[rng.integers(len(values))] for name, (values, *_) in CHOICES.items() if rng.random() < 0.6}
    always = {"star_flux": "fit", "extended": True, "fov": 8, "size": 24, "smearing": False}
    return always | {"automatic": seed % 2 == 0} | settings


@pytest.fixture(scope="module", params=range(6))
def run(request, tmp_path_factory):
    data, settings = (
        observed_sky(SOURCES, 2, request.param, is_smeared=False, background=0.05),
        drawn_settings(request.param),
    )
    path = tmp_path_factory.mktemp("run") / "a.fits"
    found = distoi.image(data, **QUICKLY | settings)
    sky_hdus(found._found).writeto(path)
    return settings, found, path


def test_each_setting_is_obeyed(run):
    settings, found, _ = run
    summary, kinds = found.summary(), [part["kind"] for part in found.summary()["components"]]
    for name, value in settings.items():
        _, kind, number = CHOICES.get(name, (None,) * 3)
        parts = [part for part in summary["components"] if part["kind"] == kind]
        if name == "companion":
            assert any((part["east"], part["north"], part["east_error"]) == (3, -2, None) for part in parts)
        elif kind and value == 0:
            assert not parts, name
        elif kind:
            assert parts[0][f"{number}_error"] > 0 if value == "fit" else parts[0][number] == value, name
    assert kinds.count("companion") == settings.get("companions", kinds.count("companion"))
    assert (summary["flux_error"] is not None) == settings.get("free_flux", summary["flux_error"] is not None)
    assert settings.get("robust", True) or summary["share_used"] == 1
    assert (summary["shape"], summary["pixel_size"]) == ([24, 24], 8 / 24)


def test_the_chi2_and_the_shares_are_those_of_the_file(run):
    _, found, path = run
    summary, points = found.summary(), fits.getdata(path, "POINTS")
    pixels, flux = as_points(path), summary["flux"]
    pixels[:, 0] = fits.getdata(path, "EXTENDED").ravel() / flux
    assert pixels[:, 0].sum() == pytest.approx(1 - sum(part["flux"] for part in summary["components"]))

    def seen(u, v):
        fringes, totals = visibility(pixels, u, v), pixels[:, 0].sum()
        for part in summary["components"]:
            spectrum = part["flux"] * (points["EFF_WAVE"] / summary["wavelength"]) ** (part["index"] or 0)
            totals = totals + spectrum
            if part["kind"] != "background":
                face = np.array(limb_darkened(part["diameter"] or 0, part["limb_darkening"] or 0))
                fringes = fringes + spectrum * visibility(np.add(face, (0, part["east"], part["north"])), u, v)
        return flux * fringes / totals

    u1, v1, u2, v2 = (points[f"{name}COORD"] / points["EFF_WAVE"] for name in ("U1", "V1", "U2", "V2"))
    triples = seen(u1, v1) * seen(u2, v2) * seen(u1 + u2, v1 + v2).conj()
    misses = {"vis2": np.abs(seen(u1, v1)) ** 2 - points["VALUE"]}
    misses["t3phi"] = (np.degrees(np.angle(triples)) - points["VALUE"] + 180) % 360 - 180
    for kind, miss in misses.items():
        used = (points["KIND"] == kind.upper()) & points["USED"]
        assert np.mean((miss / points["ERROR"])[used] ** 2) == pytest.approx(summary[f"chi2_{kind}"], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [QUICKLY | {"fov": 8, "size": 24}, {"model": "star+ring", "samples": 0}], ids=["image", "model"]
)
def test_the_order_of_files_and_rows_changes_nothing(settings):
    rng, summaries = np.random.default_rng(0), []
    for night, wavelengths in enumerate(np.linspace((1.5e-6, 1.52e-6), (1.7e-6, 1.72e-6), 3).T):
        array = simple_array("star", 1 + night, wavelengths=wavelengths)
        array = dataclasses.replace(array, instruments=(f"SET_{2 - night}",))
        for points in (array.vis2, array.t3):
            points["mjd"] += night
        hdus = to_hdus(observed_sky(SOURCES, seed=night, array=array))
        hdus.writeto(f"{night}.oifits")
        for name in ("OI_VIS2", "OI_T3", "OI_ARRAY"):
            hdus[name].data = hdus[name].data[rng.permutation(len(hdus[name].data))]
        hdus.writeto(f"shuffled {night}.oifits")
    for files in (["0.oifits", "1.oifits"], ["shuffled 1.oifits", "shuffled 0.oifits"]):
        found = distoi.image(files, **settings | {"quiet": True})
        summaries.append((found.summary(), found.image.values.tolist()))
    assert summaries[0] == summaries[1]


def test_a_fit_that_stops_at_its_limit_says_so(binary):
    causes = [
        [
            one["cause"]
            for one in distoi.image(binary, method="map", fov=8, size=24, samples=0, quiet=True, **limit).summary()[
                "findings"
            ]
        ]
        for limit in ({"max_iterations": 3}, {})
    ]
    assert ["convergence" in own for own in causes] == [True, False]


def test_a_field_that_cuts_a_star_and_a_flux_that_is_forbidden_are_named():
    data = observed_sky(limb_darkened(2), is_smeared=False)
    assert "holds only" in distoi.image(data, **QUICKLY | {"fov": 1.2}).warnings[0]
    data.vis2["value"] *= 1.15**2
    (warning,) = distoi.image(data, **QUICKLY | {"free_flux": False, "extended": False}).warnings
    assert "a total flux of 1.1" in warning


def test_a_given_companion_gets_its_flux_from_a_plain_method():
    data = observed_sky([(0.8, 0, 0), (0.2, 4, 2)], 2, is_smeared=False)
    found = distoi.image(data, **QUICKLY | {"automatic": False, "companion": "4,2"})
    assert found.summary()["components"][0]["flux"] == pytest.approx(0.2, abs=0.01)


def test_no_error_is_wider_than_its_prior():
    data = observed_sky(limb_darkened(0.5), 4)
    data.vis2["value"] *= 1 + np.repeat(np.random.default_rng(0).normal(0, 0.03, 60), 5)
    (star,) = distoi.image(data, **QUICKLY | {"robust": False, "model": "star"}).summary()["components"]
    assert 0.14 < star["limb_darkening_error"] <= 0.15


@pytest.mark.slow
def test_a_cube_keeps_a_given_index_and_reports_the_files_errors():
    data = observed_sky([(0.5, 0, 0, -4), *ring(0.5)], 2, is_smeared=False)
    given = {"star_flux": "fit", "star_index": -2, "background": 0, "companions": 0, "fov": 5, "size": 12}
    found = distoi.image(data, cube=True, planes=3, tie=30, samples=0, quiet=True, workers=1, **given)
    shares = found.sky.shares(found.cube.wavelength.values * 1e-6 / found.sky.wavelength)[0]
    assert np.diff(np.log(shares / (1 - shares))) / np.diff(np.log(found.cube.wavelength)) == pytest.approx(-2)
    series = found._found.points.series["vis2"]
    assert np.array_equal(series.errors, series.points["error"])
    frequencies = (series.points["legs"][:, 0] * MAS / series.points["wavelength"][:, None]).T
    np.testing.assert_allclose(
        np.abs(found.sky.visibility(*frequencies, series.points["wavelength"])) ** 2, series.model, atol=1e-3
    )
