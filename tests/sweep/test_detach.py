"""Looking after a run from outside it."""

import json
import os
import signal

import psutil
import pytest
from browser import open_page
from common import call, command, wait_for, write_sweep
from processes import start_submit

import distoi

STORE = "results/sweep.zarr"


@pytest.fixture
def status(capsys):
    def read():
        code, out, _ = call(capsys, "status", STORE, "--json")
        return json.loads(out) if code == 0 else {"done": 0, "running": False}

    yield read
    call(capsys, "cancel", STORE)


def family():
    with open(f"{STORE}/.distoi/run.json") as file:
        submitter = psutil.Process(json.load(file)["pid"])
    return [submitter, *submitter.children(recursive=True)]


def assert_ended(processes):
    def alive(process):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    wait_for(lambda: not any(map(alive, processes)), 30)


@pytest.mark.slow
def test_a_detached_run_from_start_to_cancel(status, capsys):
    sweep = write_sweep("[method.nm]\nseed = 3", seed=100_000, method=["am", "nm"])
    started = command("submit", sweep, "--detach", "--workers", 1, "--dashboard", "127.0.0.1:0")
    assert started.returncode == 0 and "Dashboard: http" in started.stdout
    processes = family()
    assert os.getsid(processes[0].pid) == processes[0].pid
    sockets = [socket for process in processes for socket in process.net_connections() if socket.status == "LISTEN"]
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}

    now = wait_for(lambda: (now := status())["done"] > 10 and now["seconds_left"] and now)
    assert now["running"] and now["rate"] > 0 and now["total"] == 100_003
    assert distoi.open_results(STORE).snr.count() >= now["done"]
    code, _, error = call(capsys, "submit", sweep)
    assert code == 2 and "in use by process" in error

    with open_page(now["dashboard"]) as page:
        names = "Bokeh.documents.flatMap(d => [...d.all_models]).flatMap(m => m.data?.name ? [...m.data.name] : [])"
        page.wait_for_function(f"window.Bokeh && {names}.includes('am')", timeout=60_000)

    assert "stopped" in call(capsys, "cancel", STORE)[1]
    after = status()
    assert not after["running"] and after["reason"] == "Cancelled" and after["done"] >= now["done"]
    assert_ended(processes)


@pytest.mark.parametrize(("number", "state"), [(signal.SIGINT, "stopped"), (signal.SIGKILL, "died")])
@pytest.mark.slow
def test_ctrl_c_keeps_what_finished_and_a_death_is_noticed(status, number, state):
    tables = "[method.endless]\nuse = 'scripted'\nfault = 'loop'\nbad_seed = 0\nseed = 1\npause = 9"
    sweep = write_sweep(tables, method=["scripted", "endless"], seed=5000, pause=0.05)
    submitter = start_submit(sweep, "--workers", 2, start_new_session=True)
    done = wait_for(lambda: status()["done"])
    processes = family()
    (os.killpg if number == signal.SIGINT else os.kill)(submitter.pid, number)
    output = submitter.communicate(timeout=30)[0]
    assert (status()["state"], status()["failed"]) == (state, 0) and status()["done"] >= done
    if number == signal.SIGINT:
        assert submitter.returncode == 1 and "Interrupted" in output and "Traceback" not in output
    assert_ended(processes)
