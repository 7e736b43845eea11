"""NM on the zarr engine: on one worker and two, and at 32×32 beside the memory engine.

usage: python benchmarks/large_nm.py [workers] [large] [memory]      (all three by default)
"""

import os
import sys
import tempfile

from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits
from timing import peak_memory, timed

import distoi


def problem(side, seed=0):
    truth = distoi.load_image("eta_carinae", side)
    return distoi.simulate(truth, 0.75, 30, seed), truth


def on_workers(side, count, memory="2GB", **options):
    """Prints one solve's figures, and returns its time."""
    data, truth = problem(side)
    with (
        LocalCluster(
            n_workers=count, threads_per_worker=1, memory_limit=memory, dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory(dir=".") as scratch,
        threadpool_limits(1),
    ):
        options |= {"client": client, "engine": "zarr", "scratch": scratch}
        distoi.reconstruct(problem(8)[0], "nm", **options | {"max_iterations": 2})  # loads the workers, untimed
        with peak_memory([os.getpid(), *client.run(os.getpid).values()]) as peaks:
            result, seconds = timed(distoi.reconstruct, data, "nm", **options)
    driver, *workers = peaks.values()
    print(
        f"zarr {side}×{side}, {count} × {memory}: {seconds:.1f} s, {result.iterations} iterations, "
        f"{distoi.snr(result.image, truth):.1f} dB, {result.details['bytes_moved'] / 1e9:.1f} GB moved, "
        f"peak {max(workers) / 1e6:.0f} MB a worker and {driver / 1e6:.0f} MB here",
        flush=True,
    )
    return seconds


def workers():
    print(f"two workers against one: {on_workers(24, 1) / on_workers(24, 2):.2f}×")


def large():
    on_workers(32, 2)


def memory():
    data, truth = problem(32)
    with threadpool_limits(1), peak_memory([os.getpid()]) as peaks:
        result, seconds = timed(distoi.reconstruct, data, "nm", engine="memory")
    snr, peak = distoi.snr(result.image, truth), peaks[os.getpid()] / 1e6
    print(
        f"memory 32×32, one thread: {seconds:.0f} s, {result.iterations} iterations, {snr:.1f} dB, peak {peak:.0f} MB"
    )


if __name__ == "__main__":
    for part in (workers, large, memory):  # memory last, since the process keeps its peak
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
