"""Stores and scratch space on disks that cache names, lack locks, and give stale handles."""

import errno
import fcntl
import json
import os
import time
from pathlib import Path

import numpy as np
import pytest
import scripted  # noqa: F401
from common import assert_same_results, call, wait_for, write_sweep
from fsspec.implementations.local import LocalFileSystem
from mounts import caching_view
from zarr.storage import LocalStore

import distoi
from distoi.support import shared_disk
from distoi.support.location import Location
from distoi.sweep.store.lock import Lease, last_run, request_cancel
from distoi.tensor.scratch import Scratch
from distoi.tensor.zarr_engine import check_scratch


def test_a_name_that_was_missing_is_seen_once_another_machine_makes_it():
    with caching_view("export", "view") as view:
        assert Location(view / "a").read("b/file") is None
        Location("export/a").write("b/file", b"1")
        assert not (view / "a").exists()  # the imitation works
        assert Location(view / "a").read("b/file") == b"1"
        assert Location(view / "a").read("b/other") is None
        assert os.listdir("export/a/b") == ["file"]
        assert shared_disk.is_shared(view / "a") and not shared_disk.is_shared(Path("export"))


def test_results_that_were_pending_at_one_look_are_there_at_the_next(client):
    with caching_view("export", "view") as view:
        cure = Path("cure").resolve()
        sweep = write_sweep(method=["scripted"], seed=[1], fault="raise", cure=str(cure))
        distoi.submit(sweep, client=client, output="export/a.zarr")
        assert distoi.open_results(view / "a.zarr").snr.isnull().all()
        cure.touch()
        results = distoi.submit(sweep, client=client, output="export/a.zarr")
        assert results.snr.notnull().all()
        assert_same_results(distoi.open_results(view / "a.zarr"), results)


def test_a_cancel_from_another_machine_is_heard():
    with caching_view("export", "view") as view, Lease(Location(view / "a.zarr")) as lease:
        time.sleep(1.5)  # by now it has looked for a request
        request_cancel(Location("export/a.zarr"), last_run(Location("export/a.zarr")))
        assert wait_for(lambda: lease.stop_reason, 20) == "Cancelled"


@pytest.mark.slow
def test_large_nm_runs_on_scratch_that_another_machine_creates(client, monkeypatch):
    """What creates a folder writes past the cache, and everything else looks through it."""
    with caching_view("export", "view") as view:
        export, create = Path("export").resolve(), Scratch.create

        def past_the_cache(place):
            return Location(place.path.replace(str(view), str(export)))

        def write_probe(probe):
            past_the_cache(probe).write("here", b"1")
            return True

        monkeypatch.setattr("distoi.tensor.zarr_engine._write_probe", write_probe)
        check_scratch(Location(view / "checked"), 1000, client)

        monkeypatch.setattr(
            Scratch, "create", lambda self: create(Scratch(past_the_cache(self.location), self.layout, self.with_duals))
        )
        monkeypatch.setattr("distoi.methods.nm.out_of_core.current_client", lambda given: None)
        data, options = distoi.simulate(distoi.load_image("m51", 6), 1), {"max_iterations": 3}
        spread = distoi.reconstruct(data, "nm", engine="zarr", scratch=str(view / "solving"), **options)
        np.testing.assert_allclose(spread.image, distoi.reconstruct(data, "nm", **options).image, atol=1e-5)


@pytest.mark.slow
def test_stale_handles_are_read_again(client, capsys, monkeypatch):
    results, stale = distoi.submit(write_sweep(), client=client), []

    def every_other_time(read):
        def flaky(self, path, **options):
            stale.append(path)
            if stale.count(path) % 2:
                raise OSError(errno.ESTALE, "Stale file handle")
            return read(self, path, **options)

        return flaky

    monkeypatch.setattr(LocalFileSystem, "cat_file", every_other_time(LocalFileSystem.cat_file))
    monkeypatch.setattr(LocalStore, "get_sync", every_other_time(LocalStore.get_sync))
    assert "finished\n2/2 done" in call(capsys, "status", "results/sweep.zarr")[1]
    assert_same_results(distoi.open_results("results/sweep.zarr"), results)
    assert any(path.endswith("run.json") for path in stale) and any(path.startswith("snr/") for path in stale)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EWOULDBLOCK])
def test_without_working_locks_the_heartbeat_decides(monkeypatch, code):
    """EWOULDBLOCK stands for the lock of a crashed machine, which NFS 3 keeps until that one restarts."""

    def flock(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr("distoi.sweep.store.lock.is_shared", lambda path: True)
    monkeypatch.setattr("distoi.sweep.store.lock._BEAT_SECONDS", 0.1)
    store = Location("a.zarr")
    elsewhere = {"state": "running", "host": "node7", "pid": 5, "token": "theirs", "heartbeat": time.time()}
    store.write(".distoi/lock", b"5\nnode7\n")
    store.write_json(".distoi/run.json", elsewhere)
    with pytest.raises(distoi.InputError, match="in use by process 5 on node7"), Lease(store):
        pass

    store.write_json(".distoi/run.json", elsewhere | {"heartbeat": time.time() - 100})
    for _ in range(2):
        with Lease(store) as lease:
            assert lease.is_held()
            with pytest.raises(distoi.InputError, match="in use"), Lease(store):
                pass
    assert json.loads(store.read(".distoi/run.json"))["state"] == "finished"
