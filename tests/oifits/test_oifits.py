"""Reading, selecting and writing OIFITS."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from common import SHARED, call, needs_shared
from skies import as_points, model_columns, observed_points

import distoi
from distoi.oifits.observations import Target
from distoi.report.sky_fits import world_coordinates

BINARY = [(0.8, 0, 0), (0.2, 1.5, -1)]


@pytest.fixture
def hdus():
    """3 snapshots of 15 baselines and 20 triangles, in 5 channels."""
    return observed_points(BINARY)


def read(hdus, **selection):
    hdus.writeto("a.oifits", overwrite=True)
    return distoi.read_oifits("a.oifits", **selection)


def counts(data):
    return tuple(int(np.sum(~points["is_derived"])) for points in (data.vis2, data.t3))


def test_points_are_dropped_for_stated_reasons_and_odd_values_are_kept(hdus, capsys):
    vis2, t3 = hdus["OI_VIS2"].data, hdus["OI_T3"].data
    vis2["FLAG"][0], vis2["VIS2DATA"][1, :2], vis2["VIS2ERR"][2, :3], vis2["UCOORD"][3] = True, np.nan, 0, np.inf
    vis2["VIS2DATA"][4], t3["T3PHI"][0], t3["T3PHIERR"][1], t3["T3AMP"] = -0.02, 340, 200, 1
    hdus.writeto("a.oifits")
    summary = json.loads(call(capsys, "inspect", "a.oifits", "--json")[1])
    assert (summary["vis2"], summary["t3phi"], summary["t3amp"]) == (210, 300, 0)
    assert list(summary["dropped"]["vis2"].values()) == [5, 2, 3, 5]
    assert "dropped 5 V²: flagged" in call(capsys, "inspect", "a.oifits", "--plot", "uv.png")[1]
    assert Path("uv.png").read_bytes().startswith(b"\x89PNG")


def test_gzip_descending_wavelengths_no_array_and_radians_read_as_the_clean_file(hdus):
    clean = read(hdus)
    del hdus["OI_ARRAY"]
    hdus["OI_WAVELENGTH"].data["EFF_WAVE"] = hdus["OI_WAVELENGTH"].data["EFF_WAVE"][::-1].copy()
    for table, names in (("OI_VIS2", ["VIS2DATA"]), ("OI_T3", ["T3PHI"])):
        for name in names:
            hdus[table].data[name] = hdus[table].data[name][:, ::-1].copy()
    hdus["OI_T3"].data["T3PHI"] *= np.pi / 180
    hdus["OI_T3"].columns["T3PHI"].unit = "RAD"
    hdus.writeto("odd.fits")
    Path("odd.fits.gz").write_bytes(gzip.compress(Path("odd.fits").read_bytes()))
    odd = distoi.read_oifits("odd.fits.gz")
    for name in ("value", "wavelength"):
        np.testing.assert_allclose(odd.column(name).reshape(-1, 5)[:, ::-1].ravel(), clean.column(name))


def test_each_file_has_its_own_wavelengths_and_targets_merge_by_name(hdus):
    hdus.writeto("h.oifits")
    hdus["OI_WAVELENGTH"].data["EFF_WAVE"] *= 2
    hdus["OI_TARGET"].data["TARGET"] = "STAR"
    hdus.writeto("k.oifits")
    both = distoi.read_oifits(["h.oifits", "k.oifits", "./h.oifits"])
    assert (counts(both), both.only_target().name, len(np.unique(both.column("wavelength")))) == (
        (450, 600),
        "star",
        10,
    )

    hdus["OI_TARGET"].data["TARGET"], hdus["OI_TARGET"].data["DECEP0"] = "other", 10
    hdus.writeto("k.oifits", overwrite=True)
    with pytest.raises(distoi.InputError, match=r"2 targets \(star, other\)"):
        distoi.reconstruct(distoi.read_oifits(["h.oifits", "k.oifits"]))
    assert distoi.read_oifits(["h.oifits", "k.oifits"], target="Other").vis2["wavelength"].min() > 2e-6
    assert distoi.read_oifits(["h.oifits", "k.oifits"], target="star, other").only_target().name == "star"


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        ({"band": "1.5..1.6"}, (90, 120)),
        ({"band": (1.7, 2)}, (45, 60)),
        ({"band": "1,5-1,6"}, (90, 120)),
        ({"dates": "60000.2.."}, (150, 200)),
        ({"dates": "2023-02-25"}, (225, 300)),
        ({"dates": "..2023-02-24"}, (0, 0)),
        ({"dates": "20230225"}, (225, 300)),
        ({"dates": "2023-02-25T07:00+02:00.."}, (150, 200)),
        ({"drop_baselines": "t2-T1"}, (210, 240)),
        ({"instrument": "sim*"}, (225, 300)),
    ],
    ids=str,
)
def test_selection(hdus, selection, expected):
    assert counts(read(hdus, **selection)) == expected


def test_a_baseline_that_is_too_long_takes_its_triangles_along(hdus):
    data, t3 = read(hdus, baselines="..200"), hdus["OI_T3"].data
    u1, v1, u2, v2 = (t3[f"{name}COORD"] for name in ("U1", "V1", "U2", "V2"))
    kept = np.max(np.hypot([u1, u2, u1 + u2], [v1, v2, v1 + v2]), axis=0) <= 200
    assert 0 < len(data.t3) == 5 * kept.sum() < 300


def test_error_floors(hdus):
    data = read(hdus, vis2_floor=0.02, vis2_relative_floor=0.04, t3phi_floor=3)
    np.testing.assert_allclose(data.vis2["error"], np.maximum(0.02, 0.04 * data.vis2["value"]))
    assert (data.t3["error"] == 3).all()


def no_table(name):
    def write(hdus):
        del hdus[name]
        hdus.writeto("a.fits")

    return write


def endless_header(hdus):
    hdus.writeto("a.fits")
    sound = Path("a.fits").read_bytes()
    Path("a.fits").write_bytes(sound.replace(b"NAXIS   =" + b"0".rjust(21), b"NAXIS   =" + (b"9" * 12).rjust(21)))


def cut(length):
    def write(hdus):
        hdus.writeto("a.fits")
        Path("a.fits").write_bytes(Path("a.fits").read_bytes()[:length])

    return write


@pytest.mark.parametrize(
    ("write", "arguments", "words"),
    [
        (lambda hdus: None, [], "cannot be read"),
        (lambda hdus: Path("a.fits").write_text("u v"), [], "not a FITS file"),
        (lambda hdus: fits.writeto("a.fits", np.ones((4, 4))), [], "a plain FITS image"),
        *((cut(length), [], "truncated") for length in (100, 2880 + 40, -5000)),
        (endless_header, [], "damaged"),
        (no_table("OI_VIS2"), [], "no OI_VIS2 data"),
        (no_table("OI_WAVELENGTH"), [], "no OI_WAVELENGTH table"),
        (cut(None), ["--band", "3..4"], "225 outside the band"),
        (cut(None), ["--band", "Hh2"], "write a range"),
        (cut(None), ["--target", "stra"], "Did you mean 'star'?"),
        (cut(None), ["--drop-baselines", "A-B"], "Join two of T1"),
        (cut(None), ["--fov", "-1"], "fov = '-1' is not valid"),
        (cut(None), ["--fov", "1e5"], "the limit is 1024"),
        (cut(None), ["--output", "a.fits"], "also an input"),
    ],
)
def test_bad_input_names_the_file_and_the_cause(hdus, capsys, write, arguments, words):
    write(hdus)
    status, _, error = call(capsys, "image", "a.fits", "--output", "out.fits", *arguments)
    assert status == 2 and "a.fits" in error and words in error
    assert not Path("out.fits").exists()


@pytest.mark.parametrize("flip", [1, -1])
def test_simulate_follows_the_wcs_and_the_sky_conventions(capsys, flip):
    header = fits.Header(world_coordinates((6, 9), 0.4, Target("a", 10, 20)))
    header["CDELT1"] *= flip
    image = np.random.default_rng(0).dirichlet(np.full(54, 0.1)).reshape(6, 9)
    fits.writeto("sky.fits", image, header)
    assert call(capsys, "simulate", "sky.fits", "--output", "a.oifits", "--noise", 0)[0] == 0
    with fits.open("a.oifits") as hdus:
        hdus.verify("exception")
        squares, triple = model_columns(hdus, as_points("sky.fits"))
        np.testing.assert_allclose(hdus["OI_VIS2"].data["VIS2DATA"], squares, atol=1e-5)
        written = hdus["OI_T3"].data["T3AMP"] * np.exp(1j * np.radians(hdus["OI_T3"].data["T3PHI"]))
        np.testing.assert_allclose(written, triple, atol=1e-5)


def test_simulate_like_a_file_keeps_its_coverage_and_draws_its_errors(hdus, capsys):
    hdus["OI_VIS2"].data["FLAG"][:4, 1] = True
    original = read(hdus)
    for name, noise in (("clean", 0), ("noisy", 1)):
        call(capsys, "simulate", "m51", "--like", "a.oifits", "--noise", noise, "--output", f"{name}.oifits")
    clean, noisy = distoi.read_oifits("clean.oifits"), distoi.read_oifits("noisy.oifits")
    np.testing.assert_allclose(np.sort(noisy.vis2_frequencies, axis=0), np.sort(original.vis2_frequencies, axis=0))
    assert np.std((noisy.vis2["value"] - clean.vis2["value"]) / 0.01) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("name", ["out.fits", "out.png"])
def test_a_file_that_distoi_did_not_write_is_never_replaced(hdus, capsys, name):
    hdus.writeto("a.oifits")
    Path(name).write_bytes(b"precious")
    status, _, error = call(capsys, "image", "a.oifits", "--output", "out.fits")
    assert status == 2 and f"{name}: exists" in error and Path(name).read_bytes() == b"precious"


@needs_shared
def test_the_public_files_give_their_recorded_counts():
    index = json.loads((SHARED / "oifits/index.json").read_text())
    found = {name: counts(distoi.read_oifits(SHARED / "oifits" / name)) for name in index}
    assert found == {name: (entry["vis2"], entry["t3phi"]) for name, entry in index.items()}
