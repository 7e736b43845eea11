"""Saving a run's trials in batches, with what the store must know of where they came from."""

import datetime
import os
import socket
import time
from pathlib import Path

from distoi.methods.own.used_files import checksum_of, locate
from distoi.methods.own.watch import Usage
from distoi.support.errors import RunError, note
from distoi.sweep.cluster.attempt import failure
from distoi.sweep.design.backlog import PendingTrial
from distoi.sweep.design.plan import Plan
from distoi.sweep.design.trial import Record
from distoi.sweep.figure_names import FigureNames
from distoi.sweep.searches import Searches
from distoi.sweep.store.history import History, version_changes
from distoi.sweep.store.lock import Lease
from distoi.sweep.store.writer import ResultArrays
from distoi.sweep.tally import Tally
from distoi.version import library_versions

# Saving waits at least this long for a batch to build up, and may take a twentieth of the time.
_SHORTEST_SAVE_GAP, _LONGEST_SAVE_GAP = 0.5, 10.0


class Recorder:
    def __init__(self, arrays: ResultArrays, plan: Plan, lease: Lease, names: FigureNames) -> None:
        self.tally, self.searches, self._names = Tally(arrays, plan), Searches(plan, arrays), names
        self._arrays, self._sweep, self._lease = arrays, plan.sweep, lease
        self._history = History.from_attributes(arrays.attributes)
        self._earlier = self._history.versions
        #: Those of which a submit has already said how they differ.
        self._versions, self._compared = library_versions(), library_versions(self._earlier)
        run = {
            "id": lease.token,
            "time": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "host": socket.gethostname(),
            "folder": os.path.abspath(plan.sweep.path.parent),
            "sweep_name": plan.sweep.path.stem,
            "sweep": plan.sweep.text,
            "versions": self._versions,
        }
        (self._run,) = self._history.add_runs([run])
        self._usages: dict[str, Usage] = {}
        self._unsaved: list[tuple[PendingTrial, Record]] = []
        self._next_save, self._history_is_saved = 0.0, False

    def keep(self, trial: PendingTrial, record: Record) -> Record:
        """Returns what is kept, which is a failure if the trial ran on other code or data than those before it."""
        if record.usage and not record.failed and (changed := self._admit(trial.case.label, record.usage)):
            error = f"Changed: {changed} is not as it was for the method's earlier trials. Undo that, or use --redo"
            record = failure(error, record.values["seconds"])
        record = self._names.placed(trial.case.label, record)
        self._unsaved.append((trial, record))
        self.searches.hear(trial, record)
        return record

    def _admit(self, label: str, usage: Usage) -> str:
        if self._usages.get(label) == usage:
            return ""
        before = dict(self._history.own_files.get(label, {}))
        if changed := self._history.admit(label, usage):
            return changed
        self._usages[label], home = usage, Path(self._sweep.parcels[label].home)
        for name, file in usage.read.items():
            path = locate(name, file, home) if name not in before and name.endswith(".py") else None
            if path and not file.is_output and checksum_of(path) != file.checksum:
                note(f"[method.{label}] ran with another version of {path} than this machine has.")
        libraries = {name: version for name, version in usage.libraries.items() if self._versions.get(name) != version}
        unsaid = {name: version for name, version in libraries.items() if self._compared.get(name) != version}
        if changes := version_changes(self._earlier | self._versions, unsaid):
            note(changes)
        self._versions |= libraries
        self._compared |= libraries
        self._history_is_saved &= not libraries and before == self._history.own_files[label]
        return ""

    def save_if_due(self) -> None:
        if time.monotonic() > self._next_save:
            self.save()
            self.searches.check_goals()

    def save(self) -> None:
        if not self._unsaved:
            return
        try:
            if not self._lease.is_held():
                raise OSError("the store was removed, or taken over by another run")
            if not self._history_is_saved:  # first, so that no trial is done of which it does not know
                self._arrays.describe(self._history.to_attributes())
            self._history_is_saved, started = True, time.monotonic()
            self.searches.save()
            self._arrays.make_room(self._names.figures)
            self._arrays.commit([(trial.cell, record) for trial, record in self._unsaved], self._run)
        except Exception as error:  # a remote file system has errors of its own
            raise RunError(f"Results could not be saved: {getattr(error, 'strerror', None) or error}") from None
        self.tally.add(self._unsaved)
        self._unsaved = []
        now = time.monotonic()
        self._next_save = now + min(max(20 * (now - started), _SHORTEST_SAVE_GAP), _LONGEST_SAVE_GAP)
