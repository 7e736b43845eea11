"""From an image's name to its pixels."""

import hashlib
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from distoi.rasters.contents import Plane
from distoi.rasters.cube_models import CUBE_MODELS
from distoi.rasters.files import read_image
from distoi.rasters.models import MODELS, render, spikes
from distoi.rasters.originals import ORIGINALS, locate_original
from distoi.rasters.pixels import LARGEST_SIDE, parse_size, resample
from distoi.support.errors import InputError, note
from distoi.support.wording import suggest

DEFAULT_SHAPE = (16, 16)


@dataclass(frozen=True, eq=False)
class Source:
    """A true image that needs no file any more, so that it can travel to a worker."""

    shape: tuple[int, int]
    pixels: np.ndarray | None = None
    spikes: int = 0
    #: Identifies a file's pixels before resampling; empty for what is built in.
    checksum: str = ""

    def image(self, seed: int) -> np.ndarray:
        return spikes(self.spikes, self.shape, seed) if self.pixels is None else self.pixels


def canonical_name(name: str) -> str:
    """Built-in names in any letter case become the one that results carry. Paths stay as they are."""
    plain = name.strip().lower()
    if match := re.fullmatch(r"spikes\s*:\s*(\d+)", plain):
        return f"spikes:{int(match[1])}"
    return plain if plain in (*MODELS, *CUBE_MODELS, *ORIGINALS, "spikes") else name.strip()


def display_name(name: str) -> str:
    """Says that a model is a model, so that it is not taken for the paper's image."""
    return f"{name} (model)" if name in MODELS or name in CUBE_MODELS else name


def resolve(name: str, shape: tuple[int, int] | None, folder: Path) -> Source:
    """`shape` None keeps a file's own size. Relative paths start at `folder`."""
    name = canonical_name(name)
    if name in MODELS:
        return Source(shape or DEFAULT_SHAPE, render(name, shape or DEFAULT_SHAPE))
    if match := re.fullmatch(r"spikes:(\d+)", name):
        source = Source(shape or DEFAULT_SHAPE, spikes=int(match[1]))
        source.image(0)
        return source
    path = locate_original(name) if name in ORIGINALS else folder / os.path.expanduser(name)
    plane, checksum = _read(name, path)
    rows, columns = plane.pixels.shape
    if shape is None and max(rows, columns) > LARGEST_SIDE:
        raise InputError(f"{path}: more than {LARGEST_SIDE} pixels a side. Set `size` to resample it.")
    if shape and shape[0] == shape[1] and rows != columns:
        kept = "x".join(str(max(round(side * shape[0] / max(rows, columns)), 2)) for side in (rows, columns))
        note(
            f'{path}: its {rows}×{columns} pixels were squeezed into a square. size = "{kept}" keeps their proportions.'
        )
    pixels = resample(plane.pixels, shape or (rows, columns))
    return Source(pixels.shape, pixels, checksum=checksum)


def read_named(name: str, folder: Path) -> tuple[Plane, str] | None:
    """A user's file as it stands, with its checksum. None for what is built in."""
    name = canonical_name(name)
    if name in MODELS or name in ORIGINALS or re.fullmatch(r"spikes:\d+", name):
        return None
    return _read(name, folder / os.path.expanduser(name))


def _read(name: str, path: Path) -> tuple[Plane, str]:
    if name in CUBE_MODELS:
        raise InputError(f"'{name}' is a cube, which only an array can observe. Give `like`, or use `distoi simulate`.")
    if not path.suffix and not os.path.exists(path):
        known = [*MODELS, *CUBE_MODELS, *ORIGINALS, "spikes:32"]
        raise InputError(f"'{name}' is neither a built-in image nor a file. {suggest(name, known)}")
    plane = read_image(path)
    return plane, hashlib.sha256(repr(plane.pixels.shape).encode() + plane.pixels.astype("<f4").tobytes()).hexdigest()[
        :16
    ]


def load_image(
    name: str | os.PathLike[str], size: int | str | tuple[int, int] | None = None, seed: int = 0
) -> np.ndarray:
    """Load a true image for a simulation, by any name that a sweep accepts.

    Parameters
    ----------
    name : str or path-like
        One of these:

        - a built-in model: ``"eta_carinae"``, ``"rapid_rotator"`` or ``"m51"``;
        - ``"spikes:K"``, for K bright pixels at random places;
        - one of the paper's originals, such as ``"paper_m51"``, which is downloaded on first use;
        - an image file in a format of :doc:`/reference/input-files`.
    size : int, str or (int, int), optional
        The number of pixels a side, or the rows and columns, as in ``(12, 20)`` or ``"12x20"``. Resampling conserves
        flux. By default a file keeps its size, and a built-in image has 16 pixels a side.
    seed : int, default 0
        The seed that draws the spikes.

    Returns
    -------
    numpy.ndarray
        The image, scaled to unit flux.

    Raises
    ------
    InputError
        If the name is neither a built-in image nor a readable file.

    Examples
    --------
    >>> truth = distoi.load_image("eta_carinae", size=32)
    >>> print(truth.shape, truth.sum().round(6))
    (32, 32) 1.0
    >>> print(np.count_nonzero(distoi.load_image("spikes:5", seed=1)))
    5
    """
    return resolve(os.fspath(name), None if size is None else parse_size(size), Path()).image(seed)
