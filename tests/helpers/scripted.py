"""A method that misbehaves on cue and keeps a journal. Importing this module registers it."""

import itertools
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np

from distoi.methods.interface import Cost, Method, Outcome, Result
from distoi.methods.registry import METHODS
from distoi.support.options import Options


class ScriptedOptions(Options):
    verbatim = frozenset({"journal", "cure"})
    execution = frozenset({"journal", "pause"})

    level: int = 0
    pause: float = 0.0
    fault: str = "none"
    bad_seed: int = 1
    cure: str = ""  # the fault stops once this file exists
    memory: float = 1000.0
    journal: str = ""


def solve(data, options, context):
    def note(event):
        if options.journal:
            with open(options.journal, "a") as journal:
                print(event, len(data.values) - 1, context.seed, options.level, os.getpid(), file=journal)

    note("start")
    if context.seed == options.bad_seed and not (options.cure and Path(options.cure).exists()):
        if options.fault == "raise":
            raise ValueError(f"scripted fault on {len(data.values)} values")
        if options.fault == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        if options.fault == "end_job":
            os.killpg(0, signal.SIGKILL)
        if options.fault == "hang":
            time.sleep(600)
        while options.fault == "loop":
            time.sleep(0.01)
            context.progress(1, 1.0)
    time.sleep(options.pause)
    image = np.random.default_rng([context.seed, options.level, len(data.values)]).random(data.shape)
    note("end")
    return Result(image / image.sum(), float(abs(data.values.sum())), 1, Outcome.CONVERGED)


def cost(shape, measurements, options):
    return Cost(options.memory, options.pause + 1e-4)


METHODS["scripted"] = Method(ScriptedOptions, solve, cost)


def kill_during_write(number, victims, marker):
    """Half way through this process's `number`th write of results, SIGKILL the victims. 0 means itself."""
    from distoi.support import location
    from distoi.sweep.store import writer

    write, counter = location.write_durably, itertools.count(1)

    def sabotaged(path, content):
        if path.name != "run.json" and next(counter) == number:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.with_name(path.name + location.PARTIAL).write_bytes(content[: len(content) // 2])
            Path(marker).touch()
            for pid in victims:
                os.kill(pid or os.getpid(), signal.SIGKILL)
        write(path, content)

    location.write_durably = writer.write_durably = sabotaged


def hide(folder):
    """Make a folder unreadable to this process, as it would be on another machine."""

    def refuse(event, arguments):
        if event in ("open", "os.listdir", "os.scandir") and str(arguments[0]).startswith(folder):
            raise FileNotFoundError(arguments[0])

    sys.addaudithook(refuse)
    stat = os.stat  # which raises no audit event
    os.stat = lambda path, **options: refuse("open", [path]) or stat(path, **options)


def flat(data):
    """A user's own method, in a module that the workers can import."""
    return np.ones(data.shape)
