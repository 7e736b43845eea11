"""NM on the zarr engine: on one worker and two, at 32×32 beside the memory engine, and with each transform.

usage: python benchmarks/large_nm.py [workers] [large] [fft] [memory]      (all by default)
       python benchmarks/large_nm.py --against COMMIT [SIDE]               (48 by default, which needs 26 GB of scratch)
"""

import json
import os
import sys
import tempfile

import numpy as np
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits
from timing import TODAY, code_of, peak_memory, printed_by, timed

import distoi


def problem(side, seed=0):
    truth = distoi.load_image("eta_carinae", side)
    return distoi.simulate(truth, 0.75, 30, seed, cycles=2), truth


def on_workers(side, count, memory="2GB", **options):
    """Prints one solve's figures, and returns its result, its time, and the peak bytes of a worker and here."""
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
        f"zarr {side}×{side}, {options.get('transform', 'pruned')}, {count} × {memory}: "
        f"{seconds:.1f} s, {result.iterations} iterations, "
        f"{distoi.snr(result.image, truth):.1f} dB, {result.details['bytes_moved'] / 1e9:.1f} GB moved, "
        f"peak {max(workers) / 1e6:.0f} MB a worker and {driver / 1e6:.0f} MB here",
        flush=True,
    )
    return result, seconds, max(workers), driver


def workers():
    print(f"two workers against one: {on_workers(24, 1)[1] / on_workers(24, 2)[1]:.2f}×")


def large():
    on_workers(32, 2)


def fft():
    (default, quick, *_), (result, slow, *_) = (on_workers(16, 2, "1GB", transform=name) for name in ("pruned", "fft"))
    difference = np.linalg.norm(result.image - default.image) / np.linalg.norm(default.image)
    print(f"fft against the default: {slow / quick:.1f}× the time, and the images differ by {difference:.1e}")


def memory():
    data, truth = problem(32)
    with threadpool_limits(1), peak_memory([os.getpid()]) as peaks:
        result, seconds = timed(distoi.reconstruct, data, "nm", engine="memory")
    snr, peak = distoi.snr(result.image, truth), peaks[os.getpid()] / 1e6
    print(
        f"memory 32×32, one thread: {seconds:.0f} s, {result.iterations} iterations, {snr:.1f} dB, peak {peak:.0f} MB"
    )


def one_turn(side):
    result, *costs = on_workers(side, 2)
    print(json.dumps([*costs, distoi.snr(result.image, problem(side)[1])]))


def against(commit, side="48"):
    figures = []
    with code_of(commit) as old:
        for name, code in ((commit, old), ("today", TODAY)):
            *_, words, numbers = printed_by(code, __file__, "--turn", side).splitlines()
            print(f"{name}: {words}", flush=True)
            figures.append(np.array(json.loads(numbers)))
    (seconds, worker, submitter, _), gain = figures[1] / figures[0], figures[1][-1] - figures[0][-1]
    before, after = (2 * each[1] + each[2] for each in figures)
    print(f"{seconds:.2f} of the time, {gain:+.2f} dB")
    print(f"memory: {worker:.2f} in a worker, {submitter:.2f} here, and {after / before:.2f} in all")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--turn", side]:
            one_turn(int(side))
        case ["--against", *arguments]:
            against(*arguments)
        case parts:
            for part in (workers, large, fft, memory):  # memory last, since the process keeps its peak
                if part.__name__ in parts or not parts:
                    part()
