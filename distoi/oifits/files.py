"""Finding OIFITS files, by name, folder or pattern, and opening them."""

import glob
import io
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from astropy.io import fits

from distoi.oifits.tables import Say
from distoi.support.errors import InputError
from distoi.support.fits_counts import has_impossible_count
from distoi.support.packed_files import read_unpacked, unpacked_name

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
_LARGEST_FILE = 2 * 10**9
_ENDINGS = (".oifits", ".fits", ".fit", ".fts", ".oif", ".oifits2")
_MAY_HOLD_DATA = re.compile(r"fits[._~]|\.(zip|tar|tgz)\b", re.IGNORECASE)


class NotOifits(InputError):
    """A sound file of another kind, which a folder may well hold beside its observations."""


def path_list(paths: Paths) -> list[Path]:
    try:
        return [Path(paths)] if isinstance(paths, str | os.PathLike) else list(map(Path, paths))
    except TypeError:
        raise InputError(
            f"a {type(paths).__name__} is not OIFITS data. Give a file's path, or a list of them."
        ) from None


def members(path: Path) -> list[Path] | None:
    """The files that a folder or a pattern may stand for, in order. None for the name of one file."""
    if os.path.isdir(path):
        found = [str(path)]
    elif not os.path.lexists(path) and any(mark in str(path) for mark in "*?["):
        fixed = next(parent for parent in path.parents if os.path.isdir(parent))  # its brackets are no pattern
        found = glob.glob(os.path.join(glob.escape(str(fixed)), path.relative_to(fixed)), recursive=True)
    else:
        return None
    places = list(map(Path, found))
    inside = [one for place in places if place.is_dir() for one in _visible(place) if _is_fits(one)]
    return sorted({*inside, *(place for place in places if not place.is_dir())})


def beyond_reach(folder: Path) -> list[str]:
    """What a folder holds that may be observations too: folders, archives and oddly named files."""
    return [
        one.name + "/" * one.is_dir()
        for one in (_visible(folder) if folder.is_dir() else [])
        if (
            any(map(_is_fits, _visible(one))) if one.is_dir() else not _is_fits(one) and _MAY_HOLD_DATA.search(one.name)
        )
    ]


def _visible(folder: Path) -> list[Path]:
    return sorted(map(Path, glob.glob(os.path.join(glob.escape(str(folder)), "*"))))


def _is_fits(path: Path) -> bool:
    return unpacked_name(path).endswith(_ENDINGS) and not path.is_dir()


def open_hdus(path: Path, say: Say) -> list[Any]:
    content = read_unpacked(path, _LARGEST_FILE, "Split it, or bin its channels.")
    if not content.startswith(b"SIMPLE"):
        error = InputError if not content or unpacked_name(path).endswith(_ENDINGS) else NotOifits
        raise error(f"{path}: {'not a FITS file' if content else 'the file is empty'}. Give an OIFITS file.")
    truncated, hdus, end = InputError(f"{path}: the file is truncated or damaged. Copy it again."), [], 0
    if has_impossible_count(content):
        raise truncated
    try:
        for hdu in fits.open(io.BytesIO(content), ignore_missing_end=False, disable_image_compression=True):
            place = hdu.fileinfo()
            if place["datLoc"] + hdu.size > len(content):
                raise truncated
            hdus.append(hdu)
            end = place["datLoc"] + place["datSpan"]
        names = [str(hdu.name).upper() for hdu in hdus]
    except Exception:  # astropy has many errors for a damaged header
        raise truncated from None
    if rest := content[end:].strip(b"\0 \r\n\x1a"):
        if b"XTENSION".startswith(rest[:8]) or b"EXTNAME" in rest:
            raise truncated
        say("what follows its last table is not FITS, and was passed over.")
    if any(hdu.header.get("ZTABLE") for hdu in hdus):
        raise InputError(f"{path}: its tables were compressed by fpack. Unpack it with funpack.")
    if not any(name.startswith("OI_") for name in names):
        what = "a plain FITS image" if any(hdu.is_image and hdu.size for hdu in hdus) else "FITS without OI_ tables"
        raise NotOifits(f"{path}: {what}, not OIFITS observations. `distoi simulate` can observe an image.")
    return hdus
