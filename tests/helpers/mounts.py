"""A folder seen as two machines see an NFS export, by way of bindfs."""

import contextlib
import shutil
import subprocess
from pathlib import Path

import pytest


@contextlib.contextmanager
def caching_view(folder, view):
    """`view` shows `folder`, but remembers for ten minutes that a name did not exist."""
    for path in (folder, view):
        Path(path).mkdir(exist_ok=True)
    words = ["bindfs", "--no-allow-other", "-o", "negative_timeout=600", folder, view]
    if not shutil.which("bindfs") or subprocess.run(words, capture_output=True).returncode:
        pytest.skip("bindfs is absent, or may not mount here")
    try:
        yield Path(view).resolve()
    finally:
        subprocess.run(["fusermount", "-uz", view], check=True)
