"""What a user can say about a cube."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from distoi.inference.cubes.tuning import Channels
from distoi.support.options import Options


class CubeSettings(Options):
    #: Whether all wavelengths are imaged together, with a plane for each.
    cube: bool = False
    #: How many planes are fitted and written, at the channels nearest to even steps. Too few cannot follow a line.
    #: `"auto"` fits up to 100 where the spectra change fast, and writes every channel.
    planes: Annotated[int, Field(ge=1, le=10_000)] | Literal["auto"] = "auto"
    #: The weight of the penalty on differences between the planes. Values of 10 to 100 are usual. By default it is
    #: chosen by cross-validation.
    tie: Annotated[float, Field(ge=1e-4, le=1e9)] | Literal["auto"] = "auto"

    def given_knots(self, channels: np.ndarray) -> np.ndarray | None:
        if self.planes == "auto":
            return None
        count = min(self.planes, len(channels))
        return channels[
            np.linspace(0, len(channels) - 1, count).round().astype(int) if count > 1 else [len(channels) // 2]
        ]

    def most_planes(self, channels: int) -> tuple[int, int]:
        """That can be fitted, and that can be written."""
        most = (Channels.MOST_KNOTS, Channels.MOST_PLANES) if self.planes == "auto" else (self.planes, self.planes)
        return min(most[0], channels), min(most[1], channels)

    def written(self, channels: np.ndarray, knots: np.ndarray) -> np.ndarray:
        """The wavelengths of a cube's planes: every channel, or where those are too many the knots and an even few."""
        if (given := self.given_knots(channels)) is not None:
            return given
        if len(channels) <= Channels.MOST_PLANES:
            return channels
        return np.union1d(knots, channels[np.linspace(0, len(channels) - 1, Channels.EVEN_PLANES).astype(int)])


NO_CUBE = CubeSettings()
