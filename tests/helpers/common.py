"""Helpers that several test files share."""

import json
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import pytest
import xarray as xr

from distoi.cli import main

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the outside data in ../shared are absent")
COMMAND = [sys.executable, "-m", "distoi"]


def write_sweep(tables="", name="sweep.toml", **settings):
    """A small sweep file in the working folder. A setting of None is left out."""
    settings = {"image": ["eta_carinae"], "ratio": [0.5], "seed": 2, "method": ["am"], "size": 6} | settings
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items() if value is not None]
    Path(name).write_text("\n".join(["[sweep]", *lines, tables, ""]), encoding="utf-8")
    return name


def command(*arguments, **options):
    """`distoi` as a process of its own."""
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)


def call(capsys, *arguments):
    """`distoi` in this process, which is quicker. Returns the exit status, stdout and stderr."""
    capsys.readouterr()
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as exit:
        patch.setattr(sys, "argv", ["distoi", *map(str, arguments)])
        main()
    return exit.value.code, *capsys.readouterr()


def assert_same_results(one, other):
    """Times and runs aside."""
    xr.testing.assert_equal(*(results.drop_vars(["seconds", "from_run"]) for results in (one, other)))


def unpack_fixture(name):
    """Never write one again: they stand for the stores that users already have."""
    with zipfile.ZipFile(ROOT / "tests/fixtures" / name) as archive:
        archive.extractall()


def status_of(capsys, store):
    return json.loads(call(capsys, "status", store, "--json")[1])


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the wait ran out"
        time.sleep(0.05)
    return value
