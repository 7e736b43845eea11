"""Sweeps as queue jobs. tests/manual/slurm.sh runs these on a real SLURM, and otherwise a stand-in serves."""

import json
import os
import shlex
import signal
import subprocess
import time
from pathlib import Path

import pytest
import stand_in_queue
from common import call, wait_for, write_sweep
from processes import ENVIRONMENT, start_submit

import distoi

IS_REAL = bool(os.environ.get("DISTOI_REAL_SLURM"))
STORE = "results/sweep.zarr"
pytestmark = pytest.mark.slow
both_kinds = pytest.mark.parametrize("queue", ["slurm"] if IS_REAL else ["slurm", "pbs"], indirect=True)


class Queue:
    def __init__(self, kind, folder):
        self.kind, self._folder, self._earlier = kind, folder, set()
        path = os.environ["PATH"] if IS_REAL else f"{stand_in_queue.install(folder)}{os.pathsep}{os.environ['PATH']}"
        self._path, self._wrappers = path, folder.with_name("wrappers")
        self._environment = ENVIRONMENT | {"PATH": f"{self._wrappers}{os.pathsep}{path}"}
        self._earlier = set(self.states())
        self.submitter = None

    def states(self):
        if not IS_REAL:
            return stand_in_queue.states(self._folder)
        lines = subprocess.check_output(["squeue", "-h", "-t", "all", "-o", "%i %T"], text=True).splitlines()
        return {job: state for job, state in map(str.split, lines) if job not in self._earlier}

    def live(self):
        return [job for job, state in self.states().items() if state in stand_in_queue.LIVE]

    def cancel(self, *jobs):
        subprocess.run(["scancel", *jobs], env=self._environment, check=True)

    def hold(self, held):
        if IS_REAL:
            subprocess.run(
                ["scontrol", "update", "PartitionName=check", f"State={'DOWN' if held else 'UP'}"], check=True
            )
        else:
            (Path.touch if held else Path.unlink)(self._folder / "hold")

    def time_jobs_from_their_first_trial(self):
        Path("journal").touch()
        if not IS_REAL:
            (self._folder / "starter").symlink_to(Path("journal").resolve())

    def wrap_submission(self, body):
        stand_in_queue.wrap("sbatch" if self.kind == "slurm" else "qsub", body, self._wrappers, self._path)

    def wall_time(self, job):
        if IS_REAL:
            return subprocess.check_output(["squeue", "-h", "-j", job, "-o", "%l"], text=True).strip()
        return stand_in_queue.record(self._folder, job)["wall"]

    def submit(self, tables="", cluster=None, variables=None, **settings):
        prologue = [f"export PYTHONPATH={shlex.quote(ENVIRONMENT['PYTHONPATH'])}"]
        keys = {"type": self.kind, "cores": 2, "memory": "3GB", "max_jobs": 1, "prologue": prologue} | (cluster or {})
        lines = "\n".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())
        settings = {"method": ["scripted"], "journal": str(Path("journal").resolve())} | settings
        sweep = write_sweep(f"{tables}\n[cluster]\n{lines}", **settings)
        self.submitter = start_submit(sweep, "--dashboard", "127.0.0.1:0", env=self._environment | (variables or {}))

    def finish(self):
        """The submitter's exit status and output, once no job is left behind."""
        output = self.submitter.communicate(timeout=600)[0]
        print(output, self.states())
        assert "Traceback" not in output
        wait_for(lambda: not self.live(), 5)
        return self.submitter.returncode, output


@pytest.fixture
def queue(request, tmp_path, monkeypatch):
    (tmp_path / "a folder").mkdir()
    monkeypatch.chdir("a folder")
    made = Queue(getattr(request, "param", "slurm"), tmp_path / "queue")
    yield made
    if made.submitter:
        made.submitter.kill()
    if made.live():
        made.cancel(*made.live())
    if IS_REAL:
        made.hold(False)


def starts(level):
    path = Path("journal")
    lines = [line.split() for line in path.read_text().splitlines()] if path.exists() else []
    return [seed for event, _, seed, its_level, _ in lines if (event, its_level) == ("start", str(level))]


def test_generations_of_jobs_carry_a_sweep_and_a_trial_past_the_wall_time_is_told(queue):
    wall, longest_life = (60, 90) if IS_REAL else (15, 18)  # SLURM looks at the clock twice a minute
    queue.time_jobs_from_their_first_trial()
    endless = "[method.endless]\nuse = 'scripted'\nlevel = 1\npause = 999\nseed = 1\ntrials_per_task = 1"
    cluster = {"walltime": f"{wall // 60}:{wall % 60:02}", "tls": True}
    queue.submit(endless, cluster, method=["scripted", "endless"], seed=3 * longest_life, pause=1, trials_per_task=2)
    status, output = queue.finish()
    assert status == 1 and f"a wall time of {'1 min 0' if IS_REAL else wall} s" in output
    results = distoi.open_results(STORE).squeeze()
    assert (results.status.sel({"method": "scripted"}) == 1).all()
    assert results.error.sel({"method": "endless", "seed": 0}).item().startswith("WallTime: it ran for")
    assert len(queue.states()) >= 3 and list(queue.states().values()).count("TIMEOUT") >= 2
    assert not list(Path("results/logs").glob(".*"))  # the keys are gone


