"""Reading the directives of a job script, as sbatch and qsub will."""

import itertools
import re
import shlex
from collections.abc import Iterable

# Of sbatch's short options, those that matter here.
_LONG_NAMES = {
    "-A": "account",
    "-B": "extra-node-info",
    "-C": "constraint",
    "-G": "gpus",
    "-J": "job-name",
    "-M": "clusters",
    "-O": "overcommit",
    "-S": "core-spec",
    "-W": "wait",
    "-c": "cpus-per-task",
    "-e": "error",
    "-i": "input",
    "-k": "no-kill",
    "-m": "distribution",
    "-o": "output",
    "-p": "partition",
    "-q": "qos",
    "-s": "oversubscribe",
    "-t": "time",
    "--cluster": "clusters",
}
# sbatch takes the start of a name for the whole, unless that is an option itself.
_NO_ABBREVIATIONS = ("container", "gpus", "gres", "mem", "ntasks", "time", "wait")


def directives_in(script: str, prefix: str) -> list[str]:
    """They end at the first command."""
    header = itertools.takewhile(lambda line: line.strip()[:1] in ("", "#"), script.split("\n"))
    return [line.removeprefix(prefix).strip() for line in header if line.startswith(prefix)]


def options_in(directives: Iterable[str]) -> list[tuple[str, str]]:
    """Each flag as it is spelt, with its value or ""."""
    options: list[tuple[str, str]] = []
    for line in directives:
        try:
            words = shlex.split(line, comments=True)
        except ValueError:  # an open quote is for the queue to judge
            words = line.split()
        for word in words:
            if match := re.fullmatch(r"(--[\w-]+|-\w)=?(.*)", word):
                options.append((match[1], match[2]))
            elif options and not options[-1][1]:
                options[-1] = (options[-1][0], word)
    return options


def sbatch_value(options: Iterable[tuple[str, str]], name: str) -> str | None:
    """The last value given to the option with this long name, in any spelling."""
    value = None
    for flag, given in options:
        spelt = _LONG_NAMES.get(flag, flag.removeprefix("--"))
        if spelt == name or (name.startswith(spelt) and spelt not in _NO_ABBREVIATIONS):
            value = given
    return value
