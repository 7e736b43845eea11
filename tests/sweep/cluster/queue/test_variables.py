"""Which of the shell's variables are kept from sbatch and qsub."""

import pytest

from distoi.sweep.cluster.queue.directives import directives_in, options_in
from distoi.sweep.cluster.queue.variables import harmful_to_qsub, harmful_to_sbatch


@pytest.mark.parametrize(
    ("setting", "directive", "is_harmful"),
    [
        ("SBATCH_TIMELIMIT=5", "-t 01:00:00", True),
        ("SBATCH_TIMELIMIT=5", "--time-min=3", False),
        ("SBATCH_PARTITION=b", "-pa", True),
        ("SBATCH_PARTITION=b", "--part a", True),
        ("SBATCH_PARTITION=a", "-p a", False),
        ("SBATCH_PARTITION=a", "-p a --partition=b", True),
        ("SBATCH_ACCOUNT=b", "-p a  # -A c", False),
        ("SBATCH_ACCOUNT=b", '-o "/a -A b/out"', False),
        ("SBATCH_QOS=b", "--comment=it's --qos=a", True),
        ("SBATCH_MEM_PER_NODE=1G", "--mem=4G", True),
        ("SBATCH_MEM_PER_CPU=4G", "--mem=4G", True),
        ("SBATCH_MEM_PER_NODE=1G", "--mem-per-gpu=4G", True),
        ("SBATCH_MEM_BIND=local", "--mem=4G", False),
        ("SBATCH_GRES_FLAGS=x", "--gres=gpu:1", False),
        ("SBATCH_REQUEUE=1", "--no-requeue", True),
        ("SBATCH_TRES_PER_TASK=cpu=4", "--cpus-per-task=2", True),
        ("SBATCH_TRES_PER_TASK=gres/gpu=1", "--cpus-per-task=2", False),
        ("SLURM_CLUSTERS=b", "-M a", True),
        ("SLURM_HINT=nomultithread", "--threads-per-core=2", True),
        ("SBATCH_OF_A_LATER_RELEASE=b", "--of-a-later-release=a", True),
        ("SBATCH_WAIT=", "-p a", True),
        ("SBATCH_ARRAY_INX=1-9", "-p a", True),
    ],
)
def test_sbatch(monkeypatch, setting, directive, is_harmful):
    name, value = setting.split("=", 1)
    monkeypatch.setenv(name, value)
    assert (name in harmful_to_sbatch(options_in([directive]))) == is_harmful


@pytest.mark.parametrize(("prefix", "harmful"), [("#PBS", []), ("#OTHER", ["PBS_DPREFIX"]), ("", ["PBS_DPREFIX"])])
def test_qsub(monkeypatch, prefix, harmful):
    monkeypatch.setenv("PBS_DPREFIX", prefix)
    assert list(harmful_to_qsub()) == harmful


def test_directives_end_at_the_first_command():
    assert directives_in("#!/bin/sh\n\n#SBATCH -p a\ncd /\n#SBATCH -A b\n", "#SBATCH") == ["-p a"]
