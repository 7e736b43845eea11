"""OIFITS as pipelines and archives leave it: each file gives the right data and a word about it, or a refusal."""

import gzip
import json
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.wcs import WCS
from common import call, write_sweep
from oifits_forms import reformed
from skies import BINARY, observed_points

import distoi
from distoi.inference.settings import SkySettings

QUICK = ("--size", 8, "--fov", 6, "--method", "map", "--set", "restarts=1", "--set", "max_iterations=5")


@pytest.fixture
def hdus():
    """225 V² and 300 phases."""
    return observed_points(BINARY)


def later(days=1.0, name="star", dec=45.0, **keywords):
    """Other data, of another night."""
    hdus = observed_points(BINARY, seed=1)
    hdus["OI_TARGET"].data["TARGET"], hdus["OI_TARGET"].data["DECEP0"] = name, dec
    for table in ("OI_VIS2", "OI_T3"):
        hdus[table].data["MJD"] += days
    for table in hdus[3:]:
        table.header.update(keywords)
    return hdus


def read(*files, **selection):
    """The observations, and all that was said."""
    names = []
    for number, file in enumerate(files):
        names.append(file if isinstance(file, str) else f"{number}.oifits")
        if not isinstance(file, str):
            fits.HDUList(list(file)).writeto(names[-1], overwrite=True, output_verify="ignore")
    with warnings.catch_warnings(record=True, action="always", category=distoi.InputWarning) as said:
        return distoi.read_oifits(names, **selection), "\n".join(str(one.message) for one in said)


def counts(data):
    return len(data.vis2), len(data.t3)


def in_order(points):
    return points[np.lexsort([points["wavelength"], *points["stations"].T, points["mjd"]])]


@pytest.mark.parametrize("seed", range(30))
def test_every_legal_form_reads_as_the_clean_file(seed):
    hdus = observed_points(BINARY, snapshots=2)
    hdus["OI_VIS2"].data["FLAG"][3, 1:3] = True
    clean = read(hdus)[0]
    Path("odd.fits").write_bytes(reformed(hdus, np.random.default_rng(seed)))
    odd = read("odd.fits")[0]
    assert (odd.targets, odd.instruments, odd.stations, odd.dropped) == (
        (clean.targets, clean.instruments, clean.stations, clean.dropped)
    )
    for found, expected in ((odd.vis2, clean.vis2), (odd.t3, clean.t3)):
        for name in set(found.dtype.names) - {"table", "unit"}:
            np.testing.assert_allclose(in_order(found)[name], in_order(expected)[name], rtol=3e-7, err_msg=name)


def changed(table, column, unit, change):
    def write(hdus):
        hdus[table].data[column] = change(hdus[table].data[column])
        if unit is not ...:
            hdus[table].columns[column].unit = unit

    return write


def renamed(table, name):
    return lambda hdus: hdus[table].header.update(INSNAME=name)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (changed("OI_WAVELENGTH", "EFF_WAVE", "microns", lambda values: 1e6 * values), "is in microns"),
        (changed("OI_WAVELENGTH", "EFF_WAVE", None, lambda values: 1e6 * values), "Only um"),
        (changed("OI_WAVELENGTH", "EFF_WAVE", "m", lambda values: 1e9 * values), "Only nm"),
        (changed("OI_WAVELENGTH", "EFF_WAVE", "um", lambda values: values), "Only m "),
        (changed("OI_WAVELENGTH", "EFF_WAVE", "lambda", lambda values: values), "Only m "),
        (changed("OI_VIS2", "UCOORD", "coordinate", lambda values: values), "taken as m"),
        (changed("OI_VIS2", "MJD", ..., lambda values: values + 2_400_000.5), "Julian dates"),
        (changed("OI_T3", "T3PHI", "rad", lambda values: values), "far too large"),
        (changed("OI_T3", "TARGET_ID", ..., lambda values: 7), "TARGET_ID 7"),
        (renamed("OI_VIS2", "simulated h"), "that of 'SIMULATED_H' was taken"),
        (lambda hdus: hdus["OI_ARRAY"].columns.change_name("STA_NAME", "NAME"), "go by their numbers"),
    ],
)
def test_one_plausible_reading_is_taken_and_said(hdus, change, words):
    clean, nothing = read(hdus)
    change(hdus)
    odd, said = read(hdus)
    assert words in said and said.startswith("0.oifits: ") and not nothing
    for name in ("value", "wavelength", "legs", "mjd", "target"):
        np.testing.assert_allclose(odd.column(name), clean.column(name), rtol=3e-7)


