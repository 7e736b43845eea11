"""A queue on this machine that answers to SLURM's and PBS's commands, as their manuals describe them.

usage: stand_in_queue.py FOLDER COMMAND [ARGUMENT...]

A job waits while FOLDER/hold exists. At its wall time all its processes get SIGTERM. As in PBS itself, a job of
`qsub` starts in the home folder with a bare environment, and its logs appear only once it has ended.
SBATCH_TIMELIMIT, SBATCH_JOB_NAME and PBS_DPREFIX come before the script's directives. If FOLDER/starter exists, a job's
wall time counts from when that file next grows: on a busy machine, loading Python would use up a short one.
"""

import contextlib
import itertools
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

COMMANDS = ("sbatch", "squeue", "scancel", "qsub", "qstat", "qdel")
LIVE = ("PENDING", "RUNNING")


def install(folder):
    """Returns the folder of commands, for the PATH."""
    (folder / "bin").mkdir(parents=True)
    for command in COMMANDS:
        words = shlex.join([sys.executable, "-S", __file__, str(folder), command])
        (folder / "bin" / command).write_text(f'#!/bin/sh\nexec {words} "$@"\n')
        (folder / "bin" / command).chmod(0o755)
    return folder / "bin"


def wrap(command, body, folder, path):
    """Put a site's wrapper of a command on `path` into `folder`. `body` is shell, in which `real` is the command."""
    folder.mkdir(exist_ok=True)
    real = shlex.quote(shutil.which(command, path=path))
    (folder / command).write_text(f'#!/bin/bash\narguments=("$@")\nreal() {{ {real} "${{arguments[@]}}"; }}\n{body}\n')
    (folder / command).chmod(0o755)


def record(folder, job):
    """The job's name, script, directives and wall time as the queue took them, and the variables that came with it."""
    return json.loads((folder / job / "record").read_text())


def states(folder):
    return {path.parent.name: path.read_text() for path in folder.glob("*/state")}


def set_state(job, state):
    (job / "next").write_text(state)
    (job / "next").replace(job / "state")


def submit(folder, command, script):
    text = Path(script).read_text()
    if "nonesuch" in "".join(re.findall(r"(?m)^#(?:SBATCH -p|PBS -q) .*", text)):
        sys.exit(f"{command}: error: invalid partition specified: nonesuch")
    for number in itertools.count(101):
        with contextlib.suppress(FileExistsError):
            (job := folder / str(number)).mkdir()
            break
    (job / "script").write_text(text)
    is_slurm = command == "sbatch"
    prefix = "#SBATCH" if is_slurm else os.environ.get("PBS_DPREFIX", "#PBS")
    lines = re.findall(rf"(?m)^{re.escape(prefix)} (.*)", text)
    overruling = {"-J": "SBATCH_JOB_NAME", "-t": "SBATCH_TIMELIMIT"} if is_slurm else {}
    lines += [f"{flag} {os.environ[name]}" for flag, name in overruling.items() if name in os.environ]
    names = [Path(script).name, *re.findall(r"(?m)^(?:-J|-N|--job-name)[ =](.*)", "\n".join(lines))]
    walls = ["01:00:00", *re.findall(r"(?m)(?:walltime=|^-t )(\S+)", "\n".join(lines))]
    taken = {"name": names[-1], "script": script, "directives": lines, "wall": walls[-1], "variables": list(os.environ)}
    (job / "record").write_text(json.dumps(taken))
    set_state(job, "PENDING")
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    subprocess.Popen([sys.executable, "-S", __file__, folder, "run", command, job], start_new_session=True, **quiet)
    print(number if command == "sbatch" else f"{number}.server")


def run(folder, command, job):
    is_pbs = command == "qsub"
    taken = record(folder, job.name)
    given = dict(words for words in map(shlex.split, taken["directives"]) if len(words) == 2)
    hours, minutes, seconds = map(int, taken["wall"].split(":"))
    wall = 3600 * hours + 60 * minutes + seconds
    while (folder / "hold").exists() and not (job / "cancel").exists():
        time.sleep(0.1)
    if (job / "cancel").exists():
        return set_state(job, "CANCELLED")
    logs = [job / "out", job / "err"] if is_pbs else [given[flag].replace("%J", job.name) for flag in ("-o", "-e")]
    place = {"cwd": folder, "env": {"HOME": str(folder), "PATH": os.defpath}} if is_pbs else {}
    with open(logs[0], "w") as out, open(logs[1], "w") as err:
        process = subprocess.Popen(["bash", job / "script"], stdout=out, stderr=err, start_new_session=True, **place)
    set_state(job, "RUNNING")
    deadline, starter = time.monotonic() + wall, folder / "starter"
    size = starter.stat().st_size if starter.exists() else None
    while process.poll() is None and time.monotonic() < deadline and not (job / "cancel").exists():
        if size is not None and starter.stat().st_size == size:
            deadline = time.monotonic() + wall
        time.sleep(0.1)
    ending = {None: "CANCELLED" if (job / "cancel").exists() else "TIMEOUT", 0: "COMPLETED"}.get(
        process.poll(), "FAILED"
    )
    for number in (signal.SIGTERM, signal.SIGKILL):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, number)
        time.sleep(0.3)
    if is_pbs:
        for log, flag, ending_of_name in zip(logs, ("-o", "-e"), ("OU", "ER"), strict=True):
            Path(folder, given[flag], f"{job.name}.server.{ending_of_name}").write_bytes(log.read_bytes())
    return set_state(job, ending)


def main(folder, command, *arguments):
    folder = Path(folder)
    if command in ("sbatch", "qsub"):
        submit(folder, command, arguments[-1])
    elif command == "run":
        run(folder, arguments[0], Path(arguments[1]))
    elif command in ("scancel", "qdel"):
        for job in arguments:
            (folder / job.partition(".")[0] / "cancel").touch()
    elif command == "squeue":
        form = next(word for word in arguments if word.startswith("--format=")).removeprefix("--format=")
        for job, state in states(folder).items():
            taken, reason = record(folder, job), "Priority" if state == "PENDING" else "None"
            fields = {"%i": job, "%T": state, "%r": reason, "%j": taken["name"], "%o": taken["script"]}
            print("|".join(fields[field] for field in form.split("|")))
    else:
        asked = arguments[1:] or [f"{job}.server" for job, state in states(folder).items() if state in LIVE]
        known = {job: states(folder)[job.partition(".")[0]] for job in asked}
        for job, state in known.items():
            if state in LIVE:
                taken = record(folder, job.partition(".")[0])
                print(
                    f"Job Id: {job}.example\n    Job_Name = {taken['name']}\n    job_state = {'QR'[LIVE.index(state)]}"
                )
                print("\n\t".join(re.findall(".{1,78}", f"    Submit_arguments = {taken['script']}")), end="\n\n")
            else:
                print(f"qstat: {job} Job has finished, use -x or -H to obtain historical information", file=sys.stderr)
        sys.exit(0 if set(known.values()) <= set(LIVE) else 35)


if __name__ == "__main__":
    main(*sys.argv[1:])
