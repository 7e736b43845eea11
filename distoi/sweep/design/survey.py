"""`survey`: many targets, each of which becomes one value of `data`."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from distoi.support.errors import InputError
from distoi.sweep.design.problem_files import JOINER, TARGET_MARK
from distoi.sweep.design.table_values import as_list


def data_sets(places: Any, folder: Path) -> list[str]:
    """Each target with all the files that hold it. `places` are files, folders or patterns, starting at `folder`."""
    from distoi.oifits.read import read_quietly  # astropy is slow to import

    listed = as_list("survey", places, "[sweep]")
    if not all(isinstance(place, str) for place in listed):
        raise InputError(f'[sweep]: survey = {places!r} is not valid: give files, folders or patterns, as in "stars/".')
    found = read_quietly([folder / os.path.expanduser(place) for place in listed], {})
    is_relative = not any(os.path.isabs(os.path.expanduser(place)) for place in listed)
    paths = [os.path.relpath(path, folder) if is_relative else str(path) for path in found.files]
    pairs = np.unique(np.column_stack([found.column("target"), found.column("file")]), axis=0)
    names = []
    for target in np.unique(found.vis2["target"]):
        files = pairs[pairs[:, 0] == target, 1]
        is_alone = np.isin(pairs[:, 1], files).sum() == len(files)
        names.append(
            JOINER.join(paths[at] for at in files) + f"{TARGET_MARK}{found.targets[target].name}" * (not is_alone)
        )
    if not names:
        raise InputError(f"[sweep]: survey = {places!r} holds no usable V². `distoi inspect` shows more.")
    return names
