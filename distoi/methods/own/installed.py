"""Telling a user's own files from those of Python, its libraries and the system."""

import functools
import importlib.metadata
import json
import os
import sys
import sysconfig
from collections.abc import Mapping
from pathlib import Path

_OURS = Path(__file__).parents[2]
_LIBRARY_FOLDERS = ("site-packages", "dist-packages")
_SYSTEM_FOLDERS = ("/proc", "/sys", "/etc", "/bin", "/sbin", "/lib", "/lib64", "/usr/lib64", "/var/cache")
_BELOW_A_PREFIX = ("bin", "sbin", "lib", "share", "etc", "include", "ssl")
# Python's and numba's caches follow from their sources.
_DERIVED = (".nbi", ".nbc", ".pyc", "__pycache__", ".dist-info", ".egg-info")


def is_own(path: Path, home: Path) -> bool:
    """`home` is the folder of the method's code."""
    if path.is_relative_to(_OURS) or any(part.endswith(_DERIVED) for part in path.parts):
        return False
    for at, part in enumerate(path.parts[:-1]):
        if part in _LIBRARY_FOLDERS:
            return path.parts[at + 1] in _installed_from_folders()
    place = next((folder for folder in path.parents if folder == home or _is_installation(folder)), home)
    return place == home


def versions_of(modules: Mapping[str, object]) -> dict[str, str]:
    """Of the installed libraries that provide these modules."""
    files = {name: str(getattr(module, "__dict__", {}).get("__file__")) for name, module in modules.items()}
    names = {name.partition(".")[0] for name, file in files.items() if any(part in file for part in _LIBRARY_FOLDERS)}
    names.discard("distoi")
    providers = {library for name in names for library in _providers().get(name, ()) if library}
    return {library: importlib.metadata.version(library) for library in sorted(providers)}


def _is_installation(folder: Path) -> bool:
    """Libraries keep their settings and caches in hidden folders of the user's home."""
    return folder in _installations() or (
        folder.name.startswith(".") and folder.parent == Path(os.path.expanduser("~"))
    )


@functools.cache
def _installations() -> frozenset[Path]:
    prefixes = (sys.prefix, sys.base_prefix, "/usr", "/usr/local")
    below = (os.path.join(prefix, name) for prefix in prefixes for name in _BELOW_A_PREFIX)
    return frozenset(map(Path, (sysconfig.get_path("stdlib"), *_SYSTEM_FOLDERS, *below)))


@functools.cache
def _installed_from_folders() -> frozenset[str]:
    """What `pip install FOLDER` put there. Such a package is the user's, and its version seldom follows its edits."""
    names: set[str] = set()
    for library in importlib.metadata.distributions():
        is_from_folder = "dir_info" in json.loads(library.read_text("direct_url.json") or "{}")
        if is_from_folder and (library.read_text("INSTALLER") or "").strip() != "conda":  # which records its builder's
            names |= {file.parts[0] for file in library.files or ()}
    return frozenset(names)


_providers = functools.cache(importlib.metadata.packages_distributions)
