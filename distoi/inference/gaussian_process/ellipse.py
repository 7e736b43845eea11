"""Functions of the radius and the azimuth on an ellipse, as pixels, with their slopes.

An ellipse is (East, North, e₁, e₂). A place at (x, y) from its centre is at a = (1 − e₁)x − e₂y and b = (1 + e₁)y − e₂x
on its plane. A table holds, at even steps of the radius, the factors of 1, cos φ, sin φ, cos 2φ and so on.
"""

from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.optimize

from distoi.support.compiled import compiled

# Tables have this many steps to a pixel, and reach this many times as far as the field's corner.
_STEPS_PER_PIXEL, _REACH = 3, 1.2


class Painted(NamedTuple):
    """Flat over the pixels."""

    values: np.ndarray
    #: [number of the ellipse, pixel]
    slopes: np.ndarray
    #: Each pixel's row of the table, with a fraction, and [pixel, column] its harmonics.
    rows: np.ndarray
    harmonics: np.ndarray


class Plane:
    """The pixels' places, in fringes."""

    def __init__(self, north: np.ndarray, east: np.ndarray, pixel: float) -> None:
        self.north, self.east, self.pixel = north, east, pixel
        self.reach = _REACH * float(np.hypot(np.abs(north).max(), np.abs(east).max()))
        #: Of a table's rows.
        self.radii = np.arange(0, self.reach + pixel, pixel / _STEPS_PER_PIXEL)

    def radius(self, ellipse: np.ndarray) -> np.ndarray:
        x, y, (e1, e2) = self.east - ellipse[0], self.north[:, None] - ellipse[1], ellipse[2:]
        return np.hypot((1 - e1) * x - e2 * y, (1 + e1) * y - e2 * x)

    def moments(self, light: np.ndarray) -> tuple[np.ndarray, float]:
        """The ellipse on which this light is round, and its deviation along an axis there."""
        places = np.array(np.meshgrid(self.east, self.north)).reshape(2, -1)
        weights = light.ravel() / light.sum()
        offsets = places - (centre := places @ weights)[:, None]
        variances, axes = np.linalg.eigh(offsets * weights @ offsets.T + np.eye(2) * self.pixel**2 / 4)
        squeeze = axes / np.sqrt(variances) @ axes.T
        size = 2 / np.trace(squeeze)
        return np.array([*centre, 1 - squeeze[0, 0] * size, -squeeze[0, 1] * size]), float(size)

    def rings(self, ellipse: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
        """What interpolates a radial profile: each pixel's inner ring, then each one's outer, and their weights."""
        part, ring = np.modf(self.radius(ellipse).ravel() / step)
        return np.concatenate([ring, ring + 1]).astype(int), np.concatenate([1 - part, part])

    def roundest(self, image: np.ndarray) -> np.ndarray:
        """The ellipse on which the image is most nearly a function of the radius."""
        light = scipy.ndimage.gaussian_filter(image, 1)
        ellipse, roots = self.moments(np.maximum(light - 0.1 * light.max(), 0) ** 0.5)[0], np.sqrt(light).ravel()

        def misses(ellipse: np.ndarray) -> np.ndarray:
            rings, weights = self.rings(ellipse, max(0.15, self.pixel))
            profile = np.bincount(rings, weights * np.tile(roots, 2)) / (np.bincount(rings, weights) + 1e-9)
            return roots - (weights * profile[rings]).reshape(2, -1).sum(axis=0)

        limits = np.array([self.reach, self.reach, 0.7, 0.7])
        starts = np.clip([ellipse, ellipse * (0, 0, 1, 1) + 1e-3], -0.99 * limits, 0.99 * limits)
        fits = (scipy.optimize.least_squares(misses, one, bounds=(-limits, limits), max_nfev=8) for one in starts)
        return min(fits, key=lambda fit: fit.cost).x

    def paint(self, ellipse: np.ndarray, table: np.ndarray) -> Painted:
        return Painted(*_paint(self.north, self.east, ellipse.copy(), self.radii[1], np.ascontiguousarray(table)))

    def gather(self, painted: Painted, images: np.ndarray) -> np.ndarray:
        """The adjoint in the table: from [pixel, image] to [row, column, image]."""
        sums = np.zeros((len(self.radii), painted.harmonics.shape[1], images.shape[1]))
        _gather(np.ascontiguousarray(images), painted.rows, painted.harmonics, sums)
        return sums


@compiled
def _paint(
    north: np.ndarray, east: np.ndarray, ellipse: np.ndarray, step: float, table: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The radius is rounded off within one step of the centre, where the azimuth has no meaning."""
    size, columns, e1, e2 = len(north) * len(east), table.shape[1], ellipse[2], ellipse[3]
    values, slopes, rows, harmonics = np.empty(size), np.empty((4, size)), np.empty(size), np.empty((size, columns))
    for down in range(len(north)):
        for across in range(len(east)):
            at, x, y = down * len(east) + across, east[across] - ellipse[0], north[down] - ellipse[1]
            a, b = (1 - e1) * x - e2 * y, (1 + e1) * y - e2 * x
            radius = np.sqrt(a * a + b * b + step * step)
            rows[at] = place = radius / step if radius / step < len(table) - 1.001 else len(table) - 1.001
            inner, outer, part = table[int(place)], table[int(place) + 1], place - int(place)
            value, rise, harmonics[at, 0] = inner[0] + part * (outer[0] - inner[0]), outer[0] - inner[0], 1.0
            turn, wave, twist = complex(a / radius, b / radius), 1 + 0j, 0j
            for order in range(1, columns // 2 + 1):
                low = complex(inner[2 * order - 1], -inner[2 * order])
                change = complex(outer[2 * order - 1], -outer[2 * order]) - low
                twist += order * (low + part * change) * wave
                wave *= turn
                harmonics[at, 2 * order - 1], harmonics[at, 2 * order] = wave.real, wave.imag
                value += ((low + part * change) * wave).real
                rise += (change * wave).real
            outwards = (rise / step if place < len(table) - 1.001 else 0.0) - (twist * turn).real / radius
            in_a, in_b = (outwards * a + twist.real) / radius, (outwards * b - twist.imag) / radius
            values[at] = value
            slopes[0, at], slopes[1, at] = e2 * in_b - (1 - e1) * in_a, e2 * in_a - (1 + e1) * in_b
            slopes[2, at], slopes[3, at] = y * in_b - x * in_a, -y * in_a - x * in_b
    return values, slopes, rows, harmonics


@compiled
def _gather(images: np.ndarray, rows: np.ndarray, harmonics: np.ndarray, sums: np.ndarray) -> None:
    for at in range(len(rows)):
        row, pixel = int(rows[at]), images[at]
        for column in range(harmonics.shape[1]):
            outer = harmonics[at, column] * (rows[at] - row)
            inner, low, high = harmonics[at, column] - outer, sums[row, column], sums[row + 1, column]
            for image in range(len(pixel)):
                low[image] += inner * pixel[image]
                high[image] += outer * pixel[image]
