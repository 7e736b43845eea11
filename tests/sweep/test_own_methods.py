"""A user's own function in a sweep."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from common import call, wait_for, write_sweep
from distributed import Client
from processes import Cluster, start_submit

import distoi
from distoi.sweep.design.axes import RESULT_NAMES
from distoi.sweep.store import schema

SOLVER = """\
import os, re, signal, time
import numpy as np

def broken(data):
    return 1 / 0

def solve(data, *, seed, level=1.0, iterations=2, size=3, fault="none", mask=None):
    print("noise on standard output")
    image = np.full(data.shape, level)
    image[0, 0] = seed + iterations + size + (mask or 0)
    faults = {
        "raise": lambda: broken(data),
        "shape": lambda: image[1:],
        "nan": lambda: image * np.nan,
        "nothing": lambda: None,
        "exit": lambda: os._exit(3),
        "crash": lambda: os.kill(os.getpid(), signal.SIGKILL),
        "late": lambda: time.sleep(1.3) or image,
        "sleep": lambda: open(os.devnull, "w").write(str(os.getpid())) and time.sleep(600),
        "locked": lambda: re.match("(a+)+b", "a" * 80),
        "hungry": lambda: [np.ones(200_000_000), time.sleep(600)],
    }
    return faults[fault]() if seed == 1 and fault in faults else image
"""


def mine(options="", text=SOLVER, **keys):
    Path("solver.py").write_text(text)
    return write_sweep(f'[method.mine]\nuse = "solver.py:solve"\n{options}', **{"method": ["mine"]} | keys)


def corner(results):
    """What the function put in its first pixel, in units of its level."""
    return (results.reconstruction[..., 0, 0] / results.reconstruction[..., 0, 1]).squeeze()


def test_options_are_swept_and_those_named_like_a_variable_or_a_setting_get_a_prefix(client):
    sweep = mine("iterations = [5, 7]\nsize = 10\nMASK = [100, 'default']", level=2, seed=[3])
    results = distoi.submit(sweep, client=client)
    assert results.reconstruction.shape[-2:] == (6, 6) and results.iterations.isnull().all()
    np.testing.assert_allclose(2 * corner(results).transpose("option_iterations", "mask"), [[118, 18], [120, 20]], 1e-6)
    assert schema.ALL_VARIABLES.keys() <= RESULT_NAMES


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("levle = 2", "unknown setting 'levle'. Did you mean 'level'"),
        ("level = [[1, 2]]", "give numbers, text"),
        ("mask = [1, '1']", "both as text"),
    ],
)
def test_bad_options_are_refused(capsys, options, message):
    status, _, error = call(capsys, "submit", mine(options), "--dry-run")
    assert status == 2 and "sweep.toml: [method.mine]" in error and message in error


def test_a_fault_fails_its_trial_only_and_points_into_the_file(client):
    expected = {
        "raise": 'ZeroDivisionError: division by zero\n  File "solver.py", line 23, in solve\n',
        "shape": 'shape (5, 6), and data.shape is (6, 6)\n  File "solver.py", line 7, in solve',
        "nan": "NaN or infinity",
        "nothing": "returned None",
        "exit": "ended with exit status 3",
    }
    workers = client.run(os.getpid)
    results = distoi.submit(mine(f"fault = {list(expected)}"), client=client).squeeze()
    assert (results.status == [[1], [2]]).all() and client.run(os.getpid) == workers
    errors = {fault: results.error.sel(seed=1, fault=fault).item() for fault in expected}
    assert all(expected[fault] in error for fault, error in errors.items()), errors
    assert errors["raise"].endswith('File "solver.py", line 5, in broken\n    return 1 / 0')


@pytest.mark.slow
def test_limits_hold_for_code_that_never_reports_and_even_keeps_pythons_lock(client):
    hungry = '[method.hungry]\nuse = "solver.py:solve"\nfault = "hungry"'
    sweep = mine(f"fault = ['late', 'sleep', 'locked', 'crash']\ntimeout = 1\n{hungry}", method=["mine", "hungry"])
    workers = client.run(os.getpid)
    results = distoi.submit(sweep, client=client).squeeze()
    assert (results.status.sel(seed=0) == 1).all() and client.run(os.getpid) == workers
    causes = [error.split(":")[0] for error in results.error.sel(seed=1).values.ravel()]
    assert causes == ["TimeoutError"] * 3 + ["Crash"] + ["MemoryError"] * 4
    assert results.seconds.sel(solver="mine").max() < 10


@pytest.mark.slow
def test_changed_code_is_refused_unless_it_never_worked_or_has_a_new_name(client):
    def submit(text, options=""):
        return distoi.submit(mine(options, text, method=["mine", "am"]), client=client)

    first = submit("def solve(data, old=1): raise ValueError", "old = [2, 3]")
    mended = submit(SOLVER, "level = [1, 2]")
    assert (mended.status == 1).all() and (
        mended.seconds.sel(solver="am") == first.seconds.sel(solver="am", old=2)
    ).all()
    Path("solver.py").write_text(SOLVER, "utf-16", newline="\r\n")
    assert distoi.submit("sweep.toml", client=client).seconds.equals(mended.seconds)
    with pytest.raises(distoi.InputError, match=r"solver.py:solve: the code changed \(checksum"):
        submit(SOLVER.replace("seed + ", "2 * seed + "), "level = [1, 2]")
    Path("sweep.toml").write_text(Path("sweep.toml").read_text().replace("mine", "newer"))
    both = distoi.submit("sweep.toml", client=client).sel(seed=1, level=1)
    np.testing.assert_allclose(corner(both.sel({"method": ["mine", "newer"]})), [6, 7], 1e-6)


WITH_HELPERS = """\
import multiprocessing, os, signal
from concurrent.futures import ProcessPoolExecutor
import numba, numpy as np
from kit.parts import GAIN

