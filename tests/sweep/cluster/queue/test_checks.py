"""What a dry run says of a [cluster] table."""

import os
import sys
from pathlib import Path

import dask
import pytest
import stand_in_queue
from common import call, write_sweep

import distoi

both_kinds = pytest.mark.parametrize("kind", ["slurm", "pbs"])


@pytest.fixture(autouse=True)
def commands(tmp_path, monkeypatch):
    folder = stand_in_queue.install(tmp_path / "queue")
    monkeypatch.setenv("PATH", str(folder))
    return folder


def dry_run(capsys, kind, line="", *flags):
    return call(capsys, "submit", write_sweep(f"[cluster]\ntype = '{kind}'\n{line}"), "--dry-run", *flags)


def assert_refused(outcome, words):
    status, out, error = outcome
    assert (status, out) == (2, "") and error.startswith("distoi: sweep.toml: [cluster]") and words in error


@both_kinds
@pytest.mark.parametrize("line", ["tls = true\ninterface = 'lo'", "host = '127.0.0.2:0'"])
def test_a_sound_table_gets_no_warning_and_nothing_is_written(capsys, kind, line):
    with dask.config.set({f"jobqueue.{kind}.log-directory": "of-the-site"}):
        status, out, error = dry_run(capsys, kind, line)
    assert (status, error) == (0, "") and "Warning" not in out and sorted(os.listdir()) == ["queue", "sweep.toml"]


@both_kinds
@pytest.mark.parametrize(("module", "package"), [("dask_jobqueue", "dask-jobqueue"), ("cryptography.x509", "crypto")])
def test_a_missing_package_is_refused_unless_the_sweep_runs_here(capsys, monkeypatch, kind, module, package):
    monkeypatch.setitem(sys.modules, module, None)
    assert_refused(dry_run(capsys, kind, "tls = true"), f"pip install {package}")
    assert dry_run(capsys, kind, "tls = true", "--workers", 1)[0] == 0


@pytest.mark.parametrize(
    ("kind", "line", "words"),
    [
        ("slurm", "directives = ['-W']", "`--wait`"),
        ("slurm", "directives = ['--test-only']", "`--test-only`"),
        ("pbs", "directives = ['-W block=true']", "`-W block=true`"),
        ("pbs", "directives = ['-I']", "`-I`"),
        ("pbs", "logs = 'sweep.toml/logs'", "is a file"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(capsys, kind, line, words):
    assert_refused(dry_run(capsys, kind, line), words)


def test_a_folder_that_a_script_cannot_name_is_refused(capsys, monkeypatch):
    Path('a"b').mkdir()
    monkeypatch.chdir('a"b')
    assert_refused(dry_run(capsys, "slurm"), "Set `logs`")


def test_a_site_configuration_that_gives_no_script_is_refused(capsys):
    with dask.config.set({"jobqueue.slurm.job-cpu": "many"}):
        assert_refused(dry_run(capsys, "slurm"), "Correct jobqueue.slurm")


@pytest.mark.parametrize(
    ("kind", "line", "flags", "words"),
    [
        ("slurm", "", [], "`sbatch` was not found"),
        ("pbs", "", [], "`qsub` was not found"),
        ("slurm", "interface = 'nonesuch0'", [], "interface = 'nonesuch0'"),
        ("pbs", "host = '127.0.0.1:port'", [], "host = '127.0.0.1:port'"),
        ("slurm", "", ["--scheduler", "absent.json"], "no such scheduler file"),
    ],
)
def test_what_this_machine_lacks_is_a_warning_and_stops_only_a_run(capsys, monkeypatch, kind, line, flags, words):
    if not line:
        monkeypatch.setenv("PATH", "nowhere")
    status, out, error = dry_run(capsys, kind, line, *flags)
    assert (status, error) == (0, "") and any(one.startswith("Warning") and words in one for one in out.splitlines())
    status, _, error = call(capsys, "submit", "sweep.toml", *flags)
    assert status == 2 and words in error


def test_logs_that_cannot_be_written_and_jobs_that_cannot_be_cancelled_are_warned_of(capsys, monkeypatch, commands):
    Path("closed").mkdir()
    monkeypatch.setattr(os, "access", lambda path, mode: os.path.exists(path) and Path(path).name != "closed")
    (commands / "qdel").unlink()
    status, out, _ = dry_run(capsys, "pbs", "logs = 'closed/logs'")
    assert status == 0 and "'closed/logs' cannot be written" in out and "`qdel` was not found" in out


@pytest.mark.parametrize(("kind", "variable"), [("slurm", "SBATCH_TIMELIMIT"), ("pbs", "PBS_DPREFIX")])
def test_an_ignored_variable_is_named_in_a_dry_run_and_from_python(capsys, monkeypatch, kind, variable):
    for name in (variable, "SBATCH_ACCOUNT"):
        monkeypatch.setenv(name, "5")
    out = dry_run(capsys, kind, "interface = 'nonesuch0'")[1]
    assert f"Note: {variable} is ignored" in out and "SBATCH_ACCOUNT" not in out
    with pytest.warns(distoi.InputWarning, match=variable), pytest.raises(distoi.InputError, match="nonesuch0"):
        distoi.submit("sweep.toml", quiet=True)


def test_a_skipped_directive_leaves_its_variable_in_force(capsys, monkeypatch):
    monkeypatch.setenv("SBATCH_MEM_PER_CPU", "1G")
    assert "SBATCH_MEM_PER_CPU" in dry_run(capsys, "slurm")[1]
    assert "SBATCH_MEM_PER_CPU" not in dry_run(capsys, "slurm", "skip_directives = ['--mem']")[1]
