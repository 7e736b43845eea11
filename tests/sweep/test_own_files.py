"""Whatever of the user's own a method imports or reads belongs to its identity, and can travel with it."""

import bdb
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import h5py
import numpy as np
import pytest
from common import COMMAND, call, wait_for, write_sweep
from distributed import Client
from processes import ENVIRONMENT, Cluster

import distoi
from distoi.methods.own.installed import is_own
from distoi.methods.own.used_files import UsedFile
from distoi.methods.own.watch import Usage
from distoi.sweep.store.history import History

SOLVER = """\
import importlib, os, subprocess, sys
from pathlib import Path
import numpy as np
sys.path.append({elsewhere!r})
HERE = Path({here!r})

def solve(data, *, seed):
    import h5py, pygments
    from kit.parts import GAIN
    from bare import tools
    numbers = [GAIN, tools.LEVEL, importlib.import_module("late" + "comer").LEVEL, np.loadtxt(HERE / "weights.txt")]
    with h5py.File(HERE / "table.dat") as table:
        numbers.append(table["x"][()])
    numbers.append(float(subprocess.check_output(["cat", HERE / "unseen.txt"])))
    with open(HERE / "log.txt", "a") as log:
        log.write("ran")
    open(HERE / "log.txt").read()
    os.system(f"echo {{seed}} > {{HERE}}/made{{os.getpid()}}.txt")
    open(HERE / f"made{{os.getpid()}}.txt").read()
    image = np.ones(data.shape)
    image[0, 0] = np.prod(numbers)
    return image
"""
TEXTS = {
    "../elsewhere/kit/__init__.py": "",
    "../elsewhere/kit/parts.py": "GAIN = 2",
    "bare/tools.py": "LEVEL = 2",
    "latecomer.py": "LEVEL = 2",
    "weights.txt": "2",
    "unseen.txt": "2",
}


def write(texts):
    for name, text in texts.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def write_table(value):
    with h5py.File("table.dat", "w") as table:
        table["x"] = value


def corner(results):
    return (results.reconstruction[..., 0, 0] / results.reconstruction[..., 0, 1]).round(3)


@pytest.fixture
def project(monkeypatch):
    Path("project").mkdir()
    monkeypatch.chdir("project")
    monkeypatch.setattr(sys, "path", list(sys.path))
    write(TEXTS | {"solver.py": SOLVER.format(elsewhere=os.path.abspath("../elsewhere"), here=os.getcwd())})
    write_table(2)
    yield write_sweep("[method.mine]\nuse = 'solver.py:solve'", method="mine", seed=4, size=4)
    for name in ("kit", "kit.parts", "latecomer"):
        sys.modules.pop(name, None)


@pytest.mark.slow
def test_each_edit_is_refused_by_name_until_the_method_is_redone(client, capsys, project):
    results = distoi.submit(project, client=client)
    assert (corner(results) == 64).all()
    assert sorted(json.loads(results.own_files)["mine"]) == [
        "bare/tools.py", "import:kit/__init__.py", "import:kit/parts.py", "latecomer.py",
        "table.dat", "unseen.txt", "weights.txt",
    ]  # fmt: skip
    assert call(capsys, "submit", project, "--dry-run")[0] == 0
    for name, text in TEXTS.items():
        write({name: text.replace("2", "3.0") or "# a remark"})
        status, _, error = call(capsys, "submit", project, "--dry-run")
        assert status == 2 and f"{os.path.abspath(name)}: the method uses this" in error and "--redo mine" in error
    write_table(3)
    assert "table.dat: the method uses this" in call(capsys, "submit", project, "--dry-run")[2]
    assert (corner(distoi.submit(project, client=client, redo="mine")) == 729).all()
    Path("weights.txt").unlink()
    assert "weights.txt, which cannot be checked here" in call(capsys, "submit", project, "--dry-run")[1]


def test_stores_made_with_other_data_do_not_merge_and_a_library_draws_a_note(client, capsys, project):
    results = distoi.submit(project, client=client, output="a.zarr")
    write({"weights.txt": "5"})
    distoi.submit(project, client=client, output="b.zarr")
    assert "weights.txt: the method uses this" in call(capsys, "merge", "a.zarr", "b.zarr", "--output", "c.zarr")[2]

    version = json.loads(results.runs)[0]["versions"]["Pygments"]
    attributes = json.loads(Path("b.zarr/.zattrs").read_text())
    attributes["runs"] = attributes["runs"].replace(f'"Pygments": "{version}"', '"Pygments": "0.1"')
    Path("b.zarr/.zattrs").write_text(json.dumps(attributes))
    status, out, _ = call(capsys, "submit", project, "--output", "b.zarr", "--dry-run")
    assert status == 0 and f"different versions: Pygments 0.1 and {version}" in out


