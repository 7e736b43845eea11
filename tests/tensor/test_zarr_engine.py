"""NM with its tensor in zarr."""

import json
import os
import re
import shutil
import signal
import threading
from dataclasses import replace
from pathlib import Path

import dense
import numpy as np
import pytest
import scripted
import transcription
import zarr
from common import ROOT, call, wait_for, write_sweep
from distributed import Client
from processes import ENVIRONMENT, Cluster, start_submit

import distoi
from distoi.methods import nm
from distoi.methods.nm.options import NmOptions
from distoi.methods.nm.sizing import zarr_layout
from distoi.methods.nm.solver import solve_on
from distoi.regularisation.context import Context
from distoi.support.location import Location
from distoi.tensor import scratch as scratch_module
from distoi.tensor import zarr_engine
from distoi.tensor.engine import MemoryEngine, Version
from distoi.tensor.layout import Layout
from distoi.tensor.scratch import LostChunk, Scratch, ZarrChunks

DATA = distoi.simulate(distoi.load_image("eta_carinae", (7, 5)), ratio=2, width=0.4)
both_priors = pytest.mark.parametrize("lowrank", ["summation", "unfolding"])


def assert_same(result, expected):
    assert result.iterations == expected.iterations
    assert result.objective == pytest.approx(expected.objective, rel=1e-4)
    np.testing.assert_allclose(result.image, expected.image, atol=1e-5)


@both_priors
def test_the_engines_agree_at_every_step_with_chunks_that_do_not_divide_the_image(lowrank):
    options, steps = NmOptions(lowrank=lowrank, max_iterations=12), {}
    scratch = Scratch(Location("scratch"), Layout(DATA.shape, 3), lowrank == "unfolding")
    memory, chunks = MemoryEngine(Layout(DATA.shape, 7)), ZarrChunks(scratch)

    def compare(iteration, residual):
        for tile in scratch.layout.tiles():
            if lowrank == "unfolding" or iteration == 12 or (iteration + sum(tile)) % 3 == 0:  # its turn to be written
                held = scratch.layout.unpack(tile, chunks.read(Version("primal", iteration), tile))
                expected = steps[iteration][tuple(map(scratch.layout.band_pixels, tile))]
                np.testing.assert_allclose(held, expected, atol=2e-5 * steps[1].max())

    expected = solve_on(memory, DATA, options, Context(0, lambda at, _: steps.update({at: dense.held_by(memory, at)})))
    engine = zarr_engine.ZarrEngine(scratch, None, lambda: None, resume=False)
    assert_same(solve_on(engine, DATA, options, Context(0, compare)), expected)
    assert len(steps) == 12


@both_priors
def test_with_a_client_it_gives_the_memory_engines_image_and_leaves_nothing(client, lowrank):
    options = {"lowrank": lowrank, "max_iterations": 15}
    result = distoi.reconstruct(DATA, "nm", client=client, engine="zarr", chunk_rows=2, **options)
    assert_same(result, distoi.reconstruct(DATA, "nm", **options))
    assert not list(Path().iterdir())


def test_three_iterations_read_the_tensor_three_times_and_write_it_once():
    short, long = (
        distoi.reconstruct(DATA, "nm", engine="zarr", extraction="sum", max_iterations=count) for count in (3, 9)
    )
    assert long.details["bytes_moved"] - short.details["bytes_moved"] == 2 * 4 * Layout(DATA.shape).tensor_bytes


class PlainStepsAtRandom(zarr_engine.ZarrEngine):
    """Steps that write every tile come at random among those that write in turns."""

    def __init__(self, scratch, seed):
        super().__init__(scratch, None, lambda: None, resume=False)
        self.rng = np.random.default_rng(seed)

    def total(self, work, items):
        if getattr(work, "followed", False) and self.rng.random() < 0.35:
            work = replace(work, followed=False)
        return super().total(work, items)


@both_priors
def test_the_scratch_store_never_holds_more_than_the_three_copies_that_it_asks_room_for(monkeypatch, lowrank):
    write, held = scratch_module.write_chunk, []

    def counting(path, values):
        held.append(len(list(path.parents[1].glob(f"*/{path.name}"))) + 1)
        write(path, values)

    monkeypatch.setattr(scratch_module, "write_chunk", counting)
    options = NmOptions(lowrank=lowrank, max_iterations=14)
    for seed in range(6 if lowrank == "summation" else 1):  # the unfolding never writes in turns
        engine = PlainStepsAtRandom(Scratch(Location("scratch"), Layout(DATA.shape, 3), lowrank == "unfolding"), seed)
        assert_same(solve_on(engine, DATA, options, Context(0)), nm.solve(DATA, options, Context(0)))
    assert 2 <= max(held) <= 3


def test_the_tensor_can_be_kept():
    result = distoi.reconstruct(DATA, "nm", keep_tensor=True, chunk_rows=3, scratch="kept", max_iterations=10)
    tensor = zarr.open_array(result.details["tensor"])[:]
    np.testing.assert_allclose(tensor, dense.supersymmetric(tensor), atol=1e-9)
    np.testing.assert_allclose(transcription.rank_one(tensor), result.image.ravel(), atol=1e-4)
    assert len(list(Path("kept").iterdir())) == 1


