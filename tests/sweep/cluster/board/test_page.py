"""The dashboard's page of sweeps."""

import json
import urllib.request
from pathlib import Path

import pytest
import scripted  # noqa: F401
from browser import open_page
from common import status_of, write_sweep
from distributed import Client
from processes import Cluster, start_submit

import distoi

COUNTS = ("total", "done", "failed")
NAME = "<img src=x onerror=alert(1)>"
SOLVER = """
import os, time, numpy as np
def solve(data, *, seed):
    while not os.path.exists(f"gate{seed // 10}"):
        time.sleep(0.05)
    if seed % 5 == 1:
        raise ValueError(f"</pre><script>alert({seed})</script><b id=live>")
    return np.random.default_rng(seed).random(data.shape)
"""


def listed(page, query=""):
    with urllib.request.urlopen(f"{page}.json{query}") as answer:
        return json.load(answer)


def address_in(submitter):
    return next(line for line in submitter.stdout if line.startswith("Watch the sweep: ")).split()[-1]


@pytest.mark.slow
def test_in_a_browser_the_counts_rise_and_end_equal_to_status_and_text_stays_text(capsys):
    Path("solver.py").write_text(SOLVER)
    tables = "[method.'<i>mine']\nuse = 'solver.py:solve'"
    sweep = write_sweep(tables, f"{NAME}.toml", method=["<i>mine", "scripted"], seed=30, level=[1, 2])
    with open_page("about:blank") as page:
        page.on("dialog", lambda dialog: page.errors.append("a script ran"))
        submitter = start_submit(sweep, "--workers", 1, "--dashboard", "127.0.0.1:0", "--output", "a.zarr")
        page.goto(address := address_in(submitter))
        for gate in range(3):
            before = int(page.inner_text("b.done"))
            assert page.inner_text(".state") == "running" and not page.errors
            Path(f"gate{gate}").touch()
            page.wait_for_function(f"() => document.querySelector('b.done').textContent > {before}", timeout=90_000)
        page.wait_for_selector(".state.finished")
        assert submitter.wait(60) == 1 and "a script ran" not in page.errors
        status = status_of(capsys, "a.zarr")
        assert [int(page.inner_text(f"b.{name}")) for name in COUNTS] == [status[n] for n in COUNTS] == [90, 84, 6]
        assert page.inner_text(".name") == NAME
        assert "6 × ValueError: </pre><script>alert(" in page.inner_text(".failure")
        assert "24 / 30, 6 failed" in page.inner_text(".methods") and "<i>mine" in page.inner_text(".methods")
        assert page.locator("#board img, #board script, #board i, #live").count() == 0
        assert page.locator("svg circle").count() == page.locator("canvas").count() == 4
        assert all(url.startswith(address.removesuffix("sweeps")) for url in page.requests)
        page.wait_for_selector("#notice:has-text('has closed')")


@pytest.mark.slow
def test_a_running_scheduler_gets_the_page_in_its_menu_and_shows_a_submitter_that_died():
    with Cluster() as cluster, Client(cluster.address, set_as_default=False) as client:
        submitter = start_submit(write_sweep(method="scripted"), "--scheduler", cluster.address)
        address = address_in(submitter)
        with open_page(client.dashboard_link) as page:
            page.click(".navbar a:text('Sweeps')")
            page.wait_for_selector(".counts:has-text('waiting for workers')")
            assert page.url == address and page.locator(".navbar a:text('Status')").count() == 1
            submitter.kill()
            page.wait_for_selector(".state:text('died')")


def test_the_counts_are_those_of_the_store_and_the_plot_has_each_trial_once(client, capsys):
    def submit(seed):
        tables = "[method.scripted]\nfault = 'raise'\nlevel = [1, 2]\n[method.plain]\nuse = 'scripted'"
        sweep = write_sweep(tables, "counted.toml", method=["scripted", "plain"], ratio=[0.5, 1], seed=seed)
        return distoi.submit(sweep, client=client)

    submit(3)
    results = submit([1, 2, 3]).sel(seed=[1, 2, 3])
    address = capsys.readouterr().out.split("Watch the sweep: ")[-1].split()[0]
    (sweep,) = [one for one in listed(address, "?pictures") if one["name"] == "counted"]
    status = status_of(capsys, "results/counted.zarr")
    assert [sweep[name] for name in COUNTS] == [status[name] for name in COUNTS] == [18, 14, 4]
    assert sweep["failures"] == status["failures"] and "plot" not in listed(address)[0]
    snr = results.snr.where(results.is_copy == 0).squeeze().transpose("method", ...)
    for curve, own in zip(sweep["plot"]["panels"][0]["series"], snr, strict=True):
        assert curve == [pytest.approx([float(one.mean()), float(one.std(ddof=1)), int(one.count())]) for one in own]


def test_where_the_scheduler_cannot_take_the_page_the_sweep_runs_and_says_so(client, monkeypatch):
    scheduler = client.cluster.scheduler
    for broken in ("add_page", "Board"):
        monkeypatch.setattr(scheduler, "handlers", dict(scheduler.handlers))
        monkeypatch.setattr(
            scheduler, "extensions", {k: v for k, v in scheduler.extensions.items() if "distoi" not in k}
        )
        monkeypatch.setattr(f"distoi.sweep.cluster.board.on_scheduler.{broken}", None)
        with pytest.warns(distoi.InputWarning, match="cannot show the page.*runs all the same"):
            results = distoi.submit(write_sweep(method="scripted"), client=client, output=f"{broken}.zarr")
        assert (results.status == 1).all()
