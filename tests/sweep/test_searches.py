"""Searches over a method's options."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from common import COMMAND, assert_same_results, call, status_of, wait_for, write_sweep
from processes import ENVIRONMENT
from scipy.stats import qmc

import distoi
from distoi.sweep.design.goal import Goal
from distoi.sweep.design.ranges import Range
from distoi.sweep.design.search import Search
from distoi.sweep.samplers import blind_points

SOLVER = """\
import itertools, math, os, time, numpy as np, distoi
calls = itertools.count()
def solve(data, *, seed, step=0.1, rounds=1, kind="a", pause=0.0):
    time.sleep(pause * (1 + rounds % 3) + 120 * (next(calls) == int(os.environ.get("STALL_AT", -1))))
    if step > 0.5:
        raise ValueError("diverged")
    miss = math.log(step / 0.03) ** 2 + (rounds - 7) ** 2 / 9 + (kind != "b") + seed / 10
    return distoi.Result(np.eye(4) + miss, details={"miss": miss, "took": [step, rounds, ord(kind)]})
"""
TABLE = """[method.mine]
use = "solver.py:solve"
step = {from = 1e-3, to = 1, scale = "log"}
rounds = {from = 1, to = 10}
kind = {choices = ["a", "b", "c"]}
"""


def sweep(points, sampler="adaptive", more="goal = 'miss', direction = 'lower', parallel = 4", own="", **settings):
    Path("solver.py").write_text(SOLVER)
    search = f"search = {{points = {points}, sampler = '{sampler}', {more}}}\n{own}"
    return write_sweep(TABLE + search, **{"method": "mine", "size": 4} | settings)


def submit(client, output, *arguments, **settings):
    return distoi.submit(sweep(*arguments, **settings), client=client, output=output, quiet=True)


def test_sobol_points_are_scipys_and_cover_each_whole_number_alike():
    search = Search({"a": Range(1, 4, is_whole=True), "b": Range(0.01, 1, True)}, "sobol", 5, Goal("snr", False), 1)
    points = blind_points(search, 64)
    shares = qmc.Sobol(2, seed=np.random.default_rng(5)).random(64)
    np.testing.assert_allclose([point["b"] for point in points], 0.01 * 100 ** shares[:, 1], 5e-4)
    assert np.bincount([point["a"] for point in points]).tolist() == [0, 16, 16, 16, 16]
    assert blind_points(search, 5) == points[:5]


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["random", "adaptive"])
def test_a_search_runs_its_stored_points_and_extends_to_what_a_fresh_one_gives(client, sampler):
    whole = submit(client, "whole.zarr", 20, sampler)
    submit(client, "grown.zarr", 13, sampler)
    assert_same_results(submit(client, "grown.zarr", 20, sampler), whole)
    own = whole.squeeze().isel(seed=0)
    assert (own.status == np.where(own.step > 0.5, 2, 1)).all() and len(set(own.step.values)) == 20
    done = own.isel(point=own.status == 1)
    np.testing.assert_array_equal(done.took.T, [done.step, done.rounds, list(map(ord, done.kind.values))])
    best = distoi.rank(whole).iloc[0]
    assert best.point == own.miss.argmin("point") and best.step == own.step[best.point]
    assert distoi.replay("whole.zarr", point=best.point, seed=0).details["miss"] == own.miss.min()


def test_a_built_in_method_is_searched_beside_one_that_lists_the_same_option(client, capsys):
    tables = "[method.map]\nweight = {from = 0.1, to = 100, scale = 'log'}\nrestarts = {from = 1, to = 2}\n"
    tables += "search = {points = 4}\n[method.listed]\nuse = 'map'\nweight = [1, 3]\nrestarts = 1"
    results = distoi.submit(write_sweep(tables, method=["map", "listed"]), client=client)
    assert "Ranked by snr (higher is better)" in capsys.readouterr().out
    assert status_of(capsys, "results/sweep.zarr")["total"] == 12 and len(distoi.rank(results)) == 6
    trial = results.sel(solver="map", point=2, seed=1, weight=1).squeeze()
    data = distoi.simulate(distoi.load_image("eta_carinae", 6), 0.5, seed=1)
    options = {"weight": float(trial.searched_weight), "restarts": int(trial.restarts)}
    objective = distoi.reconstruct(data, "map", seed=1, **options).objective
    assert objective == pytest.approx(float(trial.objective), 1e-3)
    assert call(capsys, "export", "results/sweep.zarr", "--output", "a.csv")[0] == 0
    assert f",{options['weight']}," in Path("a.csv").read_text()


@pytest.mark.slow
def test_a_changed_search_is_refused_until_it_is_redone_and_only_equal_points_merge(client):
    submit(client, "a.zarr", 6, "sobol", seed=[0])
    submit(client, "b.zarr", 8, "sobol", seed=[1])
    merged = distoi.merge(["a.zarr", "b.zarr"], output="c.zarr")
    assert merged.status.count() == 14 and merged.step.notnull().all()
    with pytest.raises(distoi.InputError, match=r"search: stored sobol with seed 0 over .* now random"):
        submit(client, "a.zarr", 12, "random")
    with pytest.warns(distoi.InputWarning, match="before redo"):
        redone = distoi.submit(sweep(12, seed=[0]), client=client, output="a.zarr", redo="mine", quiet=True)
    assert_same_results(redone, submit(client, "d.zarr", 12, seed=[0]))
    submit(client, "e.zarr", 12, more="goal = 'miss', parallel = 4", seed=[1])
    with pytest.raises(distoi.InputError, match="its points differ"):
        distoi.merge(["d.zarr", "e.zarr"], output="f.zarr")


def test_a_goal_that_a_users_method_never_gives_stops_the_run_and_keeps_its_trials(client):
    with pytest.raises(distoi.InputError, match=r"goal = 'mis'\. Did you mean 'miss'\? The trials so far are saved"):
        submit(client, "a.zarr", 12, "sobol", "goal = 'mis'")
    kept = distoi.open_results("a.zarr").status == 1
    assert (submit(client, "a.zarr", 12, "sobol").from_run.where(kept) == 0).sum() == kept.sum() >= 16


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("search = {points = 4, goal = 'snrr'}", "unknown goal 'snrr'. Did you mean 'snr'"),
        ("search = {points = 0}", "points = 0 is not valid"),
        ("search = {points = 9999, sampler = 'adaptive'}", "at most 5,000 points"),
        ("search = {points = 4, sampler = 'best'}", "sampler = 'best' is not valid"),
        ("search = {points = 4, direction = 'up'}", 'give "raise" or "lower"'),
        ("search = 4", "must be a table"),
        ("search = {points = 4}\ngamma = {from = -1, to = 1}", "gamma = -1.0 is not valid"),
        ("search = {points = 4}\nprior = {choices = ['tv', 'tw']}", "prior = 'tw' is not valid"),
        ("search = {points = 4}\nprior = {choices = ['tv']}", "two or more different choices"),
        ("", "weight has no count"),
    ],
)
def test_a_bad_search_is_refused(capsys, lines, message):
    status, _, error = call(capsys, "submit", write_sweep(f"[method.am]\nweight = {{from = 1, to = 2}}\n{lines}"))
    assert status == 2 and "sweep.toml: [method.am]" in error and message in error, error


def test_a_search_needs_something_to_vary_and_an_adaptive_one_needs_optuna(capsys, monkeypatch):
    assert "needs 1 to 50 options" in call(capsys, "submit", write_sweep("[method.am]\nsearch = {points = 4}"))[2]
    monkeypatch.setitem(sys.modules, "optuna", None)
    assert "needs Optuna" in call(capsys, "submit", sweep(4))[2]


@pytest.mark.slow
def test_one_worker_two_and_a_killed_run_give_equal_stores(client):
    file = sweep(40, own="pause = 0.03")
    two = distoi.submit(file, client=client, output="two.zarr", quiet=True)
    words = [*COMMAND, "submit", file, "--workers", "1", "--dashboard", "127.0.0.1:0"]
    with subprocess.Popen(words, env=ENVIRONMENT | {"STALL_AT": "50"}, stdout=subprocess.DEVNULL) as submitter:
        wait_for(Path("results/sweep.zarr/.zmetadata").exists)
        wait_for(lambda: distoi.open_results("results/sweep.zarr").status.count() > 30)
        submitter.kill()
    one = distoi.open_results("results/sweep.zarr")
    assert one.status.count() < 80
    xr.testing.assert_equal(one.miss, two.miss.where(one.status == 1).assign_coords(one.coords))
    assert_same_results(distoi.submit(file, client=client, quiet=True), two)
