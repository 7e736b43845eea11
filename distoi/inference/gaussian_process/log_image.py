"""An image as a function of unknowns that have a Gaussian prior: exp(shape + texture), at unit flux."""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from distoi.inference.gaussian_process.ellipse import Plane
from distoi.inference.gaussian_process.shapes import Shape
from distoi.inference.gaussian_process.spectrum import Spectrum, cosine_modes
from distoi.inference.gaussian_process.tuning import Spectra
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood

#: From gradients in the pixels, [image, row, column], to those in the unknowns, [image, unknown].
Pull = Callable[[np.ndarray], np.ndarray]
# Against the mean of an image: a darker pixel is taken as this.
_DARKEST = 1e-6


class LogImage:
    """The unknowns are the shape's, then the texture's cosine modes."""

    def __init__(self, data: SkyLikelihood, kind: type[Shape], image: np.ndarray) -> None:
        """It starts near this image."""
        pixel, (north, east) = data.pixel / data.finest_fringe, data.model.grid.offsets
        self.shape = kind(Plane(north / data.finest_fringe, east / data.finest_fringe, pixel), image)
        band = max(Spectra.TEXTURE_BAND, 2 / (max(data.shape) * pixel))
        self._down, self._across, wavenumbers = cosine_modes(data.shape, pixel, band)
        self._kept, self._offset = (wavenumbers > 0) & (wavenumbers <= band), np.zeros(data.shape)
        self._split, wavenumbers = len(self.shape.start), wavenumbers[self._kept]
        #: Those that govern the last of the unknowns, in their order.
        self.spectra = (*self.shape.spectra, Spectrum.of(wavenumbers, *kind.texture))
        self.mean = np.concatenate([self.shape.mean, np.zeros(len(wavenumbers))])
        self.start = np.concatenate([self.shape.start, np.zeros(len(wavenumbers))])
        texture = self.shape.first_texture(image, self(self.start)[0])
        self.start[self._split :] = self._modes(texture) / texture.size * np.exp(-((wavenumbers / 2) ** 2))

    def __call__(self, unknowns: np.ndarray) -> tuple[np.ndarray, Pull]:
        own, modes = unknowns[: self._split], np.zeros(self._kept.shape)
        modes[self._kept], painted = unknowns[self._split :], self.shape.paint(own)
        logs = self._down.T @ modes @ self._across + painted.values.reshape(self._offset.shape) + self._offset
        image = np.exp(np.maximum(logs - logs.max(), -200))
        image /= image.sum()

        def pull(gradients: np.ndarray) -> np.ndarray:
            of_logs = (gradients - (gradients.reshape(len(gradients), -1) @ image.ravel())[:, None, None]) * image
            of_shape = self.shape.pull(own, painted, of_logs.reshape(len(of_logs), -1).T)
            return np.hstack([of_shape.T, self._modes(of_logs)])

        return image, pull

    def through(self, unknowns: np.ndarray, image: np.ndarray) -> Self:
        """The same, times a fixed pattern that makes it give this image at these unknowns."""
        return self.times(np.log((image + _DARKEST / image.size) / self(unknowns)[0]))

    def times(self, logs: np.ndarray) -> Self:
        twin = copy.copy(self)
        twin._offset = self._offset + logs
        return twin

    def _modes(self, images: np.ndarray) -> np.ndarray:
        across = (images.reshape(-1, images.shape[-1]) @ self._across.T).reshape(*images.shape[:-1], -1)
        return (self._down @ across)[..., self._kept]
