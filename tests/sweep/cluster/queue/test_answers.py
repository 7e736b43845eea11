"""What sbatch and qsub say, in the forms that sites give it."""

import time
from pathlib import Path

import pytest

from distoi.sweep.cluster.queue import shell
from distoi.sweep.cluster.queue.answers import Verdict, read_answer


def answer(out, err="", status=0):
    code = 'printf %s "$1"; printf %s "$2" >&2; exit $3'
    return read_answer(shell.run("sh", "-c", code, "sh", out, err, str(status)))


@pytest.mark.parametrize(
    ("out", "err", "job"),
    [
        ("123\n", "", "123"),
        ("  123 \r\n", "sbatch: you have 5000 hours left\n", "123"),
        ("\x1b[1;32m123\x1b(B\x1b[m\n", "", "123"),
        ("Welcome\n123;west\nBye\n", "", "123;west"),
        ("Hours left:\n5000\nSubmitted batch job 123\r\n7\n", "", "123"),
        ("Submitted batch job 123 on cluster west-2.\n", "", "123;west-2"),
        ("5000\n", "sbatch: Submitted batch job 123\n", "123"),
        ("Welcome\n123.pbs-1.example.org\n", "", "123.pbs-1.example.org"),
        ("", "123[].server\n", "123[].server"),
    ],
)
def test_a_plain_answer_gives_the_job(out, err, job):
    assert (answer(out, err).verdict, answer(out, err).job) == (Verdict.ACCEPTED, job)


@pytest.mark.parametrize(
    ("out", "err"),
    [
        ("Hours left:\n5000\nJob <123> is in\n", ""),
        ("5000\n123\n", ""),
        ("5000\n", "123\n"),
        ("Version\n2.1\n", ""),
        ("1.Quota\n123.server\n", ""),
        ("Submitted batch job 122\nSubmitted batch job 123\n", ""),
    ],
)
def test_a_number_that_may_be_a_banners_is_not_taken(out, err):
    assert (answer(out, err).verdict, answer(out, err).job) == (Verdict.ACCEPTED, "")


@pytest.mark.parametrize(
    ("out", "err", "status", "verdict"),
    [
        ("", "sbatch: error: invalid partition", 1, Verdict.REFUSED),
        ("", "sbatch: error: Socket timed out on send/recv operation", 1, Verdict.UNKNOWN),
        ("123\n", "no mail could be sent", 1, Verdict.UNKNOWN),
        ("Thank you\n", "", 0, Verdict.UNKNOWN),
        ("Submitted batch job 123\n", "no mail could be sent", 1, Verdict.ACCEPTED),
    ],
)
def test_a_failure_is_a_refusal_only_if_no_job_can_have_come_of_it(out, err, status, verdict):
    assert answer(out, err, status).verdict is verdict


def test_a_command_that_hangs_is_ended_with_its_children_and_what_it_said_counts(monkeypatch):
    monkeypatch.setattr(shell, "_COMMAND_SECONDS", 0.3)
    reply = shell.run("sh", "-c", "echo Submitted batch job 123; (sleep 0.6; touch late) & wait")
    time.sleep(0.5)
    assert read_answer(reply).job == "123" and "did not answer" in reply.complaint and not Path("late").exists()
