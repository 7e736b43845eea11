"""Whether an adaptive search finds better settings than Sobol's points, and how busy it keeps many workers.

usage: python benchmarks/search.py [quality] [busy]      (both by default)
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from service import MANY_WORKERS, sleeping_workers
from timing import timed, two_workers

import distoi

POINTS, SEARCH_SEEDS = 128, 10
PROBLEMS = {"image": "eta_carinae", "ratio": 0.5, "seed": 3, "method": "map"}
SPACE = {
    "prior": {"choices": ["tv", "root_tv", "log_tv", "smoothness", "log_smoothness", "log_curvature", "entropy"]},
    "weight": {"from": 0.001, "to": 1000, "scale": "log"},
    "max_iterations": {"from": 3, "to": 1000, "scale": "log"},
    "tolerance": {"from": 1e-6, "to": 1, "scale": "log"},
}
SLEEP_SECONDS, SLEEPING_POINTS, SLEEPING_SEEDS = 1.0, 600, 16


def searched(client, folder, problems, **search):
    sweep = {"sweep": problems, "method": {"map": SPACE | {"search": search}}}
    return distoi.submit(sweep, output=folder / "search.zarr", client=client, overwrite=True, quiet=True)


def quality(folder):
    with two_workers() as client:
        best = np.zeros((SEARCH_SEEDS, 2))
        for seed, row in enumerate(best):
            for at, sampler in enumerate(("adaptive", "sobol")):
                results = searched(client, folder, PROBLEMS, points=POINTS, sampler=sampler, seed=seed)
                row[at] = distoi.rank(results).score[0]
            print(
                f"seed {seed}: the best point has {row[0]:.2f} dB if adaptive, and {row[1]:.2f} dB by Sobol", flush=True
            )
    gains = best[:, 0] - best[:, 1]
    print(f"adaptive wins in {(gains > 0).sum()} of {SEARCH_SEEDS} seeds, by {gains.mean():.2f} dB in the mean")


def busy(folder):
    problems = PROBLEMS | {"size": 4, "seed": SLEEPING_SEEDS}
    with sleeping_workers(SLEEP_SECONDS) as client:
        searched(client, folder, problems, points=16)  # loads the workers, untimed
        for search in ({"sampler": "sobol"}, {"sampler": "adaptive"}, {"sampler": "adaptive", "parallel": 32}):
            seconds = timed(searched, client, folder, problems, points=SLEEPING_POINTS, **search)[1]
            share = SLEEPING_POINTS * SLEEPING_SEEDS * SLEEP_SECONDS / (MANY_WORKERS * seconds)
            print(f"{search}: {MANY_WORKERS} workers were {share:.0%} busy, start to end", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (quality, busy):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part(Path(scratch))
