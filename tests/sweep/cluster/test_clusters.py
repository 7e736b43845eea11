"""Sweeps on schedulers and workers that were started by hand."""

import json
import subprocess

import dask
import numpy as np
import pytest
import scripted
from common import ROOT, assert_same_results, call, wait_for, write_sweep
from distributed import Client
from processes import ENVIRONMENT, Cluster, start_submit

import distoi


@pytest.mark.slow
def test_workers_need_neither_the_input_files_nor_the_store(client, tmp_path):
    np.save("sky.npy", np.arange(36.0).reshape(6, 6))
    sweep = write_sweep(image=["sky.npy"])
    with Cluster() as cluster, Client(cluster.address, set_as_default=False) as own:
        cluster.add_worker()
        own.wait_for_workers(1)
        own.run(scripted.hide, str(tmp_path))
        with pytest.raises(FileNotFoundError):
            own.submit(np.load, tmp_path / "sky.npy").result()
        by_address = distoi.submit(sweep, scheduler=cluster.address, output="address.zarr")
        by_file = distoi.submit(sweep, scheduler=str(cluster.file), output="file.zarr")
        with dask.config.set({"scheduler-address": cluster.address}):
            own.run(lambda dask_worker: setattr(dask_worker.state, "executed_count", 0))
            by_config = distoi.submit(sweep, output="config.zarr")
            assert sum(own.run(lambda dask_worker: dask_worker.state.executed_count).values()) == 2
        for results in (by_address, by_file, by_config):
            assert_same_results(results, distoi.submit(sweep, client=client))

        own.run(exec, "import distoi.version; distoi.version.fingerprint = lambda: '0.9+old'")
        with pytest.raises(distoi.InputError, match=r"Worker .* has distoi 0.9\+old"):
            distoi.submit(sweep, scheduler=cluster.address, output="old.zarr")
        assert distoi.open_results("old.zarr").status.isnull().all()


@pytest.mark.slow
def test_tls(tmp_path):
    subprocess.run([ROOT / "deploy/make-certificates.sh", "tls"], check=True, capture_output=True)
    authority, certificate, key = (str(tmp_path / "tls" / name) for name in ("ca.pem", "cert.pem", "key.pem"))
    configuration = {
        "DASK_DISTRIBUTED__COMM__TLS__CA_FILE": authority,
        "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT": certificate,
        "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY": key,
    }
    with Cluster(
        "--protocol", "tls", "--tls-ca-file", authority, "--tls-cert", certificate, "--tls-key", key
    ) as cluster:
        cluster.add_worker()
        assert cluster.address.startswith("tls://")
        stranger = start_submit(write_sweep(), "--scheduler", cluster.address)
        assert "certificates" in stranger.communicate()[0] and stranger.returncode == 2
        member = start_submit("sweep.toml", "--scheduler", cluster.address, env=ENVIRONMENT | configuration)
        assert "2/2 done" in member.communicate()[0] and member.returncode == 0


@pytest.mark.slow
def test_waiting_for_workers_is_shown_and_a_lost_scheduler_is_named(capsys):
    def status():
        code, out, _ = call(capsys, "status", "results/sweep.zarr", "--json")
        return json.loads(out) if code == 0 else {}

    with Cluster() as cluster:
        submitter = start_submit(write_sweep(method=["scripted"], seed=500, pause=0.1), "--scheduler", cluster.address)
        assert any("waiting for workers" in line for line in submitter.stdout)
        assert "waiting for workers" in status()["activity"]
        cluster.add_worker()
        wait_for(lambda: status()["done"])
        cluster.scheduler.kill()
        output = submitter.communicate(timeout=60)[0]
    assert submitter.returncode == 1
    assert "connection to the scheduler was lost" in output and "Traceback" not in output
    assert (status()["state"], status()["failed"]) == ("stopped", 0)


OTHER_PYTHON = ROOT / ".venv-other/bin/python"


@pytest.mark.slow
@pytest.mark.skipif(not OTHER_PYTHON.exists(), reason="there is no second Python; tests/other-python.sh sets one up")
@pytest.mark.parametrize("role", ["scheduler", "worker"])
def test_another_python_is_named_and_survives(role):
    with Cluster(pythons={role: OTHER_PYTHON}) as cluster:
        worker = cluster.add_worker("--no-nanny")
        with pytest.raises(distoi.InputError, match=rf"(?i){role}.* has Python 3\.\d+, and the submitter has 3"):
            distoi.submit(write_sweep(), scheduler=cluster.address)
        with pytest.raises(subprocess.TimeoutExpired):
            cluster.scheduler.wait(1)
        assert worker.poll() is None


def test_a_worker_without_distoi_is_named_even_if_it_comes_late(monkeypatch):
    with Cluster() as cluster, Client(cluster.address, set_as_default=False) as own:
        cluster.add_worker("--no-nanny")
        own.wait_for_workers(1)
        own.run(exec, "import sys; sys.modules['distoi.version'] = None")
        with pytest.raises(distoi.InputError, match=r"Worker .* has distoi missing"):
            distoi.submit(write_sweep(), scheduler=cluster.address)
        monkeypatch.setattr("distoi.sweep.submission.check_versions", lambda client: None)
        with pytest.raises(distoi.RunError, match="cannot import what a trial needs"):
            distoi.submit(write_sweep(), scheduler=cluster.address)
