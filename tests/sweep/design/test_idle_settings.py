"""Settings that have no effect on a trial."""

import itertools
import json
import socket
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from common import assert_same_results, call, status_of, write_sweep
from hypothesis import given
from hypothesis import strategies as st

import distoi
from distoi.regularisation.context import Context
from distoi.sweep.design import axes
from distoi.sweep.design.axes import Design, Settings, Variant
from distoi.sweep.design.plan import make_plan
from distoi.sweep.design.sweep_file import read_sweep
from distoi.sweep.design.trial import Trial, run_trial
from distoi.sweep.store.copies import copied_cells

SKY = {"image": None, "ratio": None, "data": "binary.oifits", "size": 8, "fov": 8, "method": "map", "folds": 0}
SKY |= {"max_iterations": 5, "restarts": 1}


@pytest.mark.parametrize(
    "settings",
    [
        {"weight": [1, 100]},
        {"power_share": [0.1, 0.9]},
        SKY | {"planes": [1, 2], "tie": [1, 100]},
        SKY | {"resolution": [1, 2], "shape": ["cloud", "limb"]},
        SKY | {"automatic": True, "star_flux": 0, "samples": 0, "star_index": [-4, 2], "limb_darkening": [0, 1]},
    ],
    ids=lambda settings: " ".join(name for name, value in settings.items() if isinstance(value, list)),
)
def test_what_is_called_idle_changes_no_stored_value(settings, binary, monkeypatch):
    sweep = read_sweep(Path(write_sweep(seed=1, **settings)))
    assert make_plan(sweep).total == len(make_plan(sweep).cases) == 1
    monkeypatch.setattr(axes, "idle_settings", lambda *given: set())
    first, *_, last = make_plan(sweep).cases
    np.testing.assert_equal(*(run_trial(Trial(c.problem, c.method, c.options, 0), Context()) for c in (first, last)))


@given(st.data())
def test_the_count_and_the_marks_agree_with_a_plain_listing(data):
    def some(*values):
        return tuple(data.draw(st.lists(st.sampled_from(values), min_size=1, unique=True)))

    shared = {"ratio": (1,), "seed": (0, 1), "sampling": some("generic", "closure"), "power_share": some(0.1, 0.5)}
    variants = {
        use: Variant(use, Settings(own, frozenset(own)), (0, 1))
        for use in ("am", "map")
        if (own := {"prior": some("none", "tv"), "weight": some(1, 2, 3)})
    }
    design = Design(Settings(shared, frozenset(shared)), variants, {})
    cells = [dict(zip(design.axes, cell, strict=True)) for cell in itertools.product(*design.axes.values())]

    def trial(cell):
        blank = {"power_share": 0} if cell["sampling"] == "generic" else {}
        return tuple(
            (cell | blank | ({"weight": 0} if (cell["method"], cell["prior"]) == ("am", "none") else {})).values()
        )

    marks = copied_cells(design, design.axes, np.zeros(design.shape))
    assert marks.ravel().tolist() == pd.Series(map(trial, cells)).duplicated().tolist()
    for label in variants:
        listed = [cell for cell in cells if all(value in design.values_of(label)[n] for n, value in cell.items())]
        assert design.trial_count(label) == len(set(map(trial, listed)))


@pytest.mark.slow
def test_each_trial_runs_once_is_marked_and_counts_once(client, capsys):
    def submit(weights, output):
        tables = "[method.am]\nprior = ['none', 'tv']\nrestarts = 1"
        sweep = write_sweep(tables, method=["am", "map"], weight=weights, seed=3, size=6)
        return distoi.submit(sweep, client=client, output=output)

    first = submit([1, 3], "a.zarr")
    results = submit([0.3, 1, 3], "a.zarr")
    assert "21 trials, 15 already done, 6 to run" in capsys.readouterr().out
    assert_same_results(results, submit([0.3, 1, 3], "fresh.zarr"))
    plain = results.sel(solver="am", prior="none")
    assert (plain.seconds == first.seconds.sel(solver="am", prior="none", weight=1, drop=True)).all()
    assert (results.status == 1).all() and int((results.is_copy == 0).sum()) == status_of(capsys, "a.zarr")[
        "done"
    ] == 21
    assert plain.snr.where(plain.is_copy == 0).count() == 3
    assert xr.open_zarr("a.zarr").is_copy.equals(results.is_copy.drop_vars("solver"))
    call(capsys, "export", "a.zarr", "--output", "a.csv")
    table = pd.read_csv("a.csv")
    assert len(table) == 21 and table.weight.isna().sum() == 3 and table.from_run.value_counts().tolist() == [15, 6]
    assert [run["host"] for run in json.loads(results.runs)] == [socket.gethostname()] * 2


def test_a_users_option_is_never_taken_for_idle(capsys):
    Path("solver.py").write_text("def solve(data, cube=False, planes=1, prior='none', weight=1): pass")
    sweep = write_sweep("[method.mine]\nuse = 'solver.py:solve'\nplanes = [1, 2]\nweight = [1, 2]", method="mine")
    assert "sweep.toml: 8 trials" in call(capsys, "submit", sweep, "--dry-run")[1]
