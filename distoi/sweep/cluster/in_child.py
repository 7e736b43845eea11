"""The life of the process that runs users' own methods.

Each method of each run starts from a process that has imported nothing of the user's. So what it imports is as it
is now, and is known to be that method's. Importing distoi takes seconds, so that is done once, and the process forked.
"""

import contextlib
import faulthandler
import importlib
import os
import pickle
import shutil
import signal
import sys
import tempfile
from dataclasses import replace
from typing import IO, Any, NamedTuple

import h5py  # noqa: F401  # each method's watch needs it
import numpy as np
import psutil

from distoi.methods.own.code import Code, Function
from distoi.methods.own.loose_files import UNPACK_VARIABLE
from distoi.methods.own.parcel import Delivered
from distoi.methods.own.watch import Watch
from distoi.regularisation.context import Context
from distoi.support.compiled import when_compiling
from distoi.support.native_libraries import tune_worker
from distoi.sweep.cluster.attempt import attempt

#: Elsewhere a fork is absent or unsafe, and a child serves one method.
SERVES_MANY = sys.platform == "linux"
COMPILING = "compiling"
_DISMISSED = 93
_MISSING = ("FileNotFoundError", "ModuleNotFoundError")
_MISSING_REMEDY = "\n  If that is a file of your own, list it under `files` in the method's table."


class Ready(NamedTuple):
    """It waits for a method's parcel, then for its trials, and last for None."""

    pid: int


def send(stream: Any, message: object) -> None:
    with contextlib.suppress(BrokenPipeError):  # the other side has gone, which is noticed elsewhere
        stream.write(pickle.dumps(message))
        stream.flush()


def serve() -> None:
    """What the user's code prints goes to the worker's log."""
    orders, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    while SERVES_MANY and (pid := os.fork()):
        if (status := os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])) != _DISMISSED:
            _end_alike(status)
    faulthandler.enable()
    importlib.invalidate_caches()
    np.random.seed()  # or every fork would draw the same numbers
    folder = os.environ[UNPACK_VARIABLE] = tempfile.mkdtemp(dir=os.environ[UNPACK_VARIABLE])
    with contextlib.suppress(EOFError), when_compiling(lambda: send(answers, COMPILING)):
        send(answers, Ready(os.getpid()))
        _serve_method(Delivered(pickle.loads(pickle.load(orders)), folder), orders, answers)
        for process in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                process.kill()
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(_DISMISSED)


def _end_alike(status: int) -> None:
    """So that the worker sees how the method's process ended."""
    if status < 0:
        with contextlib.suppress(OSError):  # SIGKILL has no other handler
            signal.signal(-status, signal.SIG_DFL)
        os.kill(os.getpid(), -status)
    os._exit(status)


def _serve_method(delivered: Delivered, orders: IO[bytes], answers: IO[bytes]) -> None:
    watch, code, told = Watch(delivered), None, None
    while order := pickle.load(orders):
        trial, timeout = order
        watch.start_trial()
        code = code or delivered.code_beside_its_files(trial.options.code)
        trial, function = replace(trial, options=replace(trial.options, code=code)), _imported_ahead(code)
        tune_worker()
        record = attempt(trial, timeout, Context(trial.seed), tell=lambda seconds: send(answers, seconds))
        if record.values.get("error", "").startswith(_MISSING):
            record.values["error"] += _MISSING_REMEDY
        elif not record.failed and (usage := watch.usage(function, trial.options.keywords.values())) != told:
            record, told = replace(record, usage=usage), usage
        sys.stdout.flush()
        send(answers, record)


def _imported_ahead(code: Code) -> Function | None:
    """So that it is not on the trial's clock. If it fails, it does so again in the trial."""
    with contextlib.suppress(Exception, SystemExit), code.loaded() as function:
        return function
    return None
