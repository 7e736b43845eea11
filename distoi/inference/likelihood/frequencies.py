"""The distinct frequencies at which a sky must be computed, and which of them each point uses."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.spatial

from distoi.model.component import Sampling
from distoi.oifits.observations import Observations, frequencies_of
from distoi.support.rows import distinct_rows

# Frequencies within this share of the highest are one frequency. Files give them in single precision.
_SAME_FREQUENCY = 1e-6


@dataclass(frozen=True, eq=False)
class Frequencies:
    """Of a frequency and its negative only one is kept. An index past the last stands for the negative."""

    #: [frequency, (u, v)] in cycles per mas.
    uv: np.ndarray
    #: In metres, and over that of the middle of the band.
    wavelengths: np.ndarray
    colours: np.ndarray
    #: Unless they are told apart by time, that of the first point that measures it.
    times: np.ndarray
    #: The channel's width over its wavelength.
    bandwidths: np.ndarray
    #: The index of the zero frequency, of each V², and of the three sides of each triangle.
    zero: int
    baselines: np.ndarray
    triangles: np.ndarray
    #: The same for each baseline phase, where those were asked for.
    phases: np.ndarray

    @classmethod
    def of(cls, observations: Observations, with_phases: bool = False, by_time: bool = False) -> Self:
        vis2, t3, visphi = observations.vis2, observations.t3, observations.visphi[: None if with_phases else 0]
        uv = np.vstack([[0, 0], observations.vis2_frequencies, observations.t3_frequencies.reshape(-1, 2)])
        uv, end = np.vstack([uv, frequencies_of(visphi)]), len(uv)
        wavelengths, bandwidths, times = (
            np.nan_to_num(np.concatenate([vis2[name][:1], vis2[name], np.repeat(t3[name], 3), visphi[name]]))
            for name in ("wavelength", "bandwidth", "mjd")
        )
        cells = np.rint(uv / (_SAME_FREQUENCY * np.abs(uv).max()))
        mirrored = np.where(cells[:, 0] == 0, cells[:, 1] < 0, cells[:, 0] < 0)
        signs = np.where(mirrored, -1, 1)[:, None]
        kept, index = distinct_rows(np.column_stack([cells * signs, wavelengths, bandwidths, times * by_time]))
        signed = index + len(kept) * mirrored
        return cls(
            uv=(uv * signs)[kept],
            wavelengths=wavelengths[kept],
            times=times[kept],
            colours=wavelengths[kept] / observations.middle_wavelength,
            bandwidths=bandwidths[kept],
            zero=signed[0],
            baselines=index[1 : 1 + len(vis2)],
            triangles=signed[1 + len(vis2) : end].reshape(-1, 3),
            phases=signed[end:],
        )

    def __len__(self) -> int:
        return len(self.uv)

    def sampling(self, smearing: float) -> Sampling:
        return Sampling(self.uv, self.wavelengths, self.times, self.bandwidths * smearing)

    @cached_property
    def nearest_vis2(self) -> np.ndarray:
        """[triangle, side]: the V² that was measured nearest to each side."""
        measured, sides = self.uv[self.baselines], self.uv[self.triangles % len(self)]
        return scipy.spatial.KDTree(np.vstack([measured, -measured])).query(sides)[1] % len(measured)
