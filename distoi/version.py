"""The release number, a fingerprint of the code that is actually running, and the versions of its libraries."""

import contextlib
import functools
import hashlib
from collections.abc import Iterable
from pathlib import Path

RELEASE = "1.2.0"
_LIBRARIES = ("numpy", "scipy", "numba", "finufft", "astropy", "pandas", "dask", "distributed", "zarr", "xarray")


@functools.cache
def fingerprint() -> str:
    """The release plus a hash of the source: two checkouts of one release can still differ."""
    root = Path(__file__).parent
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
        digest.update((root / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{RELEASE}+{digest.hexdigest()[:8]}"


def library_versions(further: Iterable[str] = ()) -> dict[str, str]:
    """Of distoi, of what it computes with, and of those further libraries that are installed here."""
    ours = _our_versions()
    return ours | _installed(name for name in further if name not in ours)


@functools.cache
def _our_versions() -> dict[str, str]:
    return {"distoi": fingerprint()} | _installed(_LIBRARIES)


def _installed(names: Iterable[str]) -> dict[str, str]:
    from importlib import metadata  # which `distoi --help` need not wait for

    versions = {}
    for name in names:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
