"""Image files: which kind a file is, and which of the images in it is meant."""

import os
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from distoi.rasters.contents import Contents, Plane
from distoi.rasters.formats import MOST_PIXELS, read_fits, read_hdf5, read_mat, read_npy, read_npz
from distoi.rasters.pictures import read_picture
from distoi.rasters.pixels import unit_flux
from distoi.rasters.tables import read_table
from distoi.support.errors import InputError, InputWarning, note
from distoi.support.packed_files import read_unpacked, unpacked_name
from distoi.support.wording import some, suggest

FITS_ENDINGS = (".fits", ".fit", ".fts", ".fits.gz")
LARGEST_FILE, _LARGEST_TABLE = 10**9, 10**8
_READERS: dict[str, Callable[[Path, bytes], Contents]] = {
    **dict.fromkeys(FITS_ENDINGS[:3], read_fits),
    ".mat": read_mat,
    ".npy": read_npy,
    ".npz": read_npz,
    **dict.fromkeys((".h5", ".hdf5"), read_hdf5),
    **dict.fromkeys((".png", ".tif", ".tiff"), read_picture),
    **dict.fromkeys((".txt", ".csv", ".tsv", ".dat"), read_table),
}


def split_choice(path: Path) -> tuple[Path, str]:
    """From "workspace.mat[img]", the file and the name of one of its images."""
    match = re.fullmatch(r"(.+)\[(.+)\]", str(path))
    return (Path(match[1]), match[2].strip()) if match and not os.path.isfile(path) else (path, "")


def read_image(name: Path) -> Plane:
    """Its pixels have unit flux, and their rows are in the order that the file stores them."""
    path, choice = split_choice(name)
    if not os.path.isfile(path):
        raise InputError(f"{path}: no such file. Check the path; in a sweep it starts at the sweep file.")
    ending = Path(unpacked_name(path)).suffix or (".fits" if path.suffix.lower() == ".fz" else "")
    if ending not in _READERS:
        raise InputError(f"{path}: not a known kind of image file. Use one of {', '.join(_READERS)}.")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty. Give an image with pixels in it.")
    reader = _READERS[ending]
    limit = _LARGEST_TABLE if reader is read_table else LARGEST_FILE
    try:
        with warnings.catch_warnings(record=True, action="ignore") as said:  # only our own are passed on
            warnings.simplefilter("always", InputWarning)
            content = b"" if reader is read_npz else read_unpacked(path, limit)  # that is an archive itself
            plane = _chosen(path, reader(path, content), choice)
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        reason = str(error).partition(". ")[0][:200]
        raise InputError(f"{path}: cannot be read as {ending} ({reason}). Save it again.") from None
    for warning in said:
        note(str(warning.message))
    return replace(plane, pixels=unit_flux(plane.pixels, str(name)))


def _chosen(path: Path, contents: Contents, choice: str) -> Plane:
    names = list(contents.images)
    how = f'as in "{path.name}[{next((one for one in names if one != contents.usual), "")}]"'
    if choice := contents.aliases.get(choice, choice):
        alike = [name for name in names if name == choice] or [name for name in names if name.lower() == choice.lower()]
        if not alike:
            raise InputError(f"{path}: holds no image called '{choice}'. {suggest(choice, names)}")
        name = alike[0]
    elif not names:
        raise InputError(f"{path}: holds no image. {contents.hint}")
    elif len(names) == 1:
        name = names[0]
    elif contents.usual:
        name = contents.usual
        if others := [other for other in names if other != name and other not in contents.parts]:
            note(f"{path}: took its image {name}, and left {some(others)}. To take another, name it, {how}.")
    else:
        raise InputError(f"{path}: holds {len(names)} images ({some(names)}). Name one, {how}.")
    size, load = contents.images[name]
    if size > MOST_PIXELS:
        raise InputError(f"{path}: has {size:,} pixels, and the limit is {MOST_PIXELS:,}. Bin it, or save one plane.")
    return load()
