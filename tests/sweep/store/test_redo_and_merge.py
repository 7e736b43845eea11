"""Replacing one method's trials, and joining stores."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scripted  # noqa: F401
import xarray as xr
from common import assert_same_results, call, status_of, unpack_fixture, write_sweep

import distoi
from distoi.sweep import submission


def submit(client, output, level=0, redo=(), own="", **settings):
    tables = f"[method.scripted]\nlevel = {level}\n{own}\n[method.other]\nuse = 'scripted'\nbad_seed = [0, 1]"
    sweep = write_sweep(tables, **{"method": ["scripted", "other"], "size": 4} | settings)
    return distoi.submit(sweep, client=client, output=output, redo=redo, quiet=True)


def test_a_redo_replaces_one_method_and_keeps_the_rest(client):
    before = submit(client, "a.zarr", level=[1, 2])
    after = submit(client, "a.zarr", level=5, redo="Scripted")
    assert_same_results(after, submit(client, "fresh.zarr", level=5))
    assert after.sel(solver="other").equals(before.sel(level=1, drop=True).sel(solver="other"))
    assert (after.from_run.sel(solver="scripted") == 1).all()
    assert (submit(client, "a.zarr", level=5, redo=["scripted"]).from_run.sel(solver="scripted") == 2).all()


def test_a_redo_that_fails_or_is_cut_short_keeps_the_earlier_trials_and_goes_on(client, capsys, monkeypatch):
    before = submit(client, "a.zarr", seed=[1]).sel(solver="scripted")
    with pytest.warns(distoi.InputWarning, match="No new trial of scripted succeeded"):
        failed = submit(client, "a.zarr", 1, "scripted", "fault = 'raise'", seed=[1])
    assert failed.snr.sel(solver="scripted (before redo)").values.tolist() == before.snr.values.tolist()
    assert "redo of scripted has not finished" in call(capsys, "merge", "a.zarr", "a.zarr", "--output", "b.zarr")[2]

    with monkeypatch.context() as patch, pytest.warns(distoi.InputWarning, match="stay as 'scripted .before redo.'"):
        patch.setattr(submission, "finish_redo", lambda *given: [])
        cut_short = submit(client, "a.zarr", 2, "scripted", seed=[1])
        assert submit(client, "a.zarr", 2, "scripted", seed=[1]).equals(cut_short)
    assert status_of(capsys, "a.zarr")["total"] == 3
    assert call(capsys, "submit", "sweep.toml", "--output", "a.zarr")[0] == 0
    assert distoi.open_results("a.zarr").equals(cut_short.sel(solver=["scripted", "other"]))


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--redo", "scriptd"], "no such method. Did you mean 'scripted'"), (["--redo", "am", "--overwrite"], "Give one")],
)
def test_a_redo_that_makes_no_sense_is_refused(capsys, flags, message):
    status, _, error = call(capsys, "submit", write_sweep(method=["scripted", "am"]), *flags)
    assert status == 2 and message in error and not Path("results").exists()


WHOLE = {"image": ["m51", "spikes:2"], "seed": 3, "size": [4, 6]}


@pytest.fixture(scope="module")
def whole(client, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("whole"))
        return submit(client, "whole.zarr", [1, 2], **WHOLE)


@pytest.mark.slow
@pytest.mark.parametrize(
    "halves",
    [
        ({"seed": [0, 1]}, {"seed": [1, 2]}),
        ({"method": ["scripted"]}, {"method": ["other"]}),
        ({"image": "m51", "size": 4}, {"image": "spikes:2", "size": [4]}, {"size": [6]}),
    ],
    ids=["seeds", "methods", "three"],
)
def test_merged_parts_equal_the_whole(client, capsys, whole, halves):
    parts = [submit(client, f"{at}.zarr", [1, 2], **WHOLE | half) for at, half in enumerate(halves)]
    stores = [f"{at}.zarr" for at in range(len(parts))]
    if len(halves) == 3:  # a single value cannot yet be told from a mistake
        assert distoi.merge(stores[::2], output="0.zarr").sizes["size"] == 2
    assert call(capsys, "merge", *stores, "--output", "all.zarr")[1] == "Wrote all.zarr: 48 done, 0 failed, 0 pending\n"
    merged = distoi.open_results("all.zarr")
    assert_same_results(merged, whole)
    runs = json.loads(merged.runs)
    for part in parts[1:]:
        (own,) = json.loads(part.runs)
        assert (merged.from_run == runs.index(own)).any()
    assert submit(client, "all.zarr", [1, 2], **WHOLE).equals(merged)
    assert distoi.merge(stores, output="all.zarr").equals(merged)


def test_merged_plans_keep_each_value_that_one_of_them_lists(client, capsys):
    submit(client, "a.zarr", [1, 2])
    parts = [submit(client, "a.zarr", 1), submit(client, "b.zarr", 2)]
    assert_same_results(distoi.merge(parts, output="all.zarr"), parts[0])
    assert status_of(capsys, "all.zarr")["total"] == 8
    with pytest.raises(distoi.InputError, match="Give its path"):
        distoi.merge([xr.Dataset(), parts[1]], output="other.zarr")
    with pytest.raises(distoi.InputError, match="--redo True: the file lists no such method"):
        submit(client, "a.zarr", redo=True)


@pytest.mark.slow
def test_a_trial_that_is_done_beats_one_that_failed(client):
    cure = f"fault = 'raise'\ncure = '{Path('cure').absolute()}'"
    assert (submit(client, "failed.zarr", own=cure).status == 2).any()
    Path("cure").touch()
    cured = submit(client, "cured.zarr", own=cure)
    merged = distoi.merge(["failed.zarr", "cured.zarr"], output="all.zarr")
    assert_same_results(merged, cured)
    assert merged.from_run.sel(solver="scripted", bad_seed=1).values.ravel().tolist() == [0, 1]


def test_stores_that_differ_are_refused_by_name_and_nothing_is_written(client, capsys):
    np.save("sky.npy", np.ones((4, 4)))
    submit(client, "a{}.zarr", image="sky.npy")
    np.save("sky.npy", np.eye(4))
    submit(client, "b.zarr", 3, image="sky.npy", isnr=20)
    shutil.copytree("b.zarr", "c.zarr")
    unpack_fixture("release-1.1.0.zip")
    for stores, output, words in (
        (["a{}.zarr", "b.zarr"], "all.zarr", "[method.scripted] level: 0 in a{}.zarr, 3 in b.zarr"),
        (["a{}.zarr", "b.zarr"], "all.zarr", "[sweep] isnr: 30.0 in a{}.zarr, 20.0 in b.zarr"),
        (["a{}.zarr", "b.zarr"], "all.zarr", "sky.npy: the file's content changed"),
        (["b.zarr", "observed.zarr"], "all.zarr", "a sweep over observations in observed.zarr"),
        (["b.zarr", "absent.zarr"], "all.zarr", "absent.zarr: not a distoi result store"),
        (["b.zarr"], "all.zarr", "two or more"),
        (["b.zarr", "c.zarr"], "a{}.zarr", "holds other results"),
        (["b.zarr", "c.zarr"], "b.zarr/all.zarr", "lies inside"),
        (["b.zarr", "c.zarr"], "sky.npy", "not a distoi result store"),
    ):
        status, _, error = call(capsys, "merge", *stores, "--output", output)
        assert status == 2 and words in error, error
    assert not Path("all.zarr").exists()


def test_a_store_of_an_earlier_release_merges_with_a_new_one(client):
    unpack_fixture("format-1.zip")
    old = distoi.open_results("format-1.zarr")
    Path("more.toml").write_text(old.sweep.replace("seed = 2", "seed = [2]"))
    with pytest.warns(distoi.InputWarning):  # of the versions, and of the settings that the old store keeps
        shutil.copytree("format-1.zarr", "more.zarr")
        more = distoi.submit("more.toml", output="more.zarr", client=client, quiet=True)
        merged = distoi.merge(["format-1.zarr", "more.zarr"], output="all.zarr")
    assert merged.equals(more) and len(json.loads(merged.runs)) == 2
