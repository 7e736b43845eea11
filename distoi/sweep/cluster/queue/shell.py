"""Running one command of a queue."""

import contextlib
import os
import re
import signal
import subprocess
from collections.abc import Collection
from dataclasses import dataclass

_COMMAND_SECONDS = 60.0
_COLOUR = re.compile(r"\x1b(\[[0-9;?]*[A-Za-z]|\(B)")


class QueueError(Exception):
    """A command of the queue failed. The text is what it said."""


@dataclass(frozen=True)
class Reply:
    command: str
    out: str
    err: str
    #: Negative if a signal ended it, and None if it ran out of time.
    status: int | None

    @property
    def complaint(self) -> str:
        if self.status is None:
            return f"{self.command} did not answer within {_COMMAND_SECONDS:g} s"
        return " ".join((self.err.strip() or self.out).split()) or f"{self.command} ended with {self.status}"


def run(*words: str, without: Collection[str] = ()) -> Reply:
    """`without` names variables to keep from the command."""
    # SQUEUE_* and SCANCEL_* would hide jobs from those two commands.
    environment = {
        name: value
        for name, value in os.environ.items()
        if name not in without and not name.startswith(("SQUEUE_", "SCANCEL_"))
    }
    try:
        process = subprocess.Popen(
            words,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=environment,
            start_new_session=True,
        )
    except OSError as error:
        return Reply(words[0], "", str(error), 127)
    with process:
        try:
            out, err = process.communicate(timeout=_COMMAND_SECONDS)
        except subprocess.TimeoutExpired as late:
            with contextlib.suppress(OSError):  # the whole group, or a wrapper's child could still submit
                os.killpg(process.pid, signal.SIGKILL)
            return Reply(words[0], _plain(late.stdout), _plain(late.stderr), None)
    return Reply(words[0], _plain(out), _plain(err), process.returncode)


def output_of(*words: str, harmless: str = "") -> str:
    """The command may fail, if all that it complains of matches `harmless`."""
    reply = run(*words)
    complaints = reply.err.strip().splitlines()
    is_harmless = reply.status and harmless and complaints and all(re.search(harmless, line) for line in complaints)
    if reply.status != 0 and not is_harmless:
        raise QueueError(reply.complaint)
    return reply.out


def _plain(output: bytes | None) -> str:
    return re.sub(r"\r\n?", "\n", _COLOUR.sub("", (output or b"").decode(errors="replace")))
