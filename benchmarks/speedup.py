"""How much faster `am` and `auto` are than the code of a commit, and the mean SNR of both. CPU time on one thread.

usage: python benchmarks/speedup.py COMMIT [FOLDER]

Without a folder it simulates 16×16 problems. A folder holds .npz files with `triplets`, `values`, `sigma` and `truth`.
The truth of a file that has none, such as m51_0.5_2.npz, is images/m51_16x16.mat beside the folder.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import threadpoolctl
from scipy.io import loadmat
from timing import TODAY, code_of, started_with

import distoi

IMAGES, RATIOS, SEEDS = ("eta_carinae", "m51", "rapid_rotator", "spikes:32", "spikes:64"), (0.25, 0.5, 0.75, 1), 3
TURNS = 3


def simulate_into(folder):
    """Once, so that both codes solve the very same problems."""
    cases = [(name, ratio) for name in IMAGES for ratio in RATIOS] * SEEDS
    for seed, (name, ratio) in enumerate(cases):
        truth = distoi.load_image(name, 16)
        data = distoi.simulate(truth, ratio, seed=seed)
        np.savez(folder / f"{seed}.npz", truth=truth, triplets=data.triplets, values=data.values, sigma=data.sigma)
    return folder


def problem(path):
    record = np.load(path)
    image = path.parents[1] / "images" / f"{path.name.split('_')[0]}_16x16.mat"
    truth = record["truth"] if "truth" in record else loadmat(image)["x"]
    return distoi.TripleProducts(truth.shape, record["triplets"], record["values"], float(record["sigma"])), truth


def serve():
    """For each line that names a method and a problem, prints the seconds and the SNR."""
    with threadpoolctl.threadpool_limits(1):
        for method, path in map(json.loads, sys.stdin):
            data, truth = problem(Path(path))
            started = time.process_time()
            image = distoi.reconstruct(data, method).image
            print(json.dumps([time.process_time() - started, distoi.snr(image, truth)]), flush=True)


def solved_by(process, method, path):
    print(json.dumps([method, str(path)]), file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def against(commit, folder):
    """The two take turns at each problem, since a machine's speed drifts. The least of the times counts."""
    if not (paths := sorted(Path(folder).resolve().glob("*.npz"))):
        sys.exit(f"there is no .npz file in {folder}")
    with (
        code_of(commit) as code,
        started_with(code, __file__, "--serve") as old,
        started_with(TODAY, __file__, "--serve") as new,
    ):
        for method in ("am", "auto"):
            rows = [[[solved_by(one, method, path) for one in (old, new)] for path in paths] for _ in range(TURNS)]
            (then, snr_then), (now, snr_now) = np.min(rows, 0).mean(0)
            print(
                f"{method}, {len(paths)} problems: {then / now:.2f}× as fast, {snr_now - snr_then:+.2f} dB. "
                f"{commit}: {1e3 * then:.1f} ms, {snr_then:.2f} dB; today: {1e3 * now:.1f} ms, {snr_now:.2f} dB",
                flush=True,
            )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--serve"]:
            serve()
        case [commit, folder]:
            against(commit, folder)
        case [commit]:
            with tempfile.TemporaryDirectory() as scratch:
                against(commit, simulate_into(Path(scratch)))
        case _:
            sys.exit(__doc__)
