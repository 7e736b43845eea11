"""Several short trials in one Dask task, each of which is still a trial of its own."""

import signal
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scripted  # noqa: F401
from common import ROOT, assert_same_results, wait_for, write_sweep
from processes import start_submit

import distoi
from distoi.methods.interface import Cost
from distoi.sweep.cluster import dispatch, trial_times
from distoi.sweep.cluster.bundling import Bundler
from distoi.sweep.cluster.trial_times import Pace
from distoi.sweep.design.backlog import Backlog, PendingTrial
from distoi.sweep.design.plan import make_plan
from distoi.sweep.design.sweep_file import read_sweep


@pytest.fixture
def sizes(monkeypatch):
    """Of each task that is sent."""
    sent, pack = [], dispatch.pack
    monkeypatch.setattr(dispatch, "pack", lambda trials, *terms: sent.append(len(trials)) or pack(trials, *terms))
    return sent


@pytest.mark.slow
def test_short_trials_share_tasks_and_give_the_same_results(client, sizes):
    settings = {"method": ["scripted"], "ratio": [0.5, 1], "seed": 600, "fault": "raise"}
    bundled = distoi.submit(write_sweep(**settings), client=client)
    assert sum(sizes) >= 1200 and len(sizes) < 400
    assert (bundled.status == 2).sum() == 2
    sizes.clear()
    fixed = distoi.submit(write_sweep(trials_per_task=7, **settings), client=client, output="fixed.zarr")
    assert sizes == [7] * 171 + [3]
    assert_same_results(bundled, fixed)
    sizes.clear()
    single = distoi.submit(write_sweep(**settings | {"seed": 20}), client=client, output="single.zarr")
    assert sizes == [1] * 40
    assert_same_results(bundled.isel(seed=slice(20)), single)


def pending(label="a", forecast=1.0):
    case = SimpleNamespace(label=label, per_task=None, problem=SimpleNamespace(shape=(4, 4)))
    return PendingTrial(case, 0, "", (), Cost(0, forecast))


@pytest.mark.parametrize(
    ("threads", "seconds", "least", "most"), [(2, 0.03, 1, 1), (100, 2, 1, 1), (200, 0.2, 10, 100), (2, 5e-4, 50, 500)]
)
def test_a_bundle_is_sized_from_measured_times_not_forecasts(threads, seconds, least, most):
    timing = Pace({"a": 1e5})
    waiting = Bundler(iter(pending, None), 100_000, timing)
    assert len(waiting.take(threads)[0]) == 1
    timing.note(pending(), seconds)
    assert least <= len(waiting.take(threads)[0]) <= most


def test_the_papers_sweep_has_a_task_for_each_trial_on_any_cluster():
    plan = make_plan(read_sweep(ROOT / "sweeps/eta_carinae.toml"))
    backlog = Backlog(plan, plan.design, np.zeros(plan.design.shape, bool), points={})
    timing = Pace(backlog.forecasts(4e9))
    waiting = Bundler(*backlog.trials(4e9, spread=False), timing)
    for _ in range(240):
        (trial,), _ = waiting.take(threads=64)
        timing.note(trial, 0.01)
    assert not waiting and trial.name.startswith("am-[image=eta_carinae ratio=") and trial.name.endswith(" seed=49]")


def test_the_time_left_ignores_compiling_and_waits_until_it_means_something(monkeypatch):
    clock, timing = [0.0], Pace({"a": 1000, "b": 100_000})
    monkeypatch.setattr(trial_times, "time", SimpleNamespace(monotonic=lambda: clock[0]))

    def run(label, count):
        for _ in range(count):
            clock[0] += 0.05  # on two threads
            timing.note(pending(label), 0.1)
            timing.tick()
        return timing.estimate(2)

    clock[0] += 20
    assert run("a", 10) == (None, None)
    assert run("a", 90) == (pytest.approx(20), None)  # nearly all that is left has not been timed
    assert run("b", 1)[1] == pytest.approx(100_899 * 0.05)


def test_a_worker_hands_back_what_follows_an_unexpectedly_long_trial(client, sizes, monkeypatch):
    monkeypatch.setattr(Bundler, "_size", lambda self, first, threads: (10, 0.05))
    sweep = write_sweep(method=["scripted"], seed=10, pause=0.06, journal=str(Path("log").resolve()))
    assert (distoi.submit(sweep, client=client).status == 1).all()
    assert sizes == list(range(10, 0, -1)) and Path("log").read_text().count("start") == 10


@pytest.mark.slow
def test_a_stop_keeps_the_finished_trials_of_a_running_task():
    log = Path("log").resolve()
    sweep = write_sweep(method=["scripted"], seed=9, trials_per_task=9, fault="hang", bad_seed=5, journal=str(log))
    submitter = start_submit(sweep, "--workers", 1)
    wait_for(lambda: log.exists() and log.read_text().count("start") == 6)
    time.sleep(0.2)
    submitter.send_signal(signal.SIGTERM)
    assert "Interrupted" in submitter.communicate(timeout=60)[0]
    assert distoi.open_results("results/sweep.zarr").status.fillna(0).values.ravel().tolist() == [1] * 5 + [0] * 4
