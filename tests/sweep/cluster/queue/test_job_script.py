"""The [cluster] table, and the script that follows from it."""

import signal
import sys
from pathlib import Path

import dask
import dask_jobqueue  # noqa: F401  # loads its default configuration
import pytest
from common import call, write_sweep

from distoi.sweep.cluster.queue.job_script import job_script, start_scheduler
from distoi.sweep.design.cluster_table import QueueOptions


def script(kind, **options):
    return job_script(QueueOptions(type=kind, **options), "tcp://127.0.0.1:1", "job0", [])


@pytest.mark.parametrize(("kind", "directive"), [("slurm", "#SBATCH -p short"), ("pbs", "#PBS -q short")])
def test_job_scripts(kind, directive):
    text = script(kind, cores=4, memory="8GB", queue="short", python="/my python; rm x")
    for words in (directive, "'/my python; rm x' -m", "tcp://127.0.0.1:", "--nworkers 4", "NUMBA_NUM_THREADS=1"):
        assert words in text
    assert f'-o "{Path.cwd()}/results/logs/' in text


@pytest.mark.parametrize(
    ("given", "echo", "slurm", "pbs"),
    [
        ('"90"', "1 h 30 min", "01:30:00", "01:30:00"),
        ("90", "1 h 30 min", "01:30:00", "01:30:00"),
        ('"02:30"', "2 min 30 s", "00:02:30", "00:02:30"),
        ("02:30:00", "2 h 30 min", "02:30:00", "02:30:00"),
        ('"48:00:00"', "48 h 0 min", "2-00:00:00", "48:00:00"),
        ('"1-12"', "36 h 0 min", "1-12:00:00", "36:00:00"),
        ('"1-02:30"', "26 h 30 min", "1-02:30:00", "26:30:00"),
    ],
)
def test_a_wall_time_is_read_one_way_and_written_in_each_queues_form(capsys, given, echo, slurm, pbs):
    for kind, line in (("slurm", f"#SBATCH -t {slurm}"), ("pbs", f"#PBS -l walltime={pbs}")):
        sweep = write_sweep(f"[cluster]\ntype = '{kind}'\nwalltime = {given}")
        assert f"a wall time of {echo}\n" in call(capsys, "submit", sweep, "--dry-run")[1]
        lines = script(kind, walltime=given.strip('"')).splitlines()
        assert [one for one in lines if one.startswith(("#SBATCH -t", "#PBS -l walltime"))] == [line]


def test_directives_can_be_left_out():
    assert "--mem=" in script("slurm")
    text = script("slurm", skip_directives=["--mem", "-t"], directives=["--mem-per-cpu=2G"])
    assert "--mem=" not in script("slurm", skip_directives=["--mem"]) + script("slurm", directives=["--mem-per-cpu=1G"])
    assert "--mem=" not in text and "#SBATCH -t" not in text
    assert "--mem-per-cpu=2G" in text and "--cpus-per-task" in text and "--memory-limit 3.73GiB" in text


def test_the_sites_configuration_holds_and_the_table_adds_to_it():
    site = {
        "job-extra-directives": ["--qos=normal"],
        "job-directives-skip": ["--mem"],
        "job-script-prologue": ["module load site"],
        "worker-extra-args": ["--worker-port", "9000:9100", "--lifetime", "55m", "--lifetime-stagger=4m"],
        "scheduler-options": {"idle_timeout": "1h", "host": "0.0.0.0"},
        "interface": "ib0",
    }
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        plain, added = script("slurm"), script("slurm", directives=["--exclusive"], prologue=["module load mine"])
        with start_scheduler(QueueOptions(type="slurm"), "127.0.0.1:0") as cluster:
            assert cluster.scheduler.idle_timeout == 3600 and cluster.scheduler.listen_address.startswith("tcp://127.")
    for words in ("#SBATCH --qos=normal", "module load site", "--worker-port 9000:9100"):
        assert words in plain and words in added
    assert "--mem=" not in plain and "ib0" not in plain
    assert added.index("--qos") < added.index("#SBATCH -t") < added.index("--exclusive")
    assert "lifetime" not in plain and "module load site\nmodule load mine" in added


@pytest.mark.parametrize(
    "line",
    ['queue = "a; rm x"', 'account = "a\\nrm x"', 'directives = ["-q a\\nrm x"]', 'memory = "4"', 'walltime = "2h"'],
)
def test_text_that_would_become_a_command_is_refused(capsys, line):
    status, _, error = call(capsys, "submit", write_sweep(f"[cluster]\ntype = 'slurm'\n{line}"), "--dry-run")
    assert status == 2 and line.split()[0] in error
    assert not Path("results").exists()


def test_loading_dask_jobqueue_leaves_ctrl_c_alone(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("dask_jobqueue")]:
        monkeypatch.delitem(sys.modules, name)
    handler = signal.getsignal(signal.SIGINT)
    assert "#SBATCH" in script("slurm") and signal.getsignal(signal.SIGINT) is handler
