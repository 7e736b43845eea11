"""SIGKILL at seeded moments must lose nothing that was saved, and damage nothing.

usage: python tests/helpers/crash.py ROUNDS [TRIALS_PER_TASK]
"""

import contextlib
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scripted  # noqa: F401
from common import assert_same_results, wait_for, write_sweep
from processes import Cluster, start_submit

import distoi

VICTIMS = ("submitter", "worker", "submitter", "scheduler")


def journal():
    path = Path("journal")
    return [tuple(map(int, line.split()[1:4])) for line in path.read_text().splitlines() if line.startswith("start")]


def saved_trials(store):
    """Checks on the way that every cell marked done has its data."""
    try:
        results = distoi.open_results(store)
    except distoi.InputError:  # killed before the store was whole
        return set()
    results = results if "level" in results.dims else results.expand_dims(level=[1])
    done = results.status == 1
    for name in ("snr", "objective", "seconds", "reconstruction", "truth"):
        assert (results[name].notnull() | ~done).all(), f"a cell is done without its {name}"
    assert ((results.outcome != "") | ~done).all()
    cells = done.to_series()
    return {(round(36 * cell.ratio), cell.seed, cell.level) for cell in cells[cells].index.to_frame().itertuples()}


class Rounds:
    """Keeps one cluster, and replaces only what a round has killed."""

    def __init__(self, per_task):
        table = f"[method.scripted]\npause = 0.02\njournal = '{Path('journal').resolve()}'\nlevel = "
        common = {"image": ["spikes:3"], "method": ["scripted"], "trials_per_task": per_task}
        self.small = write_sweep(table + "1", "small.toml", seed=15, ratio=[1], **common)
        self.large = write_sweep(table + "[0, 1]", "large.toml", seed=25, ratio=[0.5, 1], **common)
        self._start_cluster()
        self._submit(self.small, "small.zarr")
        self.undisturbed = self._submit(self.large, "undisturbed.zarr")

    def _start_cluster(self):
        self.cluster = Cluster()
        self.workers = [self.cluster.add_worker("--no-nanny") for _ in range(2)]

    def _submit(self, sweep, store):
        return distoi.submit(sweep, output=store, scheduler=self.cluster.address, quiet=True)

    def play(self, seed):
        rng, victim = random.Random(seed), VICTIMS[seed % len(VICTIMS)]
        extending, in_write = rng.random() < 0.5, rng.random() < 0.7
        store, marker = f"{seed}.zarr", Path(f"{seed}.killed")
        if extending:
            shutil.copytree("small.zarr", store)
        before = saved_trials(store)
        Path("journal").write_text("")
        pid = {"submitter": 0, "worker": self.workers[0].pid, "scheduler": self.cluster.scheduler.pid}[victim]
        # Laying out a store takes about 80 writes, and extending one 105; each batch of results takes 10.
        moment = rng.randint(1, 125 if extending else 95) if in_write else rng.randint(1, 80)
        prelude = f"scripted.kill_during_write({moment}, [{pid}], '{marker}')" if in_write else ""
        submitter = start_submit(self.large, "--output", store, "--scheduler", self.cluster.address, prelude=prelude)
        if in_write:
            wait_for(lambda: marker.exists() or submitter.poll() is not None)
            assert marker.exists(), "the run ended before its moment came"
        else:
            wait_for(lambda: len(journal()) >= moment)
            os.kill(pid or submitter.pid, signal.SIGKILL)

        saved = saved_trials(store)
        ran_so_far = len(journal())
        assert saved >= before, "the extension lost results"
        output = submitter.communicate(timeout=120)[0]
        assert "Traceback" not in output, output
        if victim == "worker":
            assert submitter.returncode == 0, output
            self.workers = [self.workers[1], self.cluster.add_worker("--no-nanny")]
        elif victim == "scheduler":
            assert submitter.returncode == 0 or "scheduler" in output, output
            self.cluster.close()
            self._start_cluster()
        time.sleep(0.1)
        assert_same_results(self._submit(self.large, store), self.undisturbed)
        assert not saved & set(journal()[ran_so_far:]), "a saved trial ran twice"
        assert not [path for path in Path(store).rglob("*.partial") if ".distoi" not in path.parts]
        assert np.all(self.undisturbed.status == 1)
        return f"{victim} at {'write' if in_write else 'trial'} {moment}{', extending' * extending}: {len(saved)} saved"


def play_rounds(seeds, per_task=1):
    rounds = Rounds(per_task)
    try:
        for seed in seeds:
            print(f"round {seed}: {rounds.play(seed)}", flush=True)
    finally:
        rounds.cluster.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        play_rounds(range(int(sys.argv[1])), *map(int, sys.argv[2:]))
    print("every round passed")
