"""What a store knows of where its trials came from: the runs, and the files that users' methods used."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from distoi.methods.own.used_files import UsedFile
from distoi.methods.own.watch import Usage


@dataclass
class History:
    #: Each run that saved a trial. `from_run` is a position in this list.
    runs: list[dict[str, Any]] = field(default_factory=list)
    #: By method, and then by the file's name.
    own_files: dict[str, dict[str, UsedFile]] = field(default_factory=dict)
    #: What each method has written in this run. It is not stored, since every trial may write files of its own.
    _written: dict[str, set[str]] = field(default_factory=dict)

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any]) -> "History":
        if "runs" not in attributes:
            return cls([_runs_before_history(attributes)])
        own_files = {
            label: {name: UsedFile(**entry) for name, entry in files.items()}
            for label, files in json.loads(attributes["own_files"]).items()
        }
        return cls(json.loads(attributes["runs"]), own_files)

    def to_attributes(self) -> dict[str, str]:
        own_files = {
            label: {name: file._asdict() for name, file in sorted(files.items())}
            for label, files in self.own_files.items()
        }
        return {"runs": json.dumps(self.runs), "own_files": json.dumps(own_files)}

    def of_methods(self, labels: Iterable[str]) -> "History":
        return History(self.runs, {label: self.own_files[label] for label in labels if label in self.own_files})

    def add_runs(self, runs: list[dict[str, Any]]) -> list[int]:
        """Those that it lacks. Returns the number that each has here."""
        numbers = {run["id"]: number for number, run in enumerate(self.runs)}
        for run in runs:
            if run["id"] not in numbers:
                numbers[run["id"]] = len(self.runs)
                self.runs.append(run)
        return [numbers[run["id"]] for run in runs]

    def admit(self, label: str, usage: Usage) -> str:
        """Takes in what a trial used. If the method's other trials had another version of a file, returns its path."""
        known, written = self.own_files.setdefault(label, {}), self._written.setdefault(label, set())
        written |= usage.written | {name for name, file in usage.read.items() if file.is_output}
        used = usage.named | usage.read
        known |= {name: file._replace(checksum="") for name, file in (known | used).items() if name in written}
        for name, file in (used | usage.fresh).items():
            if name in known and file.differs_from(known[name]):
                return file.path
        known |= {name: file for name, file in used.items() if not known.get(name, file).is_output}
        return ""

    @property
    def versions(self) -> dict[str, str]:
        """Of each library, in the latest run that used it."""
        return {name: version for run in self.runs for name, version in run["versions"].items()}


def version_changes(before: Mapping[str, str], now: Mapping[str, str]) -> str:
    """A note, or nothing."""
    changes = [f"{name} {before[name]} and {new}" for name, new in now.items() if before.get(name, new) != new]
    if not changes:
        return ""
    return f"The trials come from different versions: {', '.join(changes)}. The variable `from_run` tells them apart."


def _runs_before_history(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Up to 1.1.0 a store kept only its last submit, which here stands for all of them."""
    run = {name: attributes[name] for name in ("sweep_name", "sweep")} | {
        "versions": json.loads(attributes["versions"])
    }
    identity = hashlib.sha256(json.dumps(run).encode()).hexdigest()[:8]
    return {"id": identity, "time": None, "host": None, "folder": None} | run