def test_an_edit_during_a_run_fails_the_trials_that_saw_it(client):
    write({"weights.txt": "2"})
    weights = os.path.abspath("weights.txt")

    def solve(data, *, seed):
        if seed == 2:  # as an editor would, unseen by Python
            os.posix_spawn("/bin/sh", ["sh", "-c", f"echo 3 > {weights}"], {}) and os.wait()
        return np.eye(4) + np.loadtxt(weights)

    sweep = write_sweep(method="mine", seed=4, size=4, trials_per_task=4)
    results = distoi.submit(sweep, client=client, methods={"mine": solve}).squeeze()
    assert results.status.values.tolist() == [1, 1, 2, 2] and f"Changed: {weights}" in results.error.values[3]


UNSEEN = """\
import multiprocessing, os, sqlite3
import numpy as np
TABLES = [("in_a_list.npy",)]

def train():
    np.save("never_reached.npy", 1)

def solve(data, *, seed, model=TABLES):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        level = pool.apply(np.loadtxt, [{here!r} + "/in_a_fork.txt"])
    with sqlite3.connect({here!r} + "/log.db") as log:
        log.execute(f"create table t{{seed}} (x)" if seed else "select 1")
    if seed == 2:
        os.posix_spawn("/bin/sh", ["sh", "-c", "echo 3 > {here}/in_a_list.npy"], {{}}) and os.wait()
    return np.eye(4) + level
"""


def test_files_that_python_does_not_see_opened_count_if_the_method_can_reach_them(client):
    write(dict.fromkeys(["in_a_list.npy", "never_reached.npy", "in_a_fork.txt"], "2") | {"log.db": ""})
    write({"solver.py": UNSEEN.format(here=os.getcwd())})
    sweep = write_sweep("[method.mine]\nuse = 'solver.py:solve'", method="mine", seed=4, size=4, trials_per_task=4)
    results = distoi.submit(sweep, client=client).squeeze()
    is_input = {name: bool(file["checksum"]) for name, file in json.loads(results.own_files)["mine"].items()}
    assert is_input == {"in_a_fork.txt": True, "in_a_list.npy": True, "log.db": False}
    assert results.status.values.tolist() == [1, 1, 2, 2] and "in_a_list.npy is not as" in results.error.values[3]


@pytest.mark.parametrize("order", [1, -1])
def test_a_cache_that_one_worker_writes_and_another_reads_is_no_input(order):
    history, read = History(), lambda checksum: Usage(read={"cache": UsedFile(checksum, "/cache")})
    usages = [*[Usage(written=frozenset({"cache"})), read("a")][::order], read("b")]
    assert [history.admit("mine", usage) for usage in usages] == [""] * 3
    assert history.own_files["mine"]["cache"].is_output
    assert [history.admit("other", read(checksum)) for checksum in "ab"] == ["", "/cache"]


SCRIPT = """
import sys, numpy as np, distoi
from pathlib import Path
sys.path.insert(0, {elsewhere!r})
from kit import parts

def solve(data):
    import latecomer
    from bare import tools
    return np.eye(4) + parts.GAIN * latecomer.LEVEL * tools.LEVEL * np.loadtxt(Path(__file__).with_name("weights.txt"))

def submit():
    try:
        print(distoi.submit("live.toml", workers=1, methods={{"mine": solve}}, quiet=True).status.sum().item())
    except distoi.InputError as error:
        print(str(error).splitlines()[1])

submit()
stored = distoi.open_results("results/live.zarr").reconstruction.squeeze()
print(np.array_equal(distoi.replay("results/live.zarr").image.astype("f4"), stored))
for name in sys.argv[1:]:
    text = Path(name).read_text()
    Path(name).write_text(text + "0")
    submit()
    Path(name).write_text(text)
submit()
"""


@pytest.mark.slow
def test_the_edits_are_noticed_from_a_script(project):
    write({"script.py": SCRIPT.format(elsewhere=os.path.abspath("../elsewhere"))})
    write_sweep(name="live.toml", method="mine", seed=1, size=4)
    edited = ["../elsewhere/kit/parts.py", "latecomer.py", "bare/tools.py", "weights.txt"]
    run = subprocess.run([sys.executable, "script.py", *edited], capture_output=True, text=True, env=ENVIRONMENT)
    refusals = [f"  [method.mine] {os.path.abspath(name)}: the method uses this, and it changed" for name in edited]
    assert run.stdout.splitlines() == ["1.0", "True", *refusals, "1.0"], run.stderr


TRAVELLER = """\
from pathlib import Path
import numpy as np
import helper
from bare.inner import tools
AT_IMPORT = np.load("data/big.npy")[0]

def solve(data):
    beside = np.loadtxt(Path(__file__).with_name("beside.txt"))
    return np.eye(4) + AT_IMPORT * beside * helper.read() * tools.LEVEL
"""


