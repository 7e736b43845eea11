"""Where pixels lie on the sky."""

from dataclasses import dataclass

import numpy as np

from distoi.measurements.transform import Transform
from distoi.model.smearing import LEAST_BLUR, channel_average
from distoi.model.transform import continuous_transform


@dataclass(frozen=True)
class Grid:
    """A grid of square pixels on the sky.

    Rows run to the North, and columns to the West. The pixel ``[rows // 2, columns // 2]`` is the sky's centre.

    Parameters
    ----------
    shape : (int, int)
        The number of rows and of columns.
    pixel : float
        A pixel's width in mas.

    Examples
    --------
    >>> from distoi.model import Grid, Sky, Star
    >>> image = Sky([Star(diameter=2)]).render(Grid((32, 32), pixel=0.1))
    >>> print(image.shape, image.sum().round(2))
    (32, 32) 1.0
    """

    shape: tuple[int, int]
    #: In mas.
    pixel: float

    @property
    def offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """In mas from the central pixel: North of each row, and East of each column."""
        rows, columns = self.shape
        return (np.arange(rows) - rows // 2) * self.pixel, (columns // 2 - np.arange(columns)) * self.pixel

    def centre_of_light(self, image: np.ndarray) -> np.ndarray:
        """East and North."""
        north, east = self.offsets
        return np.array([image.sum(axis=0) @ east, image.sum(axis=1) @ north]) / image.sum()

    def cycles_per_pixel(self, uv: np.ndarray) -> np.ndarray:
        """Along (rows, columns)."""
        return uv[:, ::-1] * (self.pixel, -self.pixel)

    def blur(self, uv: np.ndarray, bandwidths: np.ndarray) -> float:
        """The most that a channel's width draws out a point on the field's edge, in fringes."""
        return float(np.max(np.hypot(*uv.T) * bandwidths)) * max(self.shape) * self.pixel / 2

    def transform(self, uv: np.ndarray, bandwidths: np.ndarray | None = None) -> Transform:
        """From pixels of unit sum to the visibility, which with `bandwidths` is the mean over each channel."""
        if bandwidths is None:
            return continuous_transform(self.shape, self.cycles_per_pixel(uv))
        return channel_average(self.shape, self.cycles_per_pixel(uv), bandwidths, self.blur(uv, bandwidths))

    def transform_as_seen(self, uv: np.ndarray, bandwidths: np.ndarray) -> Transform:
        """With smearing only where it could be seen, since it costs several transforms."""
        return self.transform(uv, bandwidths if self.blur(uv, bandwidths) > LEAST_BLUR else None)
