"""What a trial costs the service, against bare Dask tasks that do nothing, and how busy it keeps many workers.

usage: python benchmarks/service.py [COUNT...]      (of tiny trials; by default 10,000, 100,000 and a million)
"""

import contextlib
import io
import os
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import dask
import numpy as np
from distributed import Client, LocalCluster, Worker
from timing import peak_memory, timed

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
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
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


def sleep(trial, context):
    """In place of a whole trial, with its simulation and its score, but with a record of the usual size."""
    time.sleep(SLEEP_SECONDS)
    images = {name: np.full((4, 4), 1 / 16) for name in ("reconstruction", "truth")}
    return images | dict.fromkeys(("snr", "chi2", "objective", "iterations"), trial.seed) | {"outcome": "converged"}


class LoopbackWorker(Worker):
    """An in-process worker would otherwise serve HTTP on every interface."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options | {"dashboard_address": "127.0.0.1:0"})


def many_workers(folder):
    """The workers are threads of this process, so they share one core with the submitter and the scheduler.

    Each would also watch its process many times a second, which on a cluster is work for a core of its own.
    """
    layout = {"n_workers": MANY_WORKERS, "threads_per_worker": 1, "processes": False, "memory_limit": 0}
    unwatched = {"worker.profile.enabled": False, "admin.tick.interval": "2s", "admin.system-monitor.interval": "60s"}
    with (
        mock.patch("distoi.sweep.cluster.attempt.run_trial", sleep),
        dask.config.set({f"distributed.{key}": value for key, value in unwatched.items()}),
        LocalCluster(
            **layout, worker_class=LoopbackWorker, dashboard_address="127.0.0.1:0", silence_logs="critical"
        ) as cluster,
        Client(cluster) as client,
    ):
        submit(client, folder, 2 * MANY_WORKERS, ONE_ITERATION)  # loads the workers, untimed
        seconds = timed(submit, client, folder, SLEEPING_TRIALS, ONE_ITERATION)[1]
    busy = SLEEPING_TRIALS * SLEEP_SECONDS / (MANY_WORKERS * seconds)
    print(f"{MANY_WORKERS} workers, {SLEEPING_TRIALS:,} trials of {SLEEP_SECONDS} s: {busy:.1%} busy, start to end")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        tiny_trials(Path(scratch), list(map(int, sys.argv[1:])) or [10_000, 100_000, 1_000_000])
        many_workers(Path(scratch))
