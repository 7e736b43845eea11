"""The release number, and a fingerprint of the code that is actually running."""

import functools
import hashlib
from pathlib import Path

RELEASE = "1.1.0"


@functools.cache
def fingerprint() -> str:
    """The release plus a hash of the source: two checkouts of one release can still differ."""
    root = Path(__file__).parent
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
        digest.update((root / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{RELEASE}+{digest.hexdigest()[:8]}"