@numba.njit(cache=True)
def twice(x):
    return 2 * x

def in_pool(x):
    import helper
    return helper.LEVEL * x

def solve(data, *, seed, folder):
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork" if seed else "spawn"))
    image = np.ones(data.shape)
    image[0, 0] = twice(pool.submit(in_pool, GAIN).result())
    open(f"{folder}/pid", "w").write(str(pool.submit(os.getpid).result()))
    return os.kill(os.getpid(), signal.SIGKILL) if seed else image
"""


@pytest.mark.slow
def test_files_beside_it_travel_and_count_as_its_code_and_its_pools_end_with_it(client):
    Path("kit").mkdir()
    for name, text in (("helper.py", "LEVEL = 3"), ("kit/__init__.py", ""), ("kit/parts.py", "GAIN = 5")):
        Path(name).write_text(text)
    sweep = mine(f"folder = '{Path.cwd()}'\ntrials_per_task = 2", WITH_HELPERS)
    results = distoi.submit(sweep, client=client)
    assert corner(results)[0] == pytest.approx(30) and "signal 9" in results.error.values.flat[1]
    pid = int(Path("pid").read_text())
    wait_for(lambda: not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE, 10)
    assert "kit" not in sys.modules
    Path("helper.py").write_text("LEVEL = 4")
    with pytest.raises(distoi.InputError, match="the code changed"):
        distoi.submit(sweep, client=client)


@pytest.mark.slow
def test_only_submit_runs_the_file(client, capsys):
    text = f"open({str(Path('ran').resolve())!r}, 'w').close()\n{SOLVER}"
    distoi.submit(mine("fault = 'raise'", text), client=client)
    Path("ran").unlink()
    code = (
        "import sys; from distoi.cli import app; [app(words.split(), standalone_mode=False) for words in sys.argv[1:]]"
    )
    commands = [f"{name} results/sweep.zarr {flags}" for name, flags in (("status", ""), ("report", ""))]
    commands += [f"export results/sweep.zarr --output all.{ending}" for ending in ("csv", "nc", "fits")]
    done = subprocess.run([sys.executable, "-c", code, *commands], capture_output=True, text=True, check=True)
    assert 'File "solver.py", line 6, in broken' in done.stdout and not Path("ran").exists()


def test_a_function_from_python_and_one_from_a_module(client):
    offset = np.float64(4)

    def solve(data, **options):
        return distoi.Result(np.eye(6) + offset * options["scale"], details={"error": "ignored", "residual": 3})

    tables = "[method.live]\nscale = [1, 2]\n[method.installed]\nuse = 'scripted:flat'"
    sweep = write_sweep(tables, method=["live", "installed"], seed=1)
    results = distoi.submit(sweep, client=client, methods={"live": solve})
    np.testing.assert_allclose(corner(results), [[5 / 4, 9 / 8], [1, 1]], 1e-6)
    assert (results.residual.sel(solver="live") == 3).all()
    offset += 1
    with pytest.raises(distoi.InputError, match="the code changed"):
        distoi.submit(sweep, client=client, methods={"live": solve})


@pytest.mark.slow
def test_on_workers_that_cannot_see_the_file_it_is_resumed_and_extended(tmp_path):
    slow = f"os.path.exists({str(tmp_path / 'slow')!r})"
    blind = f"import os\nassert os.getcwd() == {str(tmp_path)!r} or not os.path.exists(__file__) or not {slow}\n"
    text = blind + SOLVER.replace('open(os.devnull, "w")', f'open({str(tmp_path / "pid")!r}, "w")')
    text = text.replace("and time.sleep(600)", f"and [time.sleep(600 * {slow}), image][1]")
    sweep = mine("fault = 'sleep'\ntrials_per_task = 1", text, seed=4)
    Path("slow").touch()
    with Cluster() as cluster, Client(cluster.address, set_as_default=False) as client:
        submitter = start_submit(sweep, "--scheduler", cluster.address)
        wait_for(Path("results").exists)
        Path("solver.py").unlink()
        for _ in range(2):
            cluster.add_worker()
        wait_for(lambda: Path("results/sweep.zarr/status/0.0.0.0").exists() and Path("pid").exists())
        submitter.send_signal(signal.SIGINT)
        assert submitter.wait(60) == 1
        wait_for(lambda: not psutil.pid_exists(int(Path("pid").read_text())))
        before = distoi.open_results("results/sweep.zarr").squeeze()
        assert 0 < (before.status == 1).sum() < 4

        Path("slow").unlink()
        after = distoi.submit(mine("fault = 'sleep'\nlevel = [1, 2]", text, seed=5), client=client).squeeze()
    np.testing.assert_allclose(corner(after), (np.arange(5)[:, None] + 5) / [1, 2], 1e-6)
    kept = before.seconds.where(before.status == 1, drop=True)
    assert (after.seconds.sel(level=1, seed=kept.seed) == kept).all()
