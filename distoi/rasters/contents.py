"""The images that a file holds, whatever its format."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Plane:
    pixels: np.ndarray
    #: Of a FITS image.
    header: Any = None
    #: Whether its first row is the top of the picture.
    top_down: bool = False


@dataclass(frozen=True, eq=False)
class Contents:
    #: By name: each image's number of pixels, and what loads it.
    images: Mapping[str, tuple[int, Callable[[], Plane]]]
    #: The one to take where there are several and none is named, if the format's custom gives one.
    usual: str = ""
    #: Those that are parts of the usual one, and so not left out by taking it.
    parts: Collection[str] = ()
    #: Other names of the images.
    aliases: Mapping[str, str] = field(default_factory=dict)
    hint: str = "Save the image as a matrix of numbers."

    @classmethod
    def of(cls, pixels: np.ndarray) -> "Contents":
        return cls({"image": (pixels.size, lambda: Plane(pixels))})
