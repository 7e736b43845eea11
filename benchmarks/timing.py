"""Shared by the benchmarks: clocks, the peak memory of processes, and a small cluster."""

import contextlib
import threading
import time

import psutil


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
