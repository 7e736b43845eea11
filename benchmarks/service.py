"""What a trial costs the service, against bare Dask tasks that do nothing, on the same cluster.

usage: python benchmarks/service.py [FOLDER]      (keeps the stores there, if given)
"""

import os
import sys
import tempfile
from pathlib import Path

from distributed import Client, LocalCluster
from timing import peak_memory, timed

import distoi
from distoi.report.page import render

TINY = """[sweep]
image = "m51"
size = 4
ratio = [0.25, 0.5]
seed = {}
method = "am"
restarts = 1
max_iterations = 1
"""


def nothing(number):
    return number


def bare(client, count):
    """In batches of 1000, which is Dask at its quickest."""
    for start in range(0, count, 1000):
        client.gather(client.map(nothing, range(start, start + 1000), pure=False))


def measure(client, folder, count):
    sweep, store = folder / f"{count}.toml", folder / f"{count}.zarr"
    sweep.write_text(TINY.format(count // 2))
    with peak_memory([os.getpid()]) as peaks:
        _, seconds = timed(distoi.submit, sweep, output=store, client=client, overwrite=True, quiet=True)
    _, opening = timed(lambda: distoi.open_results(store).snr.mean().item())
    page, drawing = timed(lambda: render(distoi.open_results(store)))
    files = sum(path.is_file() for path in store.rglob("*"))
    report = f"{peaks[os.getpid()] / 1e6:.0f} MB with the scheduler, {files} files, opened in {opening:.2f} s"
    report += f", report of {len(page) / 1e6:.2f} MB in {drawing:.1f} s"
    return seconds / count, report


def main(folder):
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        measure(client, folder, 100)  # loads the workers, untimed
        floor = timed(bare, client, 10_000)[1] / 10_000
        print(f"bare Dask: {1e3 * floor:.2f} ms a task", flush=True)
        times = []
        for count in (10_000, 100_000):
            each, report = measure(client, folder, count)
            times.append(each)
            print(f"{count:,} trials: {1e3 * each:.2f} ms each, {each / floor:.2f}× bare Dask, {report}", flush=True)
        print(f"between the two sizes: {max(times) / min(times):.2f}×")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