@pytest.mark.parametrize("queue", ["slurm" if IS_REAL else "pbs"], indirect=True)
def test_scaling_down_spares_the_job_of_a_long_trial(queue):
    long = "[method.long]\nuse = 'scripted'\nlevel = 1\npause = 30\nseed = 1"
    queue.submit(long, {"max_jobs": 2}, method=["scripted", "long"], seed=12, pause=1)
    wait_for(lambda: list(queue.states().values()).count("RUNNING") == 2)
    wait_for(lambda: len(queue.live()) == 1)
    assert distoi.open_results(STORE).status.sel({"method": "long"}).isnull().all()
    assert queue.finish()[0] == 0
    assert starts(1) == ["0"] and len(queue.states()) == 2


@both_kinds
def test_queued_jobs_are_shown_and_a_bad_prologue_ends_with_its_log(queue, capsys):
    queue.hold(True)
    queue.submit(cluster={"prologue": ["source no-such-site-file.sh || exit 1"]})
    wait_for(lambda: "1 job queued" in call(capsys, "status", STORE)[1])
    queue.hold(False)
    status, output = queue.finish()
    assert status == 1 and "3 jobs in a row ended" in output and len(queue.states()) == 3
    for text in (output, call(capsys, "status", STORE)[1]):
        assert "no-such-site-file.sh: No such file" in text


def test_cancelled_jobs_do_not_count_against_a_trial_but_its_own_crashes_do(queue):
    killer = "[method.killer]\nuse = 'scripted'\nlevel = 1\nfault = 'die'\nbad_seed = 0\npause = 0"
    queue.submit(killer, method=["scripted", "killer"], seed=1, pause=5)
    for count in (1, 2, 3):
        wait_for(lambda count=count: len(starts(0)) == count)
        wait_for(lambda: len(starts(1)) >= 1)
        queue.cancel(*queue.live())
    assert queue.finish()[0] == 1
    assert [error[:12] for error in distoi.open_results(STORE).error.values.ravel()] == ["", "KilledWorker"]


@both_kinds
def test_a_job_that_the_queue_refuses_is_bad_input(queue):
    queue.submit(cluster={"queue": "nonesuch"})
    status, output = queue.finish()
    assert status == 2 and "the queue refused the job" in output and "nonesuch" in output


@both_kinds
def test_a_wrapper_the_shells_variables_and_two_sigterms_leave_no_job(queue):
    queue.hold(True)
    queue.wrap_submission("echo 'Hours left:'; echo 5000; real | sed -E 's/^[0-9]+$/Submitted batch job &/'")
    variables = {"SBATCH_TIMELIMIT": "05:00:00", "SBATCH_WAIT": "1", "PBS_DPREFIX": "#OTHER"}
    queue.submit(cluster={"walltime": "12:00:00", "tls": True, "min_jobs": 2, "max_jobs": 2}, variables=variables)
    wait_for(lambda: len(queue.live()) == 2)
    assert [queue.wall_time(job) for job in queue.live()] == ["12:00:00"] * 2
    for _ in range(2):
        queue.submitter.terminate()
        time.sleep(0.03)
    status, output = queue.finish()
    assert status != 0 and f"{'SBATCH_TIMELIMIT' if queue.kind == 'slurm' else 'PBS_DPREFIX'} is ignored" in output
    assert "distoi: the queue" not in output and not list(Path("results/logs").glob(".*"))


@pytest.mark.parametrize("numbers", [[signal.SIGKILL], [signal.SIGINT] * 2], ids=["killed", "interrupted twice"])
def test_a_submitter_that_ends_in_the_middle_of_sbatch_leaves_no_job(queue, numbers):
    queue.hold(True)
    queue.wrap_submission("touch begun; sleep 2; real > /dev/null")
    queue.submit(cluster={"tls": True, "directives": ["--job-name=mine"]})
    wait_for(Path("begun").exists)
    for number in numbers:
        queue.submitter.send_signal(number)
        time.sleep(0.2)
    assert queue.finish()[0] != 0
    assert list(queue.states().values()) == ["CANCELLED"] and not list(Path("results/logs").glob(".*"))


@pytest.mark.skipif(IS_REAL, reason="a real job is not one process group")
def test_a_trial_that_ends_whole_jobs_is_left_over_and_its_neighbour_is_not(queue):
    killer = "[method.killer]\nuse = 'scripted'\nlevel = 1\nfault = 'end_job'\nbad_seed = 0\npause = 0"
    queue.submit(killer, method=["scripted", "killer"], seed=1, pause=3)
    status, output = queue.finish()
    assert status == 1 and "1 trial could not be finished, such as killer-" in output
    assert distoi.open_results(STORE).status.fillna(0).values.ravel().tolist() == [1, 0]
