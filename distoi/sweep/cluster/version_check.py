"""Checking that a cluster runs the submitter's Python and distoi, without sending it any code.

Dask ships a function that it cannot import by name as bytecode, which crashes another version of Python.
"""

import contextlib
import sys
from collections.abc import Mapping
from typing import Any

from distributed import Client

from distoi.support.errors import InputError
from distoi.version import fingerprint


def installed() -> dict[str, str]:
    """What must be the same in every process of a run."""
    return {"Python": f"{sys.version_info.major}.{sys.version_info.minor}", "distoi": fingerprint()}


def mismatch(who: str, found: Mapping[str, str], wanted: Mapping[str, str]) -> str:
    """The first difference, or nothing."""
    for name, version in found.items():
        if version != wanted[name]:
            return f"{who} has {name} {version}, and the submitter has {wanted[name]}. Install the same {name} there"
    return ""


def check_versions(client: Client) -> None:
    """Of the scheduler and the workers that are there now. Every task checks its own worker again."""
    reports: Any = client.get_versions()
    for who, report in _named(reports["scheduler"], reports["workers"]).items():
        if "host" in report:  # a worker that left meanwhile has none
            _refuse(who, {"Python": ".".join(report["host"]["python"].split(".")[:2])})

    on_workers: dict[str, Any] = {}
    try:
        on_scheduler = client.run_on_scheduler(fingerprint)
    except Exception as error:
        on_scheduler = error
    with contextlib.suppress(OSError):
        on_workers = client.run(fingerprint, on_error="return")
    for who, answer in _named(on_scheduler, on_workers).items():
        if not isinstance(answer, OSError):  # Dask passes a failed import on as a bare Exception
            _refuse(who, {"distoi": answer if isinstance(answer, str) else "missing"})


def _named(scheduler: Any, workers: Mapping[str, Any]) -> dict[str, Any]:
    return {"The scheduler": scheduler} | {f"Worker {address}": value for address, value in workers.items()}


def _refuse(who: str, found: Mapping[str, str]) -> None:
    if difference := mismatch(who, found, installed()):
        raise InputError(f"{difference}.")
