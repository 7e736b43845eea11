"""SIGKILL at seeded moments of a run, a redo or a merge must lose nothing that was saved, and damage nothing.

usage: python tests/helpers/crash.py ROUNDS [TRIALS_PER_TASK]
"""

import contextlib
import functools
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import scripted  # noqa: F401
from common import assert_same_results, wait_for, write_sweep
from processes import Cluster, start_submit

import distoi
from distoi.support import location
from distoi.sweep.store import writer

KINDS = ("submitter", "redo", "worker", "merge", "redo", "scheduler", "submitter", "merge")


def journal():
    path = Path("journal")
    return [tuple(map(int, line.split()[1:4])) for line in path.read_text().splitlines() if line.startswith("start")]


def count_writes(function):
    """Of results, as `scripted.kill_during_write` counts them."""
    write = mock.Mock(wraps=location.write_durably)
    with mock.patch.object(location, "write_durably", write), mock.patch.object(writer, "write_durably", write):
        function()
    return sum(call.args[0].name != "run.json" for call in write.call_args_list)


def killed_in_write(rng, writes, marker, *arguments, **options):
    """Runs a command that kills itself at one of its first so many writes. Returns which, or 0 if it made fewer."""
    moment = rng.randint(1, writes)
    process = start_submit(*arguments, prelude=f"scripted.kill_during_write({moment}, [0], '{marker}')", **options)
    output = process.communicate(timeout=300)[0]
    assert process.returncode == (-signal.SIGKILL if Path(marker).exists() else 0), output
    return moment if Path(marker).exists() else 0


def saved_trials(store, method="scripted"):
    """Checks on the way that every cell marked done has its data."""
    try:
        results = distoi.open_results(store)
    except distoi.InputError:  # killed before the store was whole
        return set()
    results = results.sel({"method": [method]})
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
        self._table = table = f"[method.scripted]\npause = 0.02\njournal = '{Path('journal').resolve()}'\nlevel = "
        self._common = common = {"image": ["spikes:3"], "method": ["scripted"], "trials_per_task": per_task}
        self.small = write_sweep(table + "1", "small.toml", seed=15, ratio=[1], **common)
        self.large = write_sweep(table + "[0, 1]", "large.toml", seed=25, ratio=[0.5, 1], **common)
        self._start_cluster()
        self._submit(self.small, "small.zarr")
        self.undisturbed = self._submit(self.large, "undisturbed.zarr")

    def _start_cluster(self):
        self.cluster = Cluster()
        self.workers = [self.cluster.add_worker("--no-nanny") for _ in range(2)]

    def _submit(self, sweep, store, **options):
        return distoi.submit(sweep, output=store, scheduler=self.cluster.address, quiet=True, **options)

    def play(self, seed):
        rng, kind = random.Random(seed), KINDS[seed % len(KINDS)]
        if kind not in ("redo", "merge"):
            return self._play_run(seed, rng, kind)
        while not (said := (self._play_redo if kind == "redo" else self._play_merge)(f"{seed}.zarr", rng)):
            shutil.rmtree(f"{seed}.zarr")  # it made fewer writes this time, and was never killed
        return said

    @functools.cached_property
    def _redo(self):
        """The results before and after a redo, and its writes."""
        settings = self._common | {"method": ["scripted", "other"], "seed": 40, "ratio": [1]}
        for name, level in (("old", 1), ("new", 2)):
            write_sweep(f"{self._table}{level}\n[method.other]\nuse = 'scripted'", f"{name}.toml", **settings)
        old = self._submit("old.toml", "old.zarr")
        shutil.copytree("old.zarr", "counted.zarr")
        writes = count_writes(lambda: self._submit("new.toml", "counted.zarr", redo="scripted"))
        return old, self._submit("new.toml", "new.zarr"), writes

    def _play_redo(self, store, rng):
        old, new, writes = self._redo
        shutil.copytree("old.zarr", store)
        flags = ("--redo", "scripted", "--output", store, "--scheduler", self.cluster.address)
        if not (moment := killed_in_write(rng, writes, f"{store}.killed", "new.toml", *flags)):
            return ""

        def of(results, method):
            return results.sel({"method": method}, drop=True)

        now, saved = distoi.open_results(store), set()
        assert of(now, "other").equals(of(old, "other")), "the other method changed"
        if is_open := "scripted (before redo)" in now.method:
            assert of(now, "scripted (before redo)").equals(of(old, "scripted")), "earlier trials were lost"
            snr = of(now, "scripted").snr
            assert ((snr == of(new, "scripted").snr) | (of(now, "scripted").status != 1)).all(), "old and new are mixed"
            saved = {(size, seed, 2) for size, seed, _ in saved_trials(store)}
        elif not now.equals(old):
            assert_same_results(now, new)
        time.sleep(0.1)
        Path("journal").write_text("")
        again = "scripted" if not is_open or rng.random() < 0.5 else ()
        assert_same_results(self._submit("new.toml", store, redo=again), new)
        assert not saved & set(journal()), "a saved trial ran twice"
        state = f"{len(saved)} new beside the old" if is_open else "the old" if now.equals(old) else "the new"
        return f"redo at write {moment} of {writes}: {state}"

    @functools.cached_property
    def _halves(self):
        """With the writes of their merge."""
        halves = {}
        for name, seeds in (("low", range(13)), ("high", range(13, 25))):
            write_sweep(self._table + "[0, 1]", f"{name}.toml", seed=list(seeds), ratio=[0.5, 1], **self._common)
            halves[f"{name}.zarr"] = self._submit(f"{name}.toml", f"{name}.zarr")
        return halves, count_writes(lambda: distoi.merge(halves, output="merged.zarr"))

    def _play_merge(self, store, rng):
        (halves, writes), in_place = self._halves, rng.random() < 0.5
        stores = [shutil.copytree("low.zarr", store) if in_place else "low.zarr", "high.zarr"]
        if not (moment := killed_in_write(rng, writes, f"{store}.killed", *stores, "--output", store, command="merge")):
            return ""
        assert all(distoi.open_results(name).identical(half) for name, half in halves.items()), "an input changed"
        assert len(saved := saved_trials(store)) in (52 if in_place else 0, 100), "the output is part of a merge"
        assert_same_results(distoi.merge(stores, output=store), self.undisturbed)
        return f"merge{' in place' * in_place} at write {moment} of {writes}: {len(saved)} saved"

    def _play_run(self, seed, rng, victim):
        extending, in_write = rng.random() < 0.5, rng.random() < 0.7
        store, marker = f"{seed}.zarr", Path(f"{seed}.killed")
        if extending:
            shutil.copytree("small.zarr", store)
        before = saved_trials(store)
        Path("journal").write_text("")
        pid = {"submitter": 0, "worker": self.workers[0].pid, "scheduler": self.cluster.scheduler.pid}[victim]
        # Laying out a store takes about 85 writes, and extending one 115; each batch of results takes 11.
        moment = rng.randint(1, 135 if extending else 105) if in_write else rng.randint(1, 80)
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
