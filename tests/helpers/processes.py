"""Real `dask scheduler`, `dask worker` and `distoi submit` processes on loopback."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from common import ROOT, wait_for

ENVIRONMENT = os.environ | {
    "PYTHONPATH": os.pathsep.join(map(str, [Path(__file__).parent, ROOT, ROOT / "tests/startup"]))
}


def start_submit(*arguments, prelude="", command="submit", **options):
    """The command line, with the scripted method registered."""
    code = f"import scripted; {prelude or 'pass'}; from distoi.cli import main; main()"
    options = {"env": ENVIRONMENT, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT} | options
    return subprocess.Popen([sys.executable, "-c", code, command, *map(str, arguments)], text=True, **options)


class Cluster:
    def __init__(self, *common, pythons=None):
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._common, self._pythons, self._processes = common, pythons or {}, []
        self.file = Path(self._folder.name, "scheduler.json")
        self.scheduler = self._start("scheduler", "--port", 0, "--dashboard-address", "127.0.0.1:0")
        wait_for(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]

    def add_worker(self, *arguments, threads=1, memory="2GB"):
        limits = ("--nthreads", threads, "--memory-limit", memory)
        return self._start("worker", "--no-dashboard", *limits, *arguments)

    def _start(self, role, *arguments):
        words = [role, "--host", "127.0.0.1", "--scheduler-file", self.file, *self._common, *arguments]
        process = subprocess.Popen(
            [self._pythons.get(role, sys.executable), "-m", "dask", *map(str, words)],
            env=ENVIRONMENT,
            cwd=self._folder.name,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._processes.append(process)
        return process

    def close(self):
        for process in self._processes:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        self._folder.cleanup()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.close()