def test_a_wavelength_that_could_be_in_two_units_is_refused(hdus):
    changed("OI_WAVELENGTH", "EFF_WAVE", None, lambda values: values * 4e9)(hdus)
    with pytest.raises(distoi.InputError, match="0.oifits: EFF_WAVE is about 6500.*in nm or in Angstrom"):
        read(hdus)


def test_tables_of_one_name_go_with_their_own_data_or_are_refused(hdus):
    other = later(name="other", dec=10)
    assert counts(read([*hdus, *other[3:]])[0]) == (450, 600)
    other["OI_WAVELENGTH"].data["EFF_WAVE"] *= 1.4
    for order in ([*hdus, *other[3:]], [*hdus[:3], *hdus[4:], hdus[3], *other[4:], other[3]]):
        data, said = read(order)
        assert (
            "2 different OI_WAVELENGTH" in said
            and ((data.vis2["wavelength"] > 2e-6) == (data.vis2["mjd"] > 60001)).all()
        )
    for order in ([*hdus[:4], other[3], *hdus[4:], *other[4:]], [*hdus[:5], *other[3:5], hdus[5], other[5]]):
        with pytest.raises(distoi.InputError, match="Give each its own INSNAME"):
            read(order)
    assert "far apart" in read([*hdus, *later(dec=10)[1:]])[1]
    assert counts(read([*hdus, *other[1:]], target="other")[0]) == (225, 300)


def test_targets_are_told_apart_by_their_positions(hdus):
    data, said = read(hdus, later(name="HD 1", dec=45.0001))
    assert data.only_target().name == "star" and counts(data) == (450, 600) and "share a position" in said
    data, said = read(hdus, later(name="HD 1"), target="HD 1")
    assert counts(data) == (225, 300) and "'star' was left out" in said
    data, said = read(hdus, later(dec=-30))
    assert [entry["name"] for entry in data.summary()["targets"]] == ["star#1", "star#2"] and "far apart" in said
    assert "though 75° apart" in read(hdus, later(dec=-30), target="star#1,star#2")[1]
    assert len(read(later(0, "alf Cen A"), later(1, "alf Cen B"))[0].summary()["targets"]) == 2


def test_the_same_data_count_once(hdus, capsys):
    read(hdus, second := later())
    Path("copy.gz").write_bytes(gzip.compress(Path("0.oifits").read_bytes()))
    for files in (("0.oifits", "1.oifits", "copy.gz"), ([*hdus, *second[4:]], [*second[:2], *second[3:]])):
        data, said = read(*files)
        assert counts(data) == (450, 600) and "dropped 225 V²: the same data twice" in said
    status, out, error = call(capsys, "inspect", "0.oifits", "1.oifits", "--json")
    assert json.loads(out)["vis2"] == 450 and "the same data twice" in error
    assert "two reductions" in read([*hdus, *later(days=0)[4:]])[1]
    redundant = hdus["OI_VIS2"].data
    for name in ("UCOORD", "VCOORD", "VIS2DATA"):
        redundant[name][1] = redundant[name][0]
    assert counts(read(hdus)[0]) == counts(read(hdus, hdus)[0]) == (225, 300)
    assert "two reductions of one exposure" in read(hdus, later(days=0))[1]


