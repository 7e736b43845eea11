"""The parts that a sky is a sum of.

A new part is one `Component` here. Frequencies are (u, v) in cycles per mas, and a colour is a wavelength over
that of the middle of the band.
"""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import ClassVar

import numpy as np

from distoi.measurements.transform import Transform
from distoi.sky.transform import continuous_transform


@dataclass(frozen=True)
class Component:
    """Its fields are its named parameters."""

    kind: ClassVar[str]

    @property
    def parameters(self) -> dict[str, object]:
        return asdict(self)


@dataclass(frozen=True)
class PixelImage(Component):
    """Point-like pixels, whose values are the solver's unknowns. Rows run to the North and columns to the West.

    It has the flux that the other components leave, and their spectra are relative to its own.
    """

    kind: ClassVar = "image"

    shape: tuple[int, int]
    #: In mas.
    pixel: float

    @property
    def offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """In mas from the central pixel: North of each row, and East of each column."""
        rows, columns = self.shape
        return (np.arange(rows) - rows // 2) * self.pixel, (columns // 2 - np.arange(columns)) * self.pixel

    def cycles_per_pixel(self, uv: np.ndarray) -> np.ndarray:
        """Along (rows, columns)."""
        return uv[:, ::-1] * (self.pixel, -self.pixel)

    def transform(self, cycles_per_pixel: np.ndarray) -> Transform:
        """From pixels of unit sum to the visibility."""
        return continuous_transform(self.shape, cycles_per_pixel)


@dataclass(frozen=True)
class Analytic(Component, ABC):
    """A component whose visibility is a formula in a few parameters."""

    #: Its share of the total flux at the middle of the band.
    flux: float
    #: Its flux over the image's goes as the wavelength to this power.
    index: float

    def spectrum(self, colours: np.ndarray) -> np.ndarray:
        return self.flux * colours**self.index

    @abstractmethod
    def visibility(self, uv: np.ndarray) -> np.ndarray:
        """At unit flux, with phases that refer to the image's central pixel."""


@dataclass(frozen=True)
class Star(Analytic):
    """Unresolved, on the image's central pixel."""

    kind: ClassVar = "star"

    def visibility(self, uv: np.ndarray) -> np.ndarray:
        return np.ones(len(uv))
