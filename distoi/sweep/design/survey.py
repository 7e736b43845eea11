"""`survey`: many targets, each of which becomes one value of `data`. One that cannot run is named and left out."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from distoi.oifits.identity import separation
from distoi.oifits.observations import Observations, Target, plain_name
from distoi.support.errors import InputError
from distoi.support.wording import counted, some
from distoi.sweep.design.axes import Value
from distoi.sweep.design.problem_files import JOINER, TARGET_MARK
from distoi.sweep.design.table_values import as_list

# What the reader puts after a name that stands for targets far apart.
_NUMBER = re.compile(r"#\d+$")
#: The [sweep] values of trials that cannot run, and why not.
Refusal = tuple[Mapping[str, Value], str]


@dataclass(frozen=True)
class Survey:
    #: Each target's name, by its value of `data`.
    targets: Mapping[str, str]
    #: What was left out whatever the settings, and why.
    left_out: tuple[str, ...]

    def omissions(self, listed: Mapping[str, Sequence[Value]], refusals: Sequence[Refusal]) -> list[str]:
        """A line for each target and reason, with those of the `listed` values at which it applies."""
        grouped: dict[tuple[str, str], list[Mapping[str, Value]]] = {}
        for values, reason in refusals:
            grouped.setdefault((str(values["data"]), reason), []).append(values)
        lines = list(self.left_out)
        for (data, reason), refused in grouped.items():
            at = {name: dict.fromkeys(repr(one[name]) for one in refused) for name in listed if name != "data"}
            where = " and ".join(f"{name} = {some(own)}" for name, own in at.items() if len(own) < len(listed[name]))
            lines.append(f"the target '{self.targets[data]}' was left out{f' at {where}' * bool(where)}: {reason}")
        return lines


def none_can_run(omissions: Sequence[str]) -> InputError:
    return InputError(
        "\n  ".join(["[sweep]: no target of the survey can run. `distoi inspect` shows more.", *omissions])
    )


def read_survey(places: Any, folder: Path) -> Survey:
    """Each target with all the files that hold it. `places` are files, folders or patterns, starting at `folder`."""
    listed = as_list("survey", places, "[sweep]")
    if not all(isinstance(place, str) for place in listed):
        raise InputError(f'[sweep]: survey = {places!r} is not valid: give files, folders or patterns, as in "stars/".')
    names_in, left_out = _readable_files([folder / os.path.expanduser(place) for place in listed])
    if not names_in:
        raise none_can_run(left_out)
    found = _read(list(names_in))
    is_relative = not any(os.path.isabs(os.path.expanduser(place)) for place in listed)
    paths = [os.path.relpath(path, folder) if is_relative else str(path) for path in found.files]
    pairs = _targets_and_files(found.vis2, found.t3)
    of_amplitudes, targets = _targets_and_files(found.visamp), {}
    for at, target in enumerate(found.targets):
        files = pairs[pairs[:, 0] == at, 1]
        is_alone = len(files) > 0 and np.isin(pairs[:, 1], files).sum() == len(files)
        if not np.any(found.vis2["target"] == at):  # `visamp` may yet make V² of its amplitudes
            amplitudes = of_amplitudes[of_amplitudes[:, 0] == at, 1]
            if not len(amplitudes):
                holding = [path for path, names in names_in.items() if _base_name(target.name) in names]
                left_out.append(_without_squares(target, holding, has_phases=len(files) > 0))
                continue
            files, is_alone = np.union1d(files, amplitudes), False
        own = "" if is_alone else TARGET_MARK + _name_among(target, [found.files[one] for one in files])
        targets[JOINER.join(paths[one] for one in files) + own] = target.name
    if not targets:
        raise none_can_run(left_out)
    return Survey(targets, tuple(left_out))


def _read(paths: Sequence[Path], **selection: str) -> Observations:
    from distoi.oifits.read import read_quietly  # astropy is slow to import

    return read_quietly(paths, selection)


def _readable_files(places: Sequence[Path]) -> tuple[dict[Path, set[str]], list[str]]:
    """With the plain names of each one's targets, and what was left out. Each is read alone, so none stops another."""
    from distoi.oifits.files import NotOifits, beyond_reach, members

    names_in, left_out = dict[Path, set[str]](), list[str]()
    for place in places:
        if not (inside := members(place)) and not os.path.isfile(place):
            _read([place])  # a mistake in the sweep file, for which this has the words
        others = []
        for path in inside or [place]:
            try:
                if names := {_base_name(target.name) for target in _read([path]).targets}:
                    names_in[path] = names
                else:
                    left_out.append(f"a file was left out: {path}: it has no measurements of any target.")
            except InputError as error:
                if inside and isinstance(error, NotOifits):
                    others.append(path.name)
                else:
                    left_out.append(f"a file was left out, with any target in it: {error}")
        if inside and len(others) == len(inside):
            _read([place])
        if others:
            left_out.append(f"{place}: passed over {counted(len(others), 'file')} of other kinds: {some(others, 4)}.")
        if unread := beyond_reach(place):
            left_out.append(f"{place}: did not look into {', '.join(unread)}. Name those too, if they hold targets.")
    return names_in, left_out


def _targets_and_files(*tables: np.ndarray) -> np.ndarray:
    """[pair, (target, file)]"""
    return np.unique(np.vstack([np.column_stack([points["target"], points["file"]]) for points in tables]), axis=0)


def _base_name(name: str) -> str:
    return plain_name(_NUMBER.sub("", name))


def _name_among(target: Target, files: Sequence[Path]) -> str:
    """Its number depends on which of its namesakes are read with it."""
    if not _NUMBER.search(target.name):
        return target.name
    namesakes = [one for one in _read(files).targets if _base_name(one.name) == _base_name(target.name)]
    if target in namesakes:
        return target.name
    return min(namesakes, key=lambda one: np.nan_to_num(separation(one, target)), default=target).name


def _without_squares(target: Target, files: Sequence[Path], has_phases: bool) -> str:
    """Why a target has no V² of its own among all the survey's files."""
    opening = f"the target '{target.name}'"
    if has_phases:
        return f"{opening} was left out: {some(files, 3)}: it has closure phases, and no usable V²."
    try:
        alone = _read(files, target=_name_among(target, files) or " ")
    except InputError as error:
        return f"{opening} was left out: {error}"
    if len(alone.vis2):
        return f"{opening} has no trials of its own: it has the position of another target, or the same data."
    reasons = " or ".join(reason for reason in alone.dropped["vis2"] if reason not in alone.deselected)
    return f"{opening} was left out: {some(files, 3)}: it has no usable V²{f' ({reasons})' * bool(reasons)}."