def interrupted(options, at):
    def stop(iteration, residual):
        if iteration == at:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        nm.solve(DATA, options, Context(0, stop))


@both_priors
@pytest.mark.parametrize(
    ("damage", "first"), [(lambda path: None, 7), (Path.unlink, 1), (lambda path: path.write_bytes(b""), 1)]
)
def test_an_interrupted_solve_goes_on_from_its_checkpoint_if_that_is_whole(lowrank, damage, first):
    options, seen = {"lowrank": lowrank, "max_iterations": 9}, []
    interrupted(NmOptions(engine="zarr", chunk_rows=3, **options), at=6)
    damage(next(Path().glob("distoi-scratch/*/primal-*/c/6/*")))
    result = nm.solve(
        DATA, NmOptions(engine="zarr", chunk_rows=2, **options), Context(0, lambda at, _: seen.append(at))
    )
    assert seen[0] == first
    assert_same(result, distoi.reconstruct(DATA, "nm", **options))


@pytest.mark.slow
@both_priors
def test_a_chunk_task_that_runs_twice_or_late_does_no_harm(monkeypatch, lowrank):
    run_group, history, refused = zarr_engine._run_group, [], []

    def repeating(group, job):
        for earlier in history[:-17:-1]:
            try:
                run_group(*earlier)
            except LostChunk:
                refused.append(earlier)
        history.append((group, job))
        return run_group(group, job)

    monkeypatch.setattr(zarr_engine, "_run_group", repeating)
    options = {"lowrank": lowrank, "max_iterations": 9, "extraction": "sum"}
    assert_same(distoi.reconstruct(DATA, "nm", engine="zarr", **options), distoi.reconstruct(DATA, "nm", **options))
    assert refused


@pytest.mark.slow
def test_workers_killed_during_a_solve_change_nothing_and_unshared_scratch_is_refused(tmp_path, monkeypatch):
    monkeypatch.setitem(ENVIRONMENT, "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    with Cluster() as cluster, Client(cluster.address, set_as_default=False) as client:
        workers = [cluster.add_worker("--no-nanny") for _ in range(3)]
        client.wait_for_workers(3)

        def kill(iteration, residual):
            if iteration in (3, 6) and len(workers) > 1:
                threading.Timer(0.02, workers.pop().kill).start()

        options = NmOptions(engine="zarr", chunk_rows=2, max_iterations=12)
        result = nm.solve(DATA, options, Context(0, kill, client=client))
        assert_same(result, distoi.reconstruct(DATA, "nm", max_iterations=12))
        assert len(client.nthreads()) == 1

        cluster.add_worker("--no-nanny")
        client.wait_for_workers(2)
        client.run(scripted.hide, str(tmp_path), workers=list(client.nthreads())[1:])
        client.run(exec, "import distoi.support.shared_disk as disk; disk.CACHE_SECONDS = 1")
        with pytest.raises(distoi.InputError, match="does not see"):
            distoi.reconstruct(DATA, "nm", client=client, engine="zarr")


def test_too_little_space_is_refused(monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(distoi.InputError, match="of scratch space.* has 1 kB"):
        distoi.reconstruct(DATA, "nm", engine="zarr")


def test_engine_and_chunk_size_follow_the_workers_memory(capsys):
    sweep = write_sweep(method=["nm"], size=[16, 32])
    small = call(capsys, "submit", sweep, "--dry-run", "--memory", "1GB")[1]
    assert "2 trials, memory engine" in small and "2 trials, zarr engine, 2.37 GB of scratch" in small
    assert "4 trials, memory engine" in call(capsys, "submit", sweep, "--dry-run", "--memory", "4GB")[1]
    assert "zarr engine" in call(capsys, "submit", ROOT / "sweeps/large_nm.toml", "--dry-run")[1]
    assert [zarr_layout((32, 32), 768, NmOptions(), memory).band for memory in (1e9, 1.5e8)] == [4, 2]


@pytest.mark.slow
def test_in_a_sweep_on_one_thread_it_shows_progress_and_resumes_after_a_kill(capsys):
    def iteration():
        code, out, _ = call(capsys, "status", "results/sweep.zarr", "--json")
        found = code == 0 and re.search(r"iteration (\d+), residual", json.loads(out)["activity"] or "")
        return int(found[1]) if found else 0

    tables = "[method.big]\nuse = 'nm'\nengine = 'zarr'\nseed = 1"
    sweep = write_sweep(tables, method=["am", "nm", "big"], max_iterations=150, tolerance=0)
    submitter = start_submit(sweep, "--workers", 1, start_new_session=True)
    wait_for(lambda: list(Path("results").glob("sweep.zarr.scratch/*/checkpoint.npz")))
    reached = wait_for(iteration)
    os.killpg(submitter.pid, signal.SIGKILL)
    submitter.communicate()
    (checkpoint,) = Path("results").glob("sweep.zarr.scratch/*/checkpoint.npz")
    assert np.load(checkpoint)["iteration"] >= reached - 3

    results = distoi.submit(sweep, workers=1).reconstruction.sel(seed=0)
    np.testing.assert_allclose(results.sel({"method": "big"}), results.sel({"method": "nm"}), atol=1e-5)
    assert not Path("results/sweep.zarr.scratch").exists()
