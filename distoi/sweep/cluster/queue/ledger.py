"""The jobs that a run may have in the queue, from their submission until they are cancelled.

Each job has a name that no other has, and so does its script, since a directive may rename the job. When an
answer leaves the job's id in doubt, the queue's list is searched for either.
"""

import contextlib
import os
import secrets
import shutil
import string
import sys
import time
from collections.abc import Collection
from pathlib import Path

from distoi.support.wording import counted, some
from distoi.sweep.cluster.queue.answers import Verdict
from distoi.sweep.cluster.queue.commands import JobState, Queue
from distoi.sweep.cluster.queue.shell import QueueError

# A queue that is slow to answer may also be slow to list a job.
_SEARCH_PAUSES = (0.0, 1.0, 2.0)
_CLOSING_PAUSES = (0.0, 1.0, 3.0, 6.0)


def new_job_name() -> str:
    """Of 15 characters, the most that every PBS takes."""
    return "distoi_" + "".join(secrets.choice(string.ascii_lowercase + string.digits) for _ in range(8))


class Ledger:
    def __init__(self, queue: Queue, folder: Path) -> None:
        """`folder` is the run's private one, which `close` removes."""
        self._queue, self._folder = queue, folder
        #: By name: no id while it is unknown, and several if a wrapper submitted the script again.
        self._ids: dict[str, list[str]] = {}
        self._unwanted: set[str] = set()
        #: Those that the queue seemed to refuse, until its list bears that out.
        self._refused: set[str] = set()

    def id_of(self, name: str) -> str:
        return next(iter(self._ids.get(name, [])), "")

    def submit(self, name: str, script: str) -> None:
        """After a `QueueError`, a job that turns up in spite of it is cancelled."""
        path = self._folder / f"{name}.sh"
        try:
            path.write_bytes(os.fsencode(script))
        except OSError as error:
            raise QueueError(f"{path} cannot be written: {error.strerror}") from None
        answer = self._queue.submit(path)
        self._ids[name] = [answer.job] if answer.job else []
        if answer.verdict is Verdict.REFUSED:
            self._refused.add(name)
        for pause in _SEARCH_PAUSES if answer.verdict is Verdict.UNKNOWN else [0.0]:
            if not self.id_of(name):
                time.sleep(pause)
                with contextlib.suppress(QueueError):
                    self._search([name])
        if not self.id_of(name) and answer.verdict is not Verdict.ACCEPTED:
            self._unwanted |= self._ids.keys() & {name}
            raise QueueError(answer.complaint)

    def suspect(self, name: str) -> None:
        """Of a submission whose answer was lost."""
        self._ids.setdefault(name, [])
        self._unwanted.add(name)

    def states(self, names: Collection[str]) -> dict[str, JobState]:
        """A job that the queue does not list is left out."""
        self._search(names)
        by_id = {self.id_of(name): name for name in names if self.id_of(name)}
        found = self._queue.states(by_id) if by_id else {}
        return {name: found[job] for job, name in by_id.items() if job in found}

    def cancel(self, names: Collection[str]) -> None:
        """Also those that could not be found or cancelled before."""
        self._unwanted |= self._ids.keys() & names
        with contextlib.suppress(QueueError):
            self._search(self._unwanted)
        if known := sorted(filter(self.id_of, self._unwanted)):
            self._queue.cancel([job for name in known for job in self._ids[name]])
            self._forget(known)

    def close(self) -> None:
        """Cancel every job, and tell the user of any that may be left."""
        for pause in _CLOSING_PAUSES:
            time.sleep(pause if self._ids else 0)
            with contextlib.suppress(QueueError):
                self.cancel(list(self._ids))
        shutil.rmtree(self._folder, ignore_errors=True)
        with contextlib.suppress(OSError):  # the terminal may be gone
            if left := [job for jobs in self._ids.values() for job in jobs]:
                print(f"distoi: the queue did not cancel jobs {' '.join(left)}. Cancel them.", file=sys.stderr)
            if unknown := [name for name, jobs in self._ids.items() if not jobs]:
                print(
                    f"distoi: {counted(len(unknown), 'job')} may be in the queue, which gave no clear answer. Look "
                    f"with `{self._queue.list_command}`, and cancel any whose name or script is {some(unknown, 50)}.",
                    file=sys.stderr,
                )

    def _search(self, names: Collection[str]) -> None:
        """Fill in the ids that these lack."""
        if sought := {name for name in names if self._ids.get(name) == []}:
            for job, labels in self._queue.labels().items():
                for name in sought & {Path(label).name.removesuffix(".sh") for label in labels}:
                    self._ids[name].append(job)
            self._forget([name for name in sought & self._refused if not self._ids[name]])

    def _forget(self, names: Collection[str]) -> None:
        for name in names:
            del self._ids[name]
            self._unwanted.discard(name)
            self._refused.discard(name)
