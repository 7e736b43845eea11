"""What a trial costs the service, against bare Dask tasks that do nothing, and how busy it keeps many workers.

usage: python benchmarks/service.py [COUNT...]      (of tiny trials; by default 10,000, 100,000 and a million)
       python benchmarks/service.py --against COMMIT [COUNT]

The second form sets the code of a commit beside today's, in turns. Today's has its page open in Chromium.
"""

import contextlib
import functools
import io
import os
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import dask
import numpy as np
from distributed import Client, LocalCluster, Worker
from timing import TODAY, code_of, peak_memory, printed_by, timed, two_workers

import distoi
from distoi.report.page import render

TINY = """[sweep]
image = "m51"
size = 4
ratio = [0.25, 0.5]
seed = {}
"""
ONE_ITERATION = 'method = "am"\nrestarts = 1\nmax_iterations = 1\n'
MANY_WORKERS, SLEEP_SECONDS, SLEEPING_TRIALS = 200, 0.2, 100_000
TURNS = 4
QUIET_BROWSER = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


def nothing(number):
    return number


def bare(client, count):
    """In batches of 1000, which is Dask at its quickest."""
    for start in range(0, count, 1000):
        client.gather(client.map(nothing, range(start, start + 1000), pure=False))


def submit(client, folder, count, lines):
    sweep, store = folder / f"{count}.toml", folder / f"{count}.zarr"
    sweep.write_text(TINY.format(count // 2) + lines)
    with contextlib.redirect_stdout(io.StringIO()):  # not quiet, since the closing table takes memory too
        distoi.submit(sweep, output=store, client=client, overwrite=True)
    return store


def tiny_trials(folder, counts):
    with two_workers() as client:
        submit(client, folder, 100, ONE_ITERATION)  # loads the workers, untimed
        floor = timed(bare, client, 10_000)[1] / 10_000
        print(f"bare Dask: {1e3 * floor:.2f} ms a task", flush=True)
        for count in counts:
            with peak_memory([os.getpid()]) as peaks:
                cpu = time.process_time()
                store, seconds = timed(submit, client, folder, count, ONE_ITERATION)
                cpu = time.process_time() - cpu
            _, opening = timed(lambda store=store: distoi.open_results(store).snr.mean().item())
            page, drawing = timed(lambda store=store: render(distoi.open_results(store)))
            print(
                f"{count:,} trials: {1e3 * seconds / count:.2f} ms each, {seconds / count / floor:.2f}× bare Dask; "
                f"the submitter with its scheduler took {1e3 * cpu / count:.3f} ms of CPU each and "
                f"{peaks[os.getpid()] / 1e6:.0f} MB; {sum(path.is_file() for path in store.rglob('*'))} files, "
                f"opened in {opening:.2f} s, a report of {len(page) / 1e3:.0f} kB in {drawing:.1f} s",
                flush=True,
            )


def sleep(seconds, trial, context):
    """In place of a whole trial, with its simulation and its score, but with a record of the usual size."""
    time.sleep(seconds)
    images = {name: np.full((4, 4), 1 / 16) for name in ("reconstruction", "truth")}
    figures = dict.fromkeys(("snr", "chi2", "objective", "iterations"), trial.seed)
    return images | figures | {"snr_at_best_shift": False, "outcome": "converged"}


class LoopbackWorker(Worker):
    """An in-process worker would otherwise serve HTTP on every interface."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options | {"dashboard_address": "127.0.0.1:0"})


@contextlib.contextmanager
def sleeping_workers(seconds):
    """The workers are threads of this process, so they share one core with the submitter and the scheduler.

    Each would also watch its process many times a second, which on a cluster is work for a core of its own.
    """
    layout = {"n_workers": MANY_WORKERS, "threads_per_worker": 1, "processes": False, "memory_limit": 0}
    unwatched = {"worker.profile.enabled": False, "admin.tick.interval": "2s", "admin.system-monitor.interval": "60s"}
    with (
        mock.patch("distoi.sweep.cluster.attempt.run_trial", functools.partial(sleep, seconds)),
        dask.config.set({f"distributed.{key}": value for key, value in unwatched.items()}),
        LocalCluster(
            **layout, worker_class=LoopbackWorker, dashboard_address="127.0.0.1:0", silence_logs="critical"
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def many_workers(folder):
    with sleeping_workers(SLEEP_SECONDS) as client:
        submit(client, folder, 2 * MANY_WORKERS, ONE_ITERATION)  # loads the workers, untimed
        seconds = timed(submit, client, folder, SLEEPING_TRIALS, ONE_ITERATION)[1]
    busy = SLEEPING_TRIALS * SLEEP_SECONDS / (MANY_WORKERS * seconds)
    print(f"{MANY_WORKERS} workers, {SLEEPING_TRIALS:,} trials of {SLEEP_SECONDS} s: {busy:.1%} busy, start to end")


@contextlib.contextmanager
def page_open(client):
    """Where this distoi has one. The browser shares the two cores, and its time counts."""
    if distoi.__version__ < "1.2":
        yield
        return
    from playwright.sync_api import sync_playwright

    options = {"executable_path": shutil.which("chromium"), "args": QUIET_BROWSER}
    with sync_playwright() as playwright, playwright.chromium.launch(**options) as browser:
        page = browser.new_page()
        page.goto(client.dashboard_link.replace("status", "sweeps"))
        page.wait_for_selector(".sweep")
        yield
        page.wait_for_function("() => document.querySelectorAll('.state.finished').length == 2")


def one_turn(folder, count):
    with two_workers() as client:
        submit(client, folder, 100, ONE_ITERATION)  # loads the workers, untimed
        with page_open(client):
            print(timed(submit, client, folder, count, ONE_ITERATION)[1] / count)


def against(commit, count="50000"):
    ratios = []
    with code_of(commit) as old:
        for turn in range(TURNS):
            order = (old, TODAY)[:: -1 if turn % 2 else 1]
            seconds = {code: float(printed_by(code, __file__, "--turn", count)) for code in order}
            ratios.append(seconds[TODAY] / seconds[old])
            print(f"{commit}: {1e3 * seconds[old]:.2f} ms a trial; today: {1e3 * seconds[TODAY]:.2f} ms", flush=True)
    print(f"today's code takes {statistics.median(ratios):.2f} of the time ({min(ratios):.2f} to {max(ratios):.2f})")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if "--against" in sys.argv:
            against(*sys.argv[2:])
        elif "--turn" in sys.argv:
            one_turn(Path(scratch), int(sys.argv[2]))
        else:
            tiny_trials(Path(scratch), list(map(int, sys.argv[1:])) or [10_000, 100_000, 1_000_000])
            many_workers(Path(scratch))
