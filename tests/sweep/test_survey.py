"""Many targets in one sweep."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from common import call, write_sweep
from skies import limb_darkened, observed_sky

import distoi
from distoi.oifits.observations import Target
from distoi.oifits.write import to_hdus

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
