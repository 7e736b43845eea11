"""Pixels, as one more component of the sky."""

import copy
from typing import Self

import numpy as np

from distoi.model.component import Component, Sampling
from distoi.model.grid import Grid
from distoi.model.parameter import Parameter
from distoi.model.planes import PlaneTransforms


class Image(Component):
    """An image of pixels, as one more component of the sky.

    It has no parameters. It gets the flux that the other components leave, and their spectral indices are relative to
    it. With a :class:`Star` beside it, this is the SPARCO model. The settings ``size``, ``fov`` and ``pixel`` of
    :func:`distoi.image` choose its grid.

    Once it is fitted, it has the methods :meth:`~Source.visibility` and :meth:`~Source.render`. Each pixel is a point
    source. A grey image has one plane, and a cube is linear in wavelength between its planes.

    Examples
    --------
    >>> from distoi.model import Image, Sky, Star
    >>> model = Sky([Star(flux=0.4), Image()])

    In a fitted sky it comes first:

    >>> isinstance(sky.sky.components[0], Image)
    True
    """

    is_steady = True

    index = Parameter(0, free=False, optional=True)
    #: Until it is fitted it has no pixels, on a grid that means nothing.
    grid = Grid((2, 2), 1.0)
    #: [plane, row, column], and the wavelength of each plane.
    planes = np.zeros((1, 2, 2))
    wavelengths = np.ones(1)

    def __init__(self) -> None:
        super().__init__()

    def on(self, grid: Grid) -> Self:
        twin = copy.copy(self)
        twin.grid, twin.planes = grid, np.broadcast_to(0.0, (1, *grid.shape))
        return twin

    def with_pixels(self, pixels: np.ndarray) -> Self:
        twin = copy.copy(self)
        twin.planes = pixels[None]
        return twin

    def with_planes(self, planes: np.ndarray, wavelengths: np.ndarray, middle: float) -> Self:
        twin = self.with_spectral_factors(wavelengths / middle, planes.sum(axis=(1, 2)))
        twin.planes, twin.wavelengths = planes, wavelengths
        return twin

    def visibility(self, u: np.ndarray, v: np.ndarray, wavelength: np.ndarray, time: np.ndarray) -> np.ndarray:
        at, shape = Sampling.flattened(u, v, wavelength, time)
        return self.observed(at).reshape(shape)

    def observed(self, at: Sampling) -> np.ndarray:
        transforms = PlaneTransforms(self.grid, self.wavelengths, at)
        fluxes = transforms.mixing @ self.planes.sum(axis=(1, 2))
        return transforms.forward(np.ascontiguousarray(self.planes, float)) / np.where(fluxes > 0, fluxes, 1)

    def render(self, grid: Grid) -> np.ndarray:
        """The mean of its planes. Each of its pixels is a point, which is shared among the nearest of the grid's."""
        down, across = (
            np.clip(1 - np.abs(new[:, None] - old) / grid.pixel, 0, 1)
            for new, old in zip(grid.offsets, self.grid.offsets, strict=True)
        )
        return self.flux / (self.planes.sum() or 1) * (down @ self.planes.sum(axis=0) @ across.T)
