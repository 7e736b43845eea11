"""The outlines that a texture is laid on. Each is the log of a brightness, as a table on an ellipse.

A new one is a class here. Its unknowns are the ellipse's four, then its own plain ones, then the modes of its spectra.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import scipy.ndimage
import scipy.sparse.linalg

from distoi.inference.gaussian_process.ellipse import Painted, Plane
from distoi.inference.gaussian_process.spectrum import Spectrum, cosines
from distoi.inference.gaussian_process.tuning import Shapes, Spectra


class Shape(ABC):
    name: ClassVar[str]
    #: Its texture's, as `Spectrum.of` takes it.
    texture: ClassVar[tuple[float, float, float]]
    #: Of all its unknowns: the first guess, and the prior's mean.
    start: np.ndarray
    mean: np.ndarray
    #: Of those that no spectrum governs.
    deviations: np.ndarray
    spectra: tuple[Spectrum, ...] = ()

    def __init__(self, plane: Plane, image: np.ndarray) -> None:
        self.plane = plane
        self.guess(image)

    @abstractmethod
    def guess(self, image: np.ndarray) -> None:
        """Set the start and the prior."""

    @abstractmethod
    def table(self, own: np.ndarray) -> np.ndarray: ...

    def through_table(self, own: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """From gradients in the table, [row, column, image], to those in its own unknowns."""
        here = self.table(own)
        return np.array([(self.table(own + 1e-6 * axis) - here)[:, 0] / 1e-6 for axis in np.eye(len(own))]) @ sums[:, 0]

    def paint(self, unknowns: np.ndarray) -> Painted:
        return self.plane.paint(unknowns[:4], self.table(unknowns[4:]))

    def pull(self, unknowns: np.ndarray, painted: Painted, images: np.ndarray) -> np.ndarray:
        """From gradients [pixel, image] to [unknown, image]."""
        own = self.through_table(unknowns[4:], self.plane.gather(painted, images))
        return np.vstack([painted.slopes @ images, own])

    def first_texture(self, image: np.ndarray, outline: np.ndarray) -> np.ndarray:
        """Both have unit flux."""
        return np.log((image + Shapes.FLOOR / image.size) / (outline + Shapes.FLOOR / image.size))

    def _set(self, ellipse: np.ndarray, flattening: float, own: np.ndarray, deviations: list[float]) -> None:
        self.start, self.mean = np.concatenate([ellipse, own]), np.concatenate([ellipse[:2], [0, 0], own])
        self.deviations = np.array([Shapes.CENTRE, Shapes.CENTRE, flattening, flattening, *deviations])


class Cloud(Shape):
    """Light that fades outwards, as exp(−(r / size)^power), and is otherwise all texture."""

    name, texture = "cloud", Shapes.CLOUD

    def guess(self, image: np.ndarray) -> None:
        ellipse, size = self.plane.moments(np.maximum(image - 0.02 * image.max(), 0))
        self._set(ellipse, Shapes.FLATTENING, np.array([np.log(2**0.5 * size), 0.5]), [1, 0.7])

    def table(self, own: np.ndarray) -> np.ndarray:
        power = 2 + 1.5 * np.tanh(own[1] - 0.5)  # a steeper one is a limb
        return -np.minimum((self.plane.radii[:, None] / np.exp(own[0])) ** power, 60)


class Limb(Shape):
    """A star's face, which goes as a power of μ, with an edge of some width and a faint halo."""

    name, texture = "limb", Shapes.LIMB

    def guess(self, image: np.ndarray) -> None:
        light = scipy.ndimage.gaussian_filter(image, 0.15 / self.plane.pixel)
        ellipse, size = self.plane.moments(light > 0.35 * np.sum(light**2) / light.sum())
        # The log radius, the power, and the logs of the edge's width in pixels and of the halo's brightness.
        self._set(ellipse, Shapes.STAR_FLATTENING, np.array([np.log(2 * size), 0.4, -1.2, -7.5]), [0.5, 0.3, 1.5, 2.5])

    def table(self, own: np.ndarray) -> np.ndarray:
        radii, radius, edge = (
            self.plane.radii[:, None],
            np.exp(own[0]),
            self.plane.pixel * np.hypot(0.25, np.exp(own[2])),
        )
        mu = np.sqrt(np.logaddexp(0, (radius**2 - radii**2) / (2 * radius * edge)) * 2 * edge / radius + 1e-12)
        return np.logaddexp(own[1] * np.log(mu + 0.1) - np.logaddexp(0, (radii - radius) / edge), own[3])

    def first_texture(self, image: np.ndarray, outline: np.ndarray) -> np.ndarray:
        """The image's own limb is blunt, which says nothing of the texture."""
        seen, plain = (scipy.ndimage.gaussian_filter(one, 0.2 / self.plane.pixel) for one in (image, outline))
        return np.log((seen + 0.1 * image.max()) / (plain + 0.1 * image.max()))


class Arcs(Shape):
    """Anything that changes quickly with the radius and slowly with the azimuth: rings, crescents and spirals."""

    name, texture = "arcs", Shapes.ARCS

    def guess(self, image: np.ndarray) -> None:
        count = max(int(2 * self.plane.reach * min(Spectra.PROFILE_BAND, 0.6 / self.plane.pixel)), 2)
        self._waves, wavenumbers = cosines(len(self.plane.radii), count), np.arange(count) / (2 * self.plane.reach)
        amplitude, *form = Shapes.HARMONIC
        self.spectra = (
            Spectrum.of(wavenumbers, *Shapes.PROFILE),
            *(Spectrum.of(np.tile(wavenumbers, 2), amplitude / at, *form) for at in range(1, Shapes.HARMONICS + 1)),
        )
        scales = np.concatenate([spectrum.deviations for spectrum in self.spectra])
        self._set(self.plane.roundest(image), Shapes.FLATTENING, np.zeros(len(scales)), [])
        painted, target = self.paint(self.start), np.log(image.ravel() + Shapes.FLOOR / image.size)
        operator = scipy.sparse.linalg.LinearOperator(
            (image.size, len(scales)),
            lambda modes: self.paint(np.concatenate([self.start[:4], scales * modes])).values,
            lambda pixels: scales * self.pull(self.start, painted, pixels[:, None])[4:, 0],
            dtype=float,
        )
        damping = 0.55 / self.plane.pixel
        self.start[4:] = scales * scipy.sparse.linalg.lsqr(operator, target - target.mean(), damping, iter_lim=30)[0]

    def table(self, own: np.ndarray) -> np.ndarray:
        return self._waves.T @ own.reshape(-1, len(self._waves)).T

    def through_table(self, own: np.ndarray, sums: np.ndarray) -> np.ndarray:
        return (self._waves @ sums.swapaxes(0, 1)).reshape(len(own), -1)


SHAPES: dict[str, type[Shape]] = {shape.name: shape for shape in (Cloud, Limb, Arcs)}
