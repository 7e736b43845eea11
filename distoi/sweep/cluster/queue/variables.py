"""The variables of the user's shell that sbatch or qsub would let overrule a job script, or spoil its job."""

import os
import re
from collections.abc import Sequence

from distoi.sweep.cluster.queue.directives import sbatch_value

# SBATCH_SOME_NAME stands for --some-name, but for these.
_OPTION_OF = {
    "SBATCH_BURST_BUFFER": "bb",
    "SBATCH_CPU_FREQ_REQ": "cpu-freq",
    "SBATCH_MEM_PER_NODE": "mem",
    "SBATCH_REQ_SWITCH": "switches",
    "SBATCH_SEGMENT_SIZE": "segment",
    "SBATCH_TIMELIMIT": "time",
    "SBATCH_WAIT4SWITCH": "switches",
    "SLURM_CLUSTERS": "clusters",
    "SLURM_HINT": "hint",
}
# Options that displace each other, or that sbatch refuses together.
_RIVALS = (
    ("mem", "mem-per-cpu", "mem-per-gpu"),
    ("cpus-per-task", "cpus-per-gpu"),
    ("requeue", "no-requeue"),
    ("exclusive", "oversubscribe"),
    ("core-spec", "thread-spec"),
    ("hint", "threads-per-core", "extra-node-info"),
    ("hint", "ntasks-per-core"),
)
_SPOILERS = {"SBATCH_WAIT": "make sbatch wait for each job's end", "SBATCH_ARRAY_INX": "make each job an array"}


def harmful_to_sbatch(options: Sequence[tuple[str, str]]) -> dict[str, str]:
    """Each such variable that is set, and what it would do. `options` are the script's."""
    harms = {}
    for variable, value in sorted(os.environ.items()):
        if variable in _SPOILERS:
            harms[variable] = _SPOILERS[variable]
        elif variable.startswith("SBATCH_") or variable in _OPTION_OF:
            name = _OPTION_OF.get(variable, variable.removeprefix("SBATCH_").lower().replace("_", "-"))
            for rival in _rivals(name, value):
                given = sbatch_value(options, rival)
                if given is not None and (rival, given) != (name, value):
                    harms[variable] = f"overrule the job script's --{rival}"
    return harms


def harmful_to_qsub() -> dict[str, str]:
    """No other variable of qsub's comes before a directive."""
    is_harmful = os.environ.get("PBS_DPREFIX", "#PBS") != "#PBS"
    return {"PBS_DPREFIX": "hide the job script's directives from qsub"} if is_harmful else {}


def _rivals(name: str, value: str) -> list[str]:
    """The option itself comes last."""
    counts_cores = name == "tres-per-task" and re.search(r"\bcpu[=:]", value)
    others = [rival for group in _RIVALS if name in group for rival in group]
    return [*others, *(["cpus-per-task"] if counts_cores else []), name]
