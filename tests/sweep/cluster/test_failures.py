"""Trials that fail, and trials that must not meet."""

import json
import signal
import socket
from pathlib import Path

import numba
import pytest
import scripted  # noqa: F401
import threadpoolctl
from common import call, wait_for, write_sweep
from distributed import Client
from processes import ENVIRONMENT, Cluster, start_submit

import distoi
from distoi.sweep.cluster import dispatch, fetching


def test_a_trial_that_raises_is_recorded_grouped_and_retried(client, capsys):
    cure = Path("cure").resolve()
    sweep = write_sweep(method=["scripted"], ratio=[0.5, 1], seed=3, fault="raise", cure=str(cure))
    results = distoi.submit(sweep, client=client)
    assert results.status.squeeze().values.tolist() == [[1, 2, 1]] * 2
    assert results.snr.sel(seed=1).isnull().all()
    (cause,) = json.loads(call(capsys, "status", "results/sweep.zarr", "--json")[1])["failures"]
    assert (cause["count"], cause["error"]) == (2, "ValueError: scripted fault on 19 values")
    assert "2 × ValueError" in call(capsys, "status", "results/sweep.zarr")[1]

    cure.touch()
    retried = distoi.submit(sweep, client=client)
    assert (retried.status == 1).all() and (retried.error == "").all()
    assert retried.seconds.sel(seed=[0, 2]).equals(results.seconds.sel(seed=[0, 2]))


@pytest.mark.slow
@pytest.mark.parametrize("per_task", [1, 4])
def test_killers_and_overrunners_are_blamed_and_their_neighbours_are_not(per_task):
    tables = "".join(f"[method.{fault}]\nuse = 'scripted'\nfault = '{fault}'\n" for fault in ("die", "hang", "loop"))
    sweep = write_sweep(tables, method=["die", "hang", "loop"], seed=8, timeout=1, trials_per_task=per_task)
    impatient = ENVIRONMENT | {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "10ms"}  # as if restarts were slow
    submitter = start_submit(sweep, "--workers", 2, env=impatient)
    output = submitter.communicate(timeout=200)[0]
    assert submitter.returncode == 1 and "Traceback" not in output, output
    results = distoi.open_results("results/sweep.zarr").squeeze()
    assert (results.status.drop_sel(seed=1) == 1).all()
    causes = [error.split(":")[0] for error in results.error.sel(seed=1).values]
    assert causes == ["KilledWorker", "TimeoutError", "TimeoutError"]


def events(path):
    return [line.split() for line in Path(path).read_text().splitlines()]


def most_at_once(journal, level):
    running, most = 0, 0
    for event, _, _, its_level, _ in journal:
        running += (1 if event == "start" else -1) * (int(its_level) == level)
        most = max(most, running)
    return most


@pytest.mark.slow
def test_heavy_trials_take_turns_on_a_worker_that_can_hold_them():
    tables = "[method.heavy]\nuse = 'scripted'\nmemory = 8e8\nlevel = 1\npause = 0.4\nseed = 4"
    sweep = write_sweep(tables, method=["scripted", "heavy"], seed=24, pause=0.3, journal=str(Path("log").resolve()))
    with Cluster() as cluster, Client(cluster.address, set_as_default=False) as client:
        large = cluster.add_worker("--no-nanny", threads=3, memory="2GB")
        cluster.add_worker("--no-nanny", memory="1GB")
        client.wait_for_workers(2)
        distoi.submit(sweep, client=client)
        assert (most_at_once(events("log"), 1), most_at_once(events("log"), 0) > 1) == (1, True)
        assert {int(pid) for *_, level, pid in events("log") if level == "1"} == {large.pid}
        with pytest.raises(distoi.InputError, match="needs 5 GB"):
            distoi.submit(write_sweep(name="huge.toml", method=["scripted"], memory=5e9), client=client)


def test_long_trials_start_first_and_few_are_in_flight(client, monkeypatch):
    in_flight, launch = [], dispatch.Dispatcher.launch
    monkeypatch.setattr(dispatch, "_WINDOW_BASE", 0)

    def counted_launch(self, share):
        launch(self, share)
        in_flight.append(len(self._flying))

    monkeypatch.setattr(dispatch.Dispatcher, "launch", counted_launch)
    tables = "[method.slow]\nuse = 'scripted'\npause = 0.2\nlevel = 1\nseed = 2"
    distoi.submit(
        write_sweep(tables, method=["scripted", "slow"], seed=200, journal=str(Path("log").resolve())), client=client
    )
    assert events("log")[0][3] == "1"
    assert max(in_flight) == 32


@pytest.mark.slow
def test_native_threads_are_capped_whatever_the_shell_says(monkeypatch):
    def caps():
        return {numba.get_num_threads(), *(pool["num_threads"] for pool in threadpoolctl.threadpool_info())}

    monkeypatch.setattr("processes.ENVIRONMENT", ENVIRONMENT | {"OPENBLAS_NUM_THREADS": "2", "NUMBA_NUM_THREADS": "2"})
    with Cluster() as cluster, Client(cluster.address, set_as_default=False) as client:
        cluster.add_worker("--no-nanny")
        assert 2 in client.submit(caps, pure=False).result()
        distoi.submit(write_sweep(), client=client)
        assert client.submit(caps, pure=False).result() == {1}


@pytest.mark.slow
def test_a_trial_that_shared_a_workers_threads_with_a_killer_is_not_blamed(monkeypatch):
    monkeypatch.setitem(ENVIRONMENT, "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    with Cluster() as cluster:
        cluster.add_worker(threads=2)
        sweep = write_sweep(method=["scripted"], seed=3, fault="die", pause=0.3)
        results = distoi.submit(sweep, scheduler=cluster.address)
    assert results.status.squeeze().values.tolist() == [1, 2, 1]


@pytest.mark.slow
def test_a_crash_is_recognised_where_the_new_worker_has_the_same_port(monkeypatch):
    monkeypatch.setitem(ENVIRONMENT, "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with Cluster() as cluster:
        cluster.add_worker("--worker-port", port)
        results = distoi.submit(write_sweep(method=["scripted"], fault="die"), scheduler=cluster.address)
    assert results.status.squeeze().values.tolist() == [1, 2]


def test_a_silent_worker_does_not_hold_up_the_results_of_others(monkeypatch):
    monkeypatch.setattr(fetching, "_TOGETHER_SECONDS", 0.2)
    with Cluster() as cluster, Client(cluster.address, set_as_default=False) as client:
        silent, _ = (cluster.add_worker("--no-nanny", "--name", name) for name in "ab")
        client.wait_for_workers(2)
        futures = [client.submit(bytes, count, workers=[name]) for count, name in enumerate("ab")]
        wait_for(lambda: all(future.done() for future in futures))
        silent.send_signal(signal.SIGSTOP)
        fetcher = fetching.Fetcher(client)
        assert wait_for(lambda: fetcher.fetch(futures, 0.05), 10) == {futures[1]: b"\0"}
        silent.send_signal(signal.SIGCONT)
        assert wait_for(lambda: fetcher.fetch(futures[:1], 0.05), 10) == {futures[0]: b""}