@pytest.mark.slow
def test_a_folder_or_a_pattern_stands_for_its_oifits_files(hdus, capsys, client):
    Path("run [1]/more").mkdir(parents=True)
    for name, content in (("a.oifits", hdus), ("b.FITS.gz", later(1)), ("more/c.fits", later(2))):
        content.writeto(f"run [1]/{name}")
    fits.writeto("run [1]/image.fits", np.eye(3))
    Path("run [1]/more/._c.fits").write_text("a Mac's notes")
    Path("run [1]/log.txt").write_text("clouds")
    data, said = read("run [1]")
    assert counts(data) == (450, 600) and "passed over 1 file of other kinds: image.fits" in said
    assert "did not look into more/" in said
    assert [counts(read(f"run [1]/{pattern}")[0])[0] for pattern in ("[ab].*", "**/*.fits", "*")] == [450, 225, 675]
    for _ in range(2):
        assert "(2 files): using 450 V²" in call(capsys, "image", "run [1]", "--output", "run [1]/out.fits", *QUICK)[1]
    assert "also an input" in call(capsys, "image", "run [1]/more", "--output", "run [1]/more/c.fits")[2]
    assert "no OIFITS file matches" in call(capsys, "inspect", "*.oifits")[2]

    sweep = write_sweep(image=None, ratio=None, data="run [1]/more/*", method="map", fov="0.006arcsec", seed=1, folds=0)
    assert distoi.submit(sweep, client=client).pixel_size == 1
    later(3).writeto("run [1]/more/d.fits")
    assert "content changed" in call(capsys, "submit", sweep)[2]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--drop-baselines T1-T2 --drop-baselines T3-T4", (195, 180)),
        ("--instrument SIM* --instrument SIMULATED_H", (225, 300)),
        ("--band 1.5..1.51 --band 1740..1760nm", (90, 120)),
        ("--dates ..60000.2 --dates 60000.3..", (150, 200)),
        ("--dates 59999,60000", (225, 300)),
        ("--band 1.5..1.51,1.7..1.8", (90, 120)),
        ("--band Hband", (225, 300)),
        ("--band H", (225, 300)),
        ("--band J,Ks", (0, 0)),
        ("--band hk-band", (225, 300)),
        ("--baselines ..0.5km", (225, 300)),
    ],
)
def test_flags_add_up_and_take_names_and_units(hdus, capsys, flags, expected):
    hdus.writeto("a.oifits")
    summary = json.loads(call(capsys, "inspect", "a.oifits", "--json", *flags.split())[1])
    assert (summary["vis2"], summary["t3phi"]) == expected


@pytest.mark.parametrize(
    "angle", [100, "100", "100mas", "0.1arcsec", "0,1 ARCSEC", '.1"', "1e5µas", 0.1 * units.arcsec]
)
def test_an_angle_takes_a_unit(angle):
    assert SkySettings.parse({"fov": angle}, "").fov == 100


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--seed 100000000000000000000", "past the limit"),
        ("--pixel 1e-320", "pixel = "),
        ("--fov 20m", "give an angle"),
    ],
)
def test_values_past_a_limit_are_refused(hdus, capsys, flags, words):
    hdus.writeto("a.oifits")
    status, _, error = call(capsys, "image", "a.oifits", "--output", "a.fits", *flags.split())
    assert status == 2 and words in error


def test_both_commands_count_what_they_use_and_leave(hdus, capsys):
    hdus["OI_VIS2"].data["VIS2ERR"][5:] = 0
    amplitudes = fits.BinTableHDU.from_columns([fits.Column("VISAMP", "5D", array=np.ones((3, 5)))], name="OI_VIS")
    fits.HDUList([*hdus, amplitudes, *later(2)[4:]]).writeto("a.oifits")
    inspected = call(capsys, "inspect", "a.oifits", "--plot", "a.png")[1]
    imaged = call(capsys, "image", "a.oifits", "--output", "b.fits", "--fov", 9, *QUICK)[1]
    for out in (inspected, imaged):
        assert "250 V², 600 closure phases" in out and "OI_VIS2: dropped 200 V²: error not positive" in out
        assert "OI_VIS: not used, 15 points in 1 table" in out
    assert (
        "2 nights" in inspected and "2023-02-27, MJD 60002.12 to 60002.38: 225 V², 300 phases; V² ± 0.01" in inspected
    )
    assert "not used without --t3amp" in imaged and "--fov was given 2 times, and only the last counts: 6" in imaged


def one_value(table, column, value, where=np.s_[:]):
    return lambda hdus: hdus[table].data[column].__setitem__(where, value)


