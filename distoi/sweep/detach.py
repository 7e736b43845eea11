"""Starting a run that outlives the shell."""

import subprocess
import sys
import time
from pathlib import Path

from distoi.support.errors import InputError
from distoi.sweep.progress import describe_addresses, say
from distoi.sweep.store.lock import last_run, refuse_if_in_use
from distoi.sweep.submission import Submission

_NO_PAGE = "This scheduler cannot show the page of sweeps. The log says why."


def detach(submission: Submission, arguments: list[str]) -> int:
    """Run `distoi ARGUMENTS` in a session of its own. Returns an exit status once it has started."""
    store = submission.store
    submission.target.check()
    refuse_if_in_use(store)
    log = Path(f"{store.path if store.is_local else submission.plan.sweep.path.stem}.log")
    try:
        log.parent.mkdir(parents=True, exist_ok=True)
        with log.open("ab") as output:
            earlier = output.tell()
            child = subprocess.Popen(
                [sys.executable, "-P", "-m", "distoi", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
    except OSError as error:
        raise InputError(f"{log}: cannot be written ({error.strerror}). Choose another --output.") from None
    while child.poll() is None:
        run = last_run(store)
        if run.get("pid") == child.pid and run["state"] == "running" and run.get("started"):
            say(f"Running as process {child.pid}, with its output in {log}")
            for line in submission.plan.warnings if submission.plan.sweep.survey else []:
                say(line)
            for line in describe_addresses(run["dashboard"], run["page"]) + [_NO_PAGE] * (not run["page"]):
                say(line)
            say(f"Follow it with `distoi status {store}`, or stop it with `distoi cancel {store}`.")
            return 0
        time.sleep(0.1)
    said = log.read_bytes()[earlier:].decode(errors="replace")
    print(said, end="", file=sys.stderr if child.returncode else sys.stdout)
    return child.returncode
