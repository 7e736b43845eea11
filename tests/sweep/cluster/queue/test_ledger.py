"""No job is left in the queue, and none is cancelled that is not the run's, whatever the commands answer."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import stand_in_queue
from common import wait_for

from distoi.sweep.cluster.queue import ledger as ledger_module
from distoi.sweep.cluster.queue import shell
from distoi.sweep.cluster.queue.commands import QUEUES, Phase, Slurm
from distoi.sweep.cluster.queue.keeper import Keeper
from distoi.sweep.cluster.queue.ledger import Ledger, new_job_name
from distoi.sweep.cluster.queue.shell import QueueError

both_kinds = pytest.mark.parametrize("site", ["slurm", "pbs"], indirect=True)


class Site:
    """A stand-in queue that starts no job, and already holds job 101 of another run."""

    def __init__(self, kind, root):
        self.folder, self.private, self.wrappers = root / "queue", root / "private", root / "wrappers"
        self.path = f"{stand_in_queue.install(self.folder)}{os.pathsep}{os.environ['PATH']}"
        (self.folder / "hold").touch()
        self.private.mkdir()
        self.queue, self.name = QUEUES[kind](), new_job_name()
        self.ledger = Ledger(self.queue, self.private)
        (root / "other.sh").write_text(self.script(new_job_name()))
        stand_in_queue.submit(self.folder, self.queue.submit_command, str(root / "other.sh"))

    def script(self, name):
        return f"#!/bin/sh\n{self.queue.directive} {'-J' if isinstance(self.queue, Slurm) else '-N'} {name}\n"

    def wrap(self, role, body):
        stand_in_queue.wrap(getattr(self.queue, f"{role}_command"), body, self.wrappers, self.path)

    def submit(self, through=None):
        (through or self.ledger).submit(self.name, self.script(self.name))

    def left(self):
        return sorted(job for job in stand_in_queue.states(self.folder) if not (self.folder / job / "cancel").exists())


@pytest.fixture
def site(request, tmp_path, monkeypatch):
    made = Site(getattr(request, "param", "slurm"), tmp_path)
    monkeypatch.setenv("PATH", f"{made.wrappers}{os.pathsep}{made.path}")
    monkeypatch.setattr(ledger_module, "_SEARCH_PAUSES", (0, 0))
    monkeypatch.setattr(ledger_module, "_CLOSING_PAUSES", (0, 0))
    yield made
    for job in made.left():
        (made.folder / job / "cancel").touch()


@both_kinds
@pytest.mark.parametrize(
    "wrapper",
    ["echo 101; real", "echo 'Your last job:'; echo 101; real > /dev/null", "real > /dev/null; exit 1", "real; real"],
)
def test_an_unclear_answer_is_settled_by_the_jobs_name(site, wrapper, capsys):
    site.wrap("submit", wrapper)
    site.submit()
    assert len(site.name) <= 15 and site.ledger.id_of(site.name)[:3] in ("102", "103")
    assert site.ledger.states([site.name])[site.name].phase is Phase.QUEUED
    site.ledger.close()
    assert site.left() == ["101"] and not site.private.exists() and capsys.readouterr().err == ""


@both_kinds
def test_a_renamed_job_is_known_by_its_script(site):
    site.wrap("submit", "real > /dev/null")
    site.ledger.submit(site.name, site.script("mine"))
    site.ledger.close()
    assert site.left() == ["101"] and len(stand_in_queue.states(site.folder)) == 2


def test_a_job_is_taken_on_after_its_command_ran_out_of_time(site, monkeypatch):
    monkeypatch.setattr(shell, "_COMMAND_SECONDS", 1.5)
    site.wrap("submit", "real > /dev/null; sleep 60")
    site.submit()
    assert site.ledger.id_of(site.name) == "102"


@both_kinds
def test_an_accepted_job_may_be_listed_late(site):
    site.wrap("submit", "echo 101; real")
    site.wrap("list", "true")
    site.submit()
    assert site.ledger.states([site.name]) == {}
    site.wrap("list", "real")
    assert list(site.ledger.states([site.name])) == [site.name]


@both_kinds
def test_a_job_that_turns_up_after_a_failure_goes_with_the_next_cancellation(site):
    site.wrap("submit", "real > /dev/null; echo Socket timed out >&2; exit 1")
    site.wrap("list", "true")
    with pytest.raises(QueueError, match="Socket timed out"):
        site.submit()
    site.wrap("list", "real")
    site.ledger.cancel([])
    assert site.left() == ["101"] and len(stand_in_queue.states(site.folder)) == 2


@both_kinds
@pytest.mark.parametrize(("wrapper", "is_told"), [("echo Thank you", True), ("echo No such queue >&2; exit 1", False)])
def test_the_user_is_told_of_a_job_that_cannot_be_ruled_out(site, capsys, wrapper, is_told):
    site.wrap("submit", wrapper)
    with pytest.raises(QueueError, match=r"Thank you|No such queue"):
        site.submit()
    site.ledger.close()
    said = capsys.readouterr().err
    assert ("1 job may be in the queue" in said and site.name in said) == is_told and site.left() == ["101"]


@both_kinds
@pytest.mark.parametrize(("wrapper", "left"), [("[ -e tried ] && real || ! touch tried", []), ("exit 1", ["102"])])
def test_a_cancellation_is_tried_again_and_then_left_to_the_user(site, capsys, wrapper, left):
    site.wrap("cancel", wrapper)
    site.submit()
    site.ledger.close()
    assert site.left() == ["101", *left] and ("did not cancel jobs 102" in capsys.readouterr().err) == bool(left)


def test_each_job_is_sought_and_cancelled_on_its_own_cluster(site):
    ledger = Ledger(Slurm(["-M east,west"]), site.private)
    site.wrap("cancel", 'echo "$@" >> cancelled')
    site.wrap("list", f"[ $1 = --clusters=east,west ] && printf 'CLUSTER: west\\nJOBID|NAME\\n7|{site.name}|x\\n'")
    for name, answer in ((new_job_name(), "7;east"), (site.name, "Thank you")):
        site.wrap("submit", f"echo '{answer}'")
        ledger.submit(name, "")
    ledger.close()
    assert sorted(Path("cancelled").read_text().splitlines()) == ["--clusters=east 7", "--clusters=west 7"]


def test_only_harmful_variables_are_kept_from_the_command(site, monkeypatch):
    for name in ("SBATCH_TIMELIMIT", "SBATCH_ACCOUNT"):
        monkeypatch.setenv(name, "5")
    site.submit(Ledger(Slurm(["-t 1:00:00"]), site.private))
    variables = stand_in_queue.record(site.folder, "102")["variables"]
    assert "SBATCH_ACCOUNT" in variables and "SBATCH_TIMELIMIT" not in variables


@both_kinds
@pytest.mark.parametrize("moment", ["in the command", "with a forked child"])
def test_the_keeper_cancels_for_a_submitter_that_was_killed(site, moment):
    is_early = moment == "in the command"
    site.wrap("submit", "kill -9 $SUBMITTER; sleep 0.2; real" if is_early else "real")
    code = f"""
