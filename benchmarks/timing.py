"""Shared by the benchmarks: clocks, the peak memory of processes, a small cluster, and the code of a commit."""

import contextlib
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import psutil

TODAY = Path(__file__).parents[1]


def timed(function, *arguments, **options):
    started = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - started


def fastest(function, repeats=3):
    return min(timed(function)[1] for _ in range(repeats))


@contextlib.contextmanager
def peak_memory(pids):
    """Yields a dict from each process to the most resident bytes seen, sampled 20 times a second."""
    peaks, over = dict.fromkeys(pids, 0), threading.Event()

    def sample():
        while not over.wait(0.05):
            for pid in peaks:
                with contextlib.suppress(psutil.Error):
                    peaks[pid] = max(peaks[pid], psutil.Process(pid).memory_info().rss)

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield peaks
    finally:
        over.set()
        sampler.join()


@contextlib.contextmanager
def two_workers():
    from distributed import Client, LocalCluster  # only those that use it wait for its import

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        yield client


@contextlib.contextmanager
def code_of(commit):
    """Yields a folder that holds the package as it was at a commit."""
    archive = subprocess.run(["git", "archive", commit, "distoi"], cwd=TODAY, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        yield Path(folder)


def started_with(code, script, *arguments):
    """A script that imports the package from the folder `code`, with pipes to it and from it."""
    words, environment = [sys.executable, script, *map(str, arguments)], os.environ | {"PYTHONPATH": str(code)}
    return subprocess.Popen(words, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def printed_by(code, script, *arguments):
    with started_with(code, script, *arguments) as process:
        printed = process.communicate()[0]
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return printed
