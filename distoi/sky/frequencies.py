"""The distinct frequencies at which a sky must be computed, and which of them each point uses."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.spatial

from distoi.sky.model import SkyModel
from distoi.sky.observations import Observations
from distoi.support.rows import distinct_rows

# Frequencies this close, in cycles across the field, are one frequency.
_SAME_FREQUENCY = 2e-6


@dataclass(frozen=True, eq=False)
class Frequencies:
    """Of a frequency and its negative only one is kept. An index past the last stands for the negative."""

    #: [frequency, 2] in cycles per mas along (u, v), and in cycles per pixel along (rows, columns).
    uv: np.ndarray
    cycles_per_pixel: np.ndarray
    #: The wavelength over that of the middle of the band.
    colours: np.ndarray
    #: The index of the zero frequency, of each V², and of the three sides of each triangle.
    zero: int
    baselines: np.ndarray
    triangles: np.ndarray

    @classmethod
    def of(cls, observations: Observations, model: SkyModel) -> Self:
        """Two wavelengths share a frequency only if the components have the same shares at both."""
        vis2, t3 = observations.vis2, observations.t3
        uv = np.vstack([[0, 0], observations.vis2_frequencies, observations.t3_frequencies.reshape(-1, 2)])
        wavelengths = np.concatenate([vis2["wavelength"][:1], vis2["wavelength"], np.repeat(t3["wavelength"], 3)])
        colours, cycles = wavelengths / observations.middle_wavelength, model.image.cycles_per_pixel(uv)
        cells = np.rint(cycles * (max(model.image.shape) / _SAME_FREQUENCY))
        mirrored = np.where(cells[:, 0] == 0, cells[:, 1] < 0, cells[:, 0] < 0)
        signs = np.where(mirrored, -1, 1)[:, None]
        kept, index = distinct_rows(np.column_stack([cells * signs, *model.shares(colours)]))
        signed = index + len(kept) * mirrored
        return cls(
            uv=(uv * signs)[kept],
            cycles_per_pixel=(cycles * signs)[kept],
            colours=colours[kept],
            zero=signed[0],
            baselines=index[1 : 1 + len(vis2)],
            triangles=signed[1 + len(vis2) :].reshape(-1, 3),
        )

    def __len__(self) -> int:
        return len(self.uv)

    def for_pixels(self, times_as_wide: float) -> Self:
        return replace(self, cycles_per_pixel=self.cycles_per_pixel * times_as_wide)

    @cached_property
    def nearest_vis2(self) -> np.ndarray:
        """[triangle, side]: the V² that was measured nearest to each side."""
        measured, sides = self.cycles_per_pixel[self.baselines], self.cycles_per_pixel[self.triangles % len(self)]
        return scipy.spatial.KDTree(np.vstack([measured, -measured])).query(sides)[1] % len(measured)
