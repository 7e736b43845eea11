"""A store made under one default, and a later distoi with another."""

from dataclasses import replace

import pytest
import scripted
from common import assert_same_results, call, write_sweep
from pydantic import create_model

import distoi
from distoi.methods.registry import METHODS
from distoi.sweep.design.observed_problems import ObservedProblems


@pytest.fixture
def later_release(monkeypatch):
    def with_defaults(former_behaviour=None, **defaults):
        fields = {name: (type(value), value) for name, value in defaults.items()}
        options = create_model("LaterOptions", __base__=scripted.ScriptedOptions, **fields)
        options.former_behaviour = former_behaviour or {}
        monkeypatch.setitem(METHODS, "scripted", replace(METHODS["scripted"], options=options))

    return with_defaults


def dry_run(capsys, *flags, **settings):
    return call(capsys, "submit", write_sweep(**{"method": "scripted"} | settings), "--dry-run", *flags)


def test_an_old_store_keeps_its_setting_and_says_so_and_a_new_one_gets_the_default(client, capsys, monkeypatch):
    def submit(output, **settings):
        return distoi.submit(write_sweep(**settings), client=client, output=output)

    submit("old.zarr", seed=1)
    with_five, with_one = submit("five.zarr", restarts=5), submit("one.zarr", restarts=1)
    assert not with_five.snr.equals(with_one.snr)
    options = METHODS["am"].options
    monkeypatch.setattr(options.model_fields["restarts"], "default", 1)
    options.model_rebuild(force=True)
    try:
        capsys.readouterr()
        assert_same_results(submit("old.zarr"), with_five)
        assert "[method.am] restarts = 5, where a new store would have 1" in capsys.readouterr().out
        assert_same_results(submit("new.zarr"), with_one)
        assert "keeps" not in capsys.readouterr().out
    finally:
        monkeypatch.undo()
        options.model_rebuild(force=True)


def test_what_the_file_states_still_counts_and_overwrite_starts_afresh(client, capsys, later_release):
    distoi.submit(write_sweep(method="scripted", isnr=20, pause=0.01), client=client)
    later_release(level=3)
    out = dry_run(capsys)[1]
    assert "[sweep] isnr = 20.0," in out and "level = 0," in out
    assert "pause" not in out  # it says only how to compute
    assert "keeps" not in dry_run(capsys, "--overwrite")[1]
    with pytest.warns(UserWarning, match="isnr = 20"):
        distoi.submit(write_sweep(method="scripted"), client=client, quiet=True)
    status, _, error = dry_run(capsys, level=3)
    assert status == 2 and "level: stored 0, now 3" in error


def test_a_setting_that_is_newer_than_the_store_takes_its_former_behaviour(client, capsys, later_release):
    distoi.submit(write_sweep(method="scripted"), client=client)
    later_release({"polish": False}, polish=True, neutral=1)
    status, out, _ = dry_run(capsys)
    assert status == 0 and "polish = False, where a new store would have True" in out and "neutral" not in out


def test_on_a_dimension_the_value_of_the_last_submit_holds(client, capsys, later_release):
    distoi.submit(write_sweep(method="scripted", level=[0, 1]), client=client)
    distoi.submit(write_sweep(method="scripted"), client=client)
    later_release(level=3)
    assert "level = 0," in dry_run(capsys)[1]


def test_the_default_folds_of_observations_are_kept_too(client, capsys, binary, monkeypatch):
    settings = {"image": None, "ratio": None, "data": ["binary.oifits"], "method": "map", "fov": 5, "seed": 1}
    distoi.submit(write_sweep(**settings), client=client)
    monkeypatch.setattr(ObservedProblems, "method_defaults", {"folds": 3})
    assert "folds = 5, where a new store would have 3" in dry_run(capsys, **settings)[1]
    error = dry_run(capsys, **settings | {"fov": None, "pixel": [0.3]})[2]
    assert "disagree" in error and "[sweep] fov = 5.0, where" in error


def test_a_width_in_the_file_is_not_overruled_by_the_cycles_of_its_store(client, capsys):
    distoi.submit(write_sweep(cycles=1), client=client)
    assert "cycles: stored 1.0, now 'none'" in call(capsys, "submit", write_sweep(width=0.25), "--dry-run")[2]