import os, pathlib, sys
from distoi.sweep.cluster.queue import commands, keeper, ledger
assert "numpy" not in sys.modules and "dask" not in sys.modules
os.environ["SUBMITTER"] = str(os.getpid())
kept = keeper.Keeper(ledger.Ledger(commands.{type(site.queue).__name__}(), pathlib.Path("private")))
kept.submit("distoi_a", "")
os.kill(os.getpid(), 9) if os.fork() else sys.stdin.read()
"""
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE) as submitter:
        assert submitter.wait() == -signal.SIGKILL
        wait_for(lambda: not site.private.exists(), 20)
    assert site.left() == ["101"] and len(stand_in_queue.states(site.folder)) == 2


def keeper_and_its_process(site):
    earlier = set(psutil.Process().children())
    keeper = Keeper(site.ledger)
    (process,) = set(psutil.Process().children()) - earlier
    return keeper, process


def test_the_keeper_outlives_signals_and_its_commands_do_not(site):
    site.wrap("submit", "trap -p INT TERM HUP > ignored; real")
    keeper, process = keeper_and_its_process(site)
    keeper.states([])
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        process.send_signal(number)
    site.submit(keeper)
    assert process.is_running() and Path("ignored").read_text() == ""
    keeper.close()
    assert site.left() == ["101"]


@pytest.mark.parametrize("goes_on", [True, False])
def test_nothing_is_forgotten_with_a_keeper_that_was_killed(site, goes_on):
    keeper, process = keeper_and_its_process(site)
    site.submit(keeper)
    site.wrap("submit", f"real; kill -9 {process.pid}")
    with pytest.raises(QueueError, match="has ended"):
        keeper.submit(new_job_name(), "")
    assert not goes_on or site.name in keeper.states([site.name])
    keeper.close()
    assert site.left() == ["101"] and len(stand_in_queue.states(site.folder)) == 3 and not site.private.exists()