def second_instrument(hdus):
    other = later(INSNAME="OTHER")
    other["OI_VIS2"].data["VIS2DATA"] *= 0.7
    hdus.extend(other[3:])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (one_value("OI_VIS2", "VIS2DATA", 40, np.s_[0, 2]), "V² = 40 ± 0.01 at 1.625 µm on T1-T2, MJD 60000.125"),
        (one_value("OI_T3", "T3PHIERR", 16_000), "the closure phases constrain nothing"),
        (one_value("OI_VIS2", "VIS2ERR", 1e-12, np.s_[0, 0]), "1 of the V² would outweigh all the rest"),
        (one_value("OI_T3", "T3PHI", -999, np.s_[:2]), "10 closure phases lie beyond ±360°"),
        (one_value("OI_T3", "MJD", 2019.4), "from before 1900"),
        (one_value("OI_T3", "T3PHIERR", 500, np.s_[:24]), "40% of the closure phases constrain nothing"),
        (one_value("OI_T3", "T3PHI", 0), "as a placeholder is"),
        (one_value("OI_T3", "T3PHI", np.linspace(-np.pi, np.pi, 300).reshape(60, 5)), "as radians would"),
        (one_value("OI_VIS2", "VCOORD", 0), "lie on one line, at position angle 90°"),
        (one_value("OI_VIS2", "UCOORD", 2e8), "no optical array"),
        (second_instrument, "SIMULATED_H and OTHER disagree"),
    ],
)
def test_doubtful_data_are_named(hdus, capsys, change, words):
    assert not read(hdus, later(INSNAME="OTHER"))[1]
    change(hdus)
    assert words in read(hdus)[1] and words in call(capsys, "inspect", "0.oifits")[1]


def test_relative_coordinates_put_the_target_at_zero(hdus, capsys):
    hdus.writeto("a.oifits")
    call(capsys, "image", "a.oifits", "--output", "a.fits", "--relative", *QUICK)
    header = fits.getheader("a.fits")
    assert (header["CRVAL1"], header["CRVAL2"], header["RA"], header["DEC"]) == (0, 0, 150, 45)
    assert WCS(header).pixel_to_world_values(3, 6) == pytest.approx((0.75 / 3600e3, 1.5 / 3600e3))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("fitsverify"), reason="fitsverify is not installed")
def test_fitsverify_has_no_warning_for_any_file_that_is_written(capsys, client):
    long = "an observer's very long name for a file, with é and more, " * 2
    later(name="a target's name", INSNAME="I" * 75).writeto(f"{long}.oifits")
    np.save(f"{long}.npy", np.eye(4))
    call(capsys, "simulate", f"{long}.npy", "--output", "own.oifits")
    call(capsys, "simulate", "m51", "--like", f"{long}.oifits", "--size", 8, "--output", "like.oifits")
    call(capsys, "image", f"{long}.oifits", "--output", "image.fits", "--bootstrap", 2, *QUICK)
    call(capsys, "image", "own.oifits", "--output", "relative.fits", "--relative", *QUICK)
    quick = {"method": "map", "seed": 1, "folds": 0, "weight": [1, 3]}
    for name, keys in {
        "grid": {"image": [f"{long}.npy"], "size": [4, "4x6"]},
        "array": {"ratio": None, "like": "own.oifits", "fov": 2},
        "sky": {"ratio": None, "image": None, "data": f"{long}.oifits", "fov": 3, "target": "a target's name"},
    }.items():
        distoi.submit(write_sweep(name=f"{name}.toml", **quick | keys), client=client)
        call(capsys, "export", f"results/{name}.zarr", "--output", f"{name}.fits")
    for name in ("own.oifits", "like.oifits", "image.fits", "relative.fits", "grid.fits", "array.fits", "sky.fits"):
        report = subprocess.run(["fitsverify", name], capture_output=True, text=True)
        assert "0 warning(s) and 0 error(s)" in report.stdout, report.stdout + report.stderr
    columns = fits.getdata("own.oifits", "OI_TARGET").columns
    assert columns["TARGET"].format == columns["SPECTYP"].format == "16A"