@pytest.mark.slow
def test_files_and_bare_folders_reach_a_late_worker_that_shares_no_disk():
    helper = "import numpy as np\ndef read(): return np.loadtxt(__file__.replace('helper.py', 'beside.txt'))"
    plain = "import numpy as np\nfrom bare.inner import tools\ndef solve(data): return np.eye(4) + tools.LEVEL"
    code = {"solver.py": TRAVELLER, "helper.py": helper, "plain.py": plain, "bare/inner/tools.py": "LEVEL = 2"}
    write({f"home/code/{name}": text for name, text in (code | {"beside.txt": "2"}).items()} | {"home/data/.x": ""})
    np.save("home/data/big.npy", np.full(500_000, 2.0))
    tables = "[method.mine]\nuse = 'code/solver.py:solve'\nfiles = ['data', 'code/beside.txt']\n"
    tables += "[method.plain]\nuse = 'code/plain.py:solve'\n"
    tables += "[method.unlisted]\nuse = 'code/unlisted.py:solve'"
    write({"home/code/unlisted.py": "def solve(data): open(__file__.replace('unlisted.py', 'beside.txt'))"})
    sweep = write_sweep(tables, "home/sweep.toml", method=["mine", "plain", "unlisted"], seed=1, size=4)
    submit = [*COMMAND, "submit", sweep, "--scheduler"]
    with Cluster() as cluster, Client(cluster.address, set_as_default=False) as own:
        submitter = subprocess.Popen([*submit, cluster.address], stdout=subprocess.DEVNULL)
        wait_for(Path("results").exists)
        Path("home").rename("away")
        cluster.add_worker()
        assert submitter.wait(120) == 1
        assert list(own.get_metadata("distoi-parcels").values()) == [None]
    results = distoi.open_results("results/sweep.zarr").squeeze()
    np.testing.assert_allclose(corner(results)[:2], [17 / 16, 3 / 2], 1e-3)
    assert "beside.txt" in results.error.values[2] and "list it under `files`" in results.error.values[2]

    moved = distoi.replay("results/sweep.zarr", method="mine", sweep="away/sweep.toml")
    np.testing.assert_array_equal(moved.image.astype("f4"), results.reconstruction[0])
    write({"away/data/more.txt": ""})
    with pytest.raises(distoi.InputError, match="away/data: the method uses this"):
        distoi.submit("away/sweep.toml")


@pytest.mark.parametrize(
    ("line", "message"), [("files = ['absent.npy']", "absent.npy, which does not exist"), ("files = 3", "list files")]
)
def test_bad_files_are_refused_unless_the_function_has_such_an_option(capsys, line, message):
    sweep = write_sweep(f"[method.mine]\nuse = 'solver.py:solve'\n{line}", method="mine")
    write({"solver.py": "def solve(data): pass"})
    status, _, error = call(capsys, "submit", sweep, "--dry-run")
    assert status == 2 and "sweep.toml: [method.mine]" in error and message in error
    for text in ("def solve(data, files=1): pass", "def solve(data, **options): options['files']"):
        write({"solver.py": text})
        assert call(capsys, "submit", sweep, "--dry-run")[0] == 0


def test_a_global_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(distoi.InputError, match="cannot be sent to the workers"):
        distoi.submit(write_sweep(method="mine"), methods={"mine": lambda data: lock})


def test_libraries_and_their_caches_are_not_the_users_own(tmp_path):
    theirs = [np.__file__, os.__file__, distoi.__file__, "/proc/cpuinfo", Path.home() / ".cache/matplotlib/fonts.json"]
    assert not any(is_own(Path(path), tmp_path) for path in [*theirs, tmp_path / "__pycache__/a.nbi"])
    assert is_own(tmp_path / "lib/a.py", tmp_path) and is_own(Path("/data/a.npy"), tmp_path)
    assert is_own(Path.home() / ".hidden/project/a.npy", Path.home() / ".hidden/project")


def test_a_replay_stops_in_the_users_own_files_and_says_what_changed(client, project):
    stored = distoi.submit(project, client=client).sel(seed=2).reconstruction.squeeze()
    stops = []

    class Debugger(bdb.Bdb):
        def user_line(self, frame):
            stops.extend([Path(frame.f_code.co_filename)] * self.break_here(frame))
            self.set_continue()

    debugger, files = Debugger(), [Path("solver.py").absolute(), Path("bare/tools.py").absolute()]
    for file, line in zip(files, (8, 1), strict=True):
        debugger.set_break(str(file), line)
    try:
        result = debugger.runcall(distoi.replay, "results/sweep.zarr", seed=2)
    finally:
        debugger.clear_all_breaks()
    assert stops == files and np.array_equal(result.image.astype("f4"), stored)
    write({"weights.txt": "oops"})
    with pytest.raises(ValueError, match="oops"), pytest.warns(distoi.InputWarning, match="weights.txt changed"):
        distoi.replay("results/sweep.zarr", seed=2)
