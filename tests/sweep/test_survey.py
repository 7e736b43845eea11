"""Many targets in one sweep."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from common import call, status_of, write_sweep
from skies import limb_darkened, observed_sky

import distoi
from distoi.oifits.observations import Target
from distoi.oifits.write import to_hdus
from distoi.sweep.design.observed_problems import ObservedProblem
from distoi.sweep.design.plan import make_plan
from distoi.sweep.design.sweep_file import read_sweep

SURVEY = {"image": None, "ratio": None, "size": None, "seed": 1, "survey": "stars", "method": "auto"}


def written(sources, name, ra, seed=0):
    return to_hdus(dataclasses.replace(observed_sky(sources, seed=seed), targets=(Target(name, ra, 10),)))


@pytest.fixture(autouse=True)
def stars(own_folder):
    """A pair on two nights, and a file that holds two single stars."""
    Path("stars").mkdir()
    for night in (1, 2):
        hdus = written([(0.9, 0, 0), (0.1, 6, 8)], "<b>pair", 10, night)
        for name in ("OI_VIS2", "OI_T3"):
            hdus[name].data["MJD"] += night
        hdus.writeto(f"stars/pair{night}.oifits")
    both, other = written(limb_darkened(0.9), "giant", 20), written([(1, 0, 0)], "dwarf", 30)
    both["OI_TARGET"].data = np.append(np.array(both["OI_TARGET"].data), np.array(other["OI_TARGET"].data))
    both["OI_TARGET"].data["TARGET_ID"] = 1, 2
    for name in ("OI_VIS2", "OI_T3"):
        other[name].data["TARGET_ID"] = 2
        both.append(other[name])
    both.writeto("stars/singles.oifits")


@pytest.mark.slow
def test_each_target_gets_its_components_its_verdict_and_a_place_in_the_report(client, capsys):
    results = distoi.submit(write_sweep(**SURVEY), client=client).squeeze()
    names = ["stars/pair1.oifits + stars/pair2.oifits", "stars/singles.oifits @ giant", "stars/singles.oifits @ dwarf"]
    assert list(results["data"]) == names and (results.verdict == "good").all()
    assert results.companion_count.values.tolist() == [1, 0, 0]
    assert (results.companion_east[0], results.fitted_star_diameter[1]) == pytest.approx((6, 0.9), abs=0.02)
    assert json.loads(results.components.values[0])[1]["separation"] == pytest.approx(10, abs=0.02)
    assert results.reconstruction.shape[1:] == (128, 128) and np.allclose(results.reconstruction.sum(["y", "x"]), 1)

    call(capsys, "report", "results/sweep.zarr", "--output", "a.html")
    page = Path("a.html").read_text()
    assert "&lt;b&gt;pair" in page and "<b>pair" not in page and "Companion: 10.0" in page
    call(capsys, "export", "results/sweep.zarr", "--output", "a.fits")
    assert fits.getdata("a.fits").sum() == pytest.approx(1) and len(fits.getdata("a.fits", "TRIALS")) == 3
    assert [fits.getval("a.fits", f"DISTOI {name}") for name in ("STAR_FLUX", "STAR_INDEX", "FREE_FLUX")] == [
        0,
        -4,
        False,
    ]


def test_the_submitter_chooses_no_field(capsys, monkeypatch):
    monkeypatch.setattr("distoi.regularisation.pixel_fit.minimise", pytest.fail)
    status, out, _ = call(capsys, "submit", write_sweep(**SURVEY | {"method": ["auto", "map"]}), "--dry-run")
    assert status == 0 and "6 trials" in out


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"data": ["a.oifits"]}, "Remove `data`"),
        ({"survey": [3]}, "give files, folders"),
        ({"survey": "none/*"}, "no OIFITS file"),
    ],
)
def test_a_bad_survey_is_refused(capsys, keys, words):
    status, _, error = call(capsys, "submit", write_sweep(**SURVEY | keys), "--dry-run")
    assert status == 2 and words in error and "sweep.toml" in error


KEPT = ["stars/pair1.oifits + stars/pair2.oifits", "stars/singles.oifits @ giant", "stars/singles.oifits @ dwarf"]


def planned(**keys):
    plan = make_plan(read_sweep(Path(write_sweep(**SURVEY | keys))))
    return plan, list(plan.design.axes["data"]), "\n".join(plan.warnings)


def beta(tables=("OI_VIS2", "OI_T3"), **columns):
    """A further target, with these columns set."""
    hdus = written([(0.8, 0, 0), (0.2, 3, 1)], "BETA", 40)
    for table in (hdus[name].data for name in tables):
        for name in columns.keys() & set(table.names):
            table[name] = columns[name]
    return hdus


def in_k_band(hdus):
    hdus["OI_WAVELENGTH"].data["EFF_WAVE"] *= 1.35
    return hdus


def of_other_instrument(hdus):
    for hdu in hdus[3:]:
        hdu.header["INSNAME"] = "OTHER"
    return hdus


@pytest.mark.filterwarnings("ignore::distoi.InputWarning")
@pytest.mark.parametrize(
    ("make", "keys", "reason"),
    [
        (
            lambda: fits.HDUList([hdu for hdu in beta() if hdu.name != "OI_VIS2"]),
            {},
            "closure phases, and no usable V²",
        ),
        (lambda: beta(FLAG=True), {}, "flagged"),
        (lambda: beta(UCOORD=0, VCOORD=0), {}, "is zero"),
        (lambda: in_k_band(beta()), {"band": "H"}, "outside the band"),
        (lambda: in_k_band(beta()), {"band": "H", "bootstrap": 2}, "outside the band"),
        (lambda: beta(MJD=50_000), {"dates": "59000.."}, "outside the dates"),
        (lambda: of_other_instrument(beta()), {"instrument": "SIM*"}, "no instrument is called"),
        (lambda: beta(UCOORD=900), {"baselines": "..400"}, "baseline length"),
        (lambda: beta(["OI_VIS2"], STA_INDEX=[1, 2]), {"drop_baselines": "T1-T2"}, "dropped baseline"),
    ],
)
def test_a_target_that_cannot_run_is_named_with_the_reason_and_stops_no_other(make, keys, reason):
    make().writeto("stars/beta.oifits")
    plan, data, said = planned(**keys)
    assert data == KEPT and "stars/beta.oifits" not in plan.design.inputs
    assert said.count("'BETA' was left out") == 1 and reason in said


@pytest.mark.filterwarnings("ignore::distoi.InputWarning")
def test_only_the_targets_with_triple_amplitudes_run_under_t3amp():
    beta(T3AMP=0.5, T3AMPERR=0.01).writeto("stars/beta.oifits")
    plan, data, said = planned(t3amp=True)
    assert data == list(plan.design.inputs) == ["stars/beta.oifits"] and said.count("T3AMP is absent") == 3


def test_every_target_and_file_that_is_left_out_is_named(capsys):
    for number in range(7):
        in_k_band(written([(1, 0, 0)], f"K{number}", 50 + number, number)).writeto(f"stars/k{number}.oifits")
    Path("stars/cut.oifits").write_bytes(Path("stars/pair1.oifits").read_bytes()[:-4000])
    Path("stars/more").mkdir()
    beta().writeto("stars/more/beta.oifits")
    status, out, _ = call(capsys, "submit", write_sweep(**SURVEY, band="H"), "--dry-run")
    assert status == 0 and "3 trials" in out and "cut.oifits: the file is truncated" in out and "into more/" in out
    assert all(f"'K{number}' was left out" in out for number in range(7))


def test_a_survey_in_which_no_target_can_run_is_refused(capsys):
    status, _, error = call(capsys, "submit", write_sweep(**SURVEY, band="N"), "--dry-run")
    assert status == 2 and "no target of the survey can run" in error
    assert all(f"'{name}' was left out" in error for name in ("<b>pair", "giant", "dwarf"))


def test_a_target_runs_at_those_of_the_listed_values_that_it_has(client, capsys):
    in_k_band(beta()).writeto("stars/beta.oifits")
    keys = SURVEY | {"survey": ["stars/beta.oifits", "stars/pair1.oifits"], "band": ["H", "K"], "method": "map"}
    keys |= {"size": 6, "fov": 4, "automatic": False, "samples": 0, "folds": 0, "restarts": 1}
    with pytest.warns(distoi.InputWarning) as said:
        results = distoi.submit(write_sweep(**keys), client=client, quiet=True)
    said = " ".join(str(one.message) for one in said)
    assert "'BETA' was left out at band = 'H'" in said and "'<b>pair' was left out at band = 'K'" in said
    assert results.chi2.squeeze().notnull().values.tolist() == [[False, True], [True, False]]
    counts = status_of(capsys, "results/sweep.zarr")
    assert [counts[name] for name in ("total", "done", "pending")] == [2, 2, 0]


def test_a_target_too_large_for_the_workers_fails_alone_and_runs_on_larger_ones(client, capsys, monkeypatch):
    keys = {"method": "map", "size": 6, "fov": 4, "automatic": False, "samples": 0, "folds": 0, "restarts": 1}
    path = write_sweep(**SURVEY | keys)
    with monkeypatch.context() as patch:
        patch.setattr(ObservedProblem, "further_memory", lambda self, _: 5e9)
        with pytest.raises(distoi.InputError, match="needs 5"):
            distoi.submit(path, client=client, quiet=True)
        patch.setattr(ObservedProblem, "further_memory", lambda self, _: 5e9 * (len(self.observations.files) == 2))
        assert f"{KEPT[0]} will fail" in call(capsys, "submit", path, "--dry-run", "--memory", "2GB")[1]
        results = distoi.submit(path, client=client, quiet=True).squeeze()
    assert results.chi2.notnull().values.tolist() == [False, True, True]
    assert "larger workers" in results.error.values[0]
    assert distoi.submit(path, client=client, quiet=True).chi2.notnull().all()


@pytest.mark.filterwarnings("ignore::distoi.InputWarning")
@pytest.mark.parametrize("name", ["a,dwarf", "a @ b", "a + b", "*", "[gd]*", "a#1", ""])
def test_a_name_with_odd_characters_picks_its_own_target(name):
    with fits.open("stars/singles.oifits") as hdus:
        hdus["OI_TARGET"].data["TARGET"][0] = name
        hdus.writeto(path := f"stars/x {name}.oifits")
    Path("stars/singles.oifits").unlink()
    plan, data, said = planned()
    assert data[1:] == [f"{path} @ {name}", f"{path} @ dwarf"] and not said
    assert [case.problem.observations.only_target().ra for case in plan.cases] == [10, 20, 30]


@pytest.mark.filterwarnings("ignore::distoi.InputWarning")
def test_namesakes_far_apart_both_run_and_an_alias_is_named():
    written([(1, 0, 0)], "giant", 70, 1).writeto("stars/far.oifits")
    written([(1, 0, 0)], "HD 1", 10, 2).writeto("stars/third.oifits")
    plan, _, said = planned()
    assert [case.problem.observations.only_target().ra for case in plan.cases] == [70, 10, 20, 30]
    assert "'HD 1' has no trials of its own" in said
