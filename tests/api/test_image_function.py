"""`distoi.image` and its result."""

import os
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from common import assert_same_results, call, command, write_sweep
from skies import as_points, observed_points

import distoi
from distoi.support.compiled import COMPILING

SETTINGS = {"size": "20x27", "pixel": 0.3, "method": "map", "band": "1.5..1.7", "star_flux": 0.75}


@pytest.fixture(autouse=True)
def pair(own_folder):
    observed_points([(0.75, 0, 0), (0.25, -2.1, 1.2)]).writeto("pair.oifits")


@pytest.mark.slow
def test_it_writes_and_prints_what_the_command_does(capsys):
    flags = [word for name, value in SETTINGS.items() for word in (f"--{name.replace('_', '-')}", value)]
    printed = call(capsys, "image", "pair.oifits", "--output", "a.fits", "--bootstrap", 2, "--workers", 1, *flags)[1]
    printed = printed.replace(f"{COMPILING.capitalize()}\n", "")  # said only by the first run after an install
    written = [Path(name).read_bytes() for name in ("a.fits", "a.png")]
    found = distoi.image("pair.oifits", "a.fits", bootstrap=2, **SETTINGS)
    assert capsys.readouterr().out == printed and repr(found) in printed
    assert [Path(name).read_bytes() for name in ("a.fits", "a.png")] == written
    for plane, name in ((found.image, "PRIMARY"), (found.mean, "MEAN"), (found.stddev, "STDDEV")):
        assert np.array_equal(plane, fits.getdata("a.fits", name))
    assert found._repr_png_() == written[1]


def test_its_coordinates_are_those_of_the_sky_and_of_the_wcs(capsys):
    found = distoi.image(["pair.oifits"], quiet=True, star_index=0, **SETTINGS)
    assert capsys.readouterr().out == "" and [path.name for path in Path().iterdir()] == ["pair.oifits"]
    assert found.image.sel(east=-2.1, north=1.2, method="nearest") == found.image.max()
    assert found.image.sum() == pytest.approx(0.25) and found.stddev is None and found.warnings == []
    found.save("a.fits")
    table = found.image.to_dataframe().reset_index()[["image", "east", "north"]]
    np.testing.assert_allclose(table, as_points("a.fits"), atol=1e-5)


def test_observations_that_were_selected_earlier_say_so_in_the_header():
    data = distoi.read_oifits("pair.oifits", band="1.5..1.6")
    distoi.image(data, "a.fits", size=8, fov=6, method="map", baselines="..200")
    header = fits.getheader("a.fits")
    assert (header["DISTOI BAND"], header["DISTOI BASELINES"], header["WAVELEN"] < 1.6e-6) == (
        "1.5..1.6",
        "..200",
        True,
    )


def test_an_earlier_selection_cannot_be_loosened():
    with pytest.raises(distoi.InputError, match="was read with vis2_floor = 0.1"):
        distoi.image(distoi.read_oifits("pair.oifits", vis2_floor=0.1), vis2_floor=0.01)


def test_the_input_is_never_replaced():
    data = distoi.read_oifits(Path("pair.oifits").rename("pair.fits"))
    found = distoi.image(data, size=8, fov=6, method="map")
    for write in (lambda: found.save("pair.fits"), lambda: distoi.image(data, "pair.fits")):
        with pytest.raises(distoi.InputError, match="also an input"):
            write()


@pytest.mark.slow
def test_a_sweep_reconstruct_and_a_client_give_the_same_image(client):
    settings = {"size": 12, "fov": 6, "folds": 2, "seed": 1}
    found = distoi.image("pair.oifits", client=client, **settings)
    result = distoi.reconstruct(distoi.read_oifits("pair.oifits"), **settings)
    sweep = write_sweep(image=None, ratio=None, data=["pair.oifits"], method="auto", **settings | {"seed": [1]})
    stored = distoi.submit(sweep, client=client).squeeze()
    assert np.array_equal(found.image, result.image) and found.details == result.details
    assert np.array_equal(stored.reconstruction, result.image.astype("f4")) and stored.chi2 == found.details["chi2"]


def test_a_poor_fit_shows_its_warning_in_a_notebook_as_text():
    found = distoi.image("pair.oifits", size=8, fov=1, method="map")
    assert "do not trust" in found.warnings[0]
    assert found._repr_html_().startswith('<img src="data:image/png') and "do not trust" in found._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"fvo": 3}, "unknown setting 'fvo'. Did you mean 'fov'"),
        ({"prior": "tv"}, "auto chooses the prior"),
        ({"method": "nm"}, "cannot be used here"),
        ({"bootstrap": 1}, "give 2 to"),
        ({"bootstrap": "many"}, "give 2 to"),
        ({"seed": -1}, "whole number"),
        ({"workers": 0}, "give 1 to"),
        ({"workers": 1, "scheduler": "tcp://127.0.0.1:1"}, "only one"),
        ({"client": "tcp://127.0.0.1:1"}, "as `scheduler`"),
        ({"output": 3}, "not a path"),
        ({"output": "a.jpg"}, "must end in .fits"),
        ({"data": np.ones((3, 3))}, "not OIFITS data"),
    ],
    ids=str,
)
def test_bad_arguments_are_refused_before_any_work(capsys, arguments, words):
    with pytest.raises(distoi.InputError, match=words):
        distoi.image(**{"data": "pair.oifits"} | arguments)
    assert capsys.readouterr().out == ""


@pytest.mark.slow
def test_a_first_run_says_that_it_is_compiling_and_gives_the_bits_of_later_ones(tmp_path):
    write_sweep(method=["auto"], seed=1)
    runs = []
    for name in ("first", "later"):
        cache = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}}
        swept = command("submit", "sweep.toml", "--workers", 1, "--output", f"{name}.zarr", **cache)
        imaged = command("image", "pair.oifits", "--output", f"{name}.fits", "--size", 8, "--fov", 6, **cache)
        runs.append([COMPILING in done.stdout.lower() for done in (swept, imaged)])
    assert runs == [[True, True], [False, False]]
    assert_same_results(distoi.open_results("first.zarr"), distoi.open_results("later.zarr"))
    assert Path("first.fits").read_bytes() == Path("later.fits").read_bytes()
