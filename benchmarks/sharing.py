"""How long a small sweep takes beside a long one on two workers, against its time alone.

usage: python benchmarks/sharing.py [SECONDS]      (of a long trial; by default 10)

Each sweep has a `distoi submit` of its own, and is timed from the line in which that says what it has to run.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import two_workers

SOLVER = """
import time, numpy as np
def solve(data, *, seed, seconds, name):
    started = time.time()
    while time.time() < started + seconds:
        pass
    with open(f"{name}.times", "a") as times:
        print(started, time.time(), file=times)
    return np.ones(data.shape)
"""
SWEEP = """[sweep]
image = "m51"
size = 4
ratio = 1
seed = {count}
method = "mine"
[method.mine]
use = "solver.py:solve"
seconds = {seconds}
name = "{name}"
"""
SHORT_SECONDS = 0.25


def start(address, name, count, seconds):
    Path(f"{name}.times").write_text("")
    Path(f"{name}.toml").write_text(SWEEP.format(name=Path(name).absolute(), count=count, seconds=seconds))
    words = [sys.executable, "-m", "distoi", "submit", f"{name}.toml", "--scheduler", address, "--output"]
    process = subprocess.Popen([*words, f"{time.time()}.zarr"], stdout=subprocess.PIPE, text=True)
    process.stdout.readline()
    return process, time.time()


def spans(name):
    return [tuple(map(float, line.split())) for line in Path(f"{name}.times").read_text().splitlines()]


def wait_for_a_trial(name):
    while not spans(name):
        time.sleep(0.05)


def finish(process, started):
    process.communicate()
    assert process.returncode == 0
    return time.time() - started


def stop(process):
    process.terminate()
    process.communicate()


def main(address, long_seconds):
    Path("solver.py").write_text(SOLVER)
    finish(*start(address, "short", 4, 1))  # loads the workers, untimed
    for order, count in (("long trials first", 40), ("short trials first", 240)):
        alone = finish(*start(address, "short", count, SHORT_SECONDS))
        if order.startswith("long"):
            long, _ = start(address, "long", 1000, long_seconds)
            wait_for_a_trial("long")
            short = start(address, "short", count, SHORT_SECONDS)
        else:
            short = start(address, "short", count, SHORT_SECONDS)
            long, _ = start(address, "long", 1000, long_seconds)
        beside = finish(*short)
        time.sleep(long_seconds)  # so that the long trial that runs is counted
        stop(long)
        first = max(spans("short")[0][0], spans("long")[0][0])
        last = max(end for _, end in spans("short"))
        used = [sum(max(min(b, last) - max(a, first), 0) for a, b in spans(name)) for name in ("short", "long")]
        print(
            f"{order}: {count} trials took {alone:.1f} s alone and {beside:.1f} s beside trials of {long_seconds:g} s, "
            f"where twice the time alone plus 15 s is {2 * alone + 15:.1f} s. "
            f"While both ran, they had {used[0] / sum(used):.0%} of the workers' time, which was "
            f"{sum(used) / (2 * (last - first)):.0%} used",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, two_workers() as client, contextlib.chdir(folder):
        main(client.scheduler.address, float(sys.argv[1]) if sys.argv[1:] else 10.0)
