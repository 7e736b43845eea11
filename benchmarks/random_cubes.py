"""Cubes of five kinds with random sizes, angles and textures, and the arrays that observe them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from distoi.oifits.observations import Observations
from distoi.simulator.cubes import observe_cube
from distoi.simulator.observing import simple_array

SIDE = 128
Y, X = (np.mgrid[:SIDE, :SIDE] - SIDE // 2) / (SIDE / 2)
RADIUS = np.hypot(X, Y)
POINT = 1.0 * (RADIUS == 0)
H_BAND, BRACKETT_GAMMA = (1.5e-6, 1.75e-6), (2.163e-6, 2.169e-6)


def unit(image):
    return image / image.sum()


def texture(rng, size, depth):
    field = scipy.ndimage.gaussian_filter(rng.standard_normal(X.shape), size * SIDE / 2)
    return np.exp(depth * field / field.std())


def inclined(rng):
    """The radius in a disc's plane, and the cosine of the azimuth from its major axis."""
    angle = rng.uniform(0, 2 * np.pi)
    along = X * np.cos(angle) + Y * np.sin(angle)
    radius = np.hypot(along, (Y * np.cos(angle) - X * np.sin(angle)) / rng.uniform(0.45, 0.85)) + 1e-6
    return radius, along / radius


def giant(rng, colours):
    """Convection cells, inside a clumpy layer that is bright at the band's ends."""
    face = np.clip(1 - (RADIUS / (size := rng.uniform(0.28, 0.4))) ** 2, 0, None) ** 0.15 * texture(rng, 0.07, 0.3)
    layer = np.exp(-(((RADIUS - rng.uniform(1.4, 1.8) * size) / rng.uniform(0.08, 0.14)) ** 2)) * texture(rng, 0.1, 0.4)
    least, most = rng.uniform(0.05, 0.2), rng.uniform(0.5, 1)
    return [unit(face) + (least + most * colour**2) * unit(layer) for colour in colours]


def keplerian(rng, colours):
    """A star, a smooth continuum, and a line from a disc that turns."""
    radius, cosine = inclined(rng)
    continuum = rng.uniform(0.6, 1.5) * unit(np.exp(-((radius / rng.uniform(0.2, 0.35)) ** 2))) + POINT
    gas = unit((radius > 0.08) * (radius < rng.uniform(0.6, 0.8)) * (radius + 0.02) ** -rng.uniform(1, 2))
    speed, height = 0.75 * np.sqrt(0.08 / radius) * cosine, rng.uniform(5, 10)
    return [continuum + height * gas * np.exp(-(((colour - speed) / 0.13) ** 2)) for colour in colours]


def wind(rng, colours):
    """Two lobes that flow out from a resolved star, in a line."""
    radius, cosine = inclined(rng)
    star = unit(np.clip(1 - (RADIUS / rng.uniform(0.12, 0.22)) ** 2, 0, None) ** 0.2)
    gas = unit(np.exp(-(((radius - rng.uniform(0.3, 0.45)) / 0.18) ** 2)) * cosine**2 * texture(rng, 0.1, 0.3))
    height = rng.uniform(1, 3)
    return [star + height * gas * np.exp(-(((colour - 0.9 * radius * cosine) / 0.2) ** 2)) for colour in colours]


def dusty(rng, colours):
    """A blue star in a lopsided ring, and cooler dust further out."""
    radius, cosine = inclined(rng)
    ring = unit(np.exp(-(((radius - rng.uniform(0.2, 0.3)) / 0.06) ** 2)) * (1 + rng.uniform(0, 0.6) * cosine))
    outer = unit(np.exp(-(((radius - rng.uniform(0.5, 0.65)) / 0.12) ** 2)) * texture(rng, 0.12, 0.4))
    return [0.7 * np.exp(-0.3 * colour) * POINT + ring + 0.5 * np.exp(0.9 * colour) * outer for colour in colours]


def clumps(rng, colours):
    """Clouds of different colours, with no symmetry."""
    places, widths, slopes = rng.uniform(-0.5, 0.5, (6, 2)), rng.uniform(0.05, 0.16, 6), rng.uniform(-0.8, 0.8, 6)
    squares = (X - places[:, :1, None]) ** 2 + (Y - places[:, 1:, None]) ** 2
    clouds = [unit(one * texture(rng, 0.08, 0.4)) for one in np.exp(-squares / (2 * widths[:, None, None] ** 2))]
    return [np.tensordot(np.exp(slopes * colour), clouds, 1) for colour in colours]


#: With the band, whether there are differential phases and a spectrum, and whether there is a point at the centre.
KINDS = {
    giant: (H_BAND, False, False),
    keplerian: (BRACKETT_GAMMA, True, True),
    wind: (BRACKETT_GAMMA, True, False),
    dusty: (H_BAND, False, True),
    clumps: (H_BAND, False, False),
}


class Case(NamedTuple):
    name: str
    planes: np.ndarray
    wavelengths: np.ndarray
    pixel: float
    data: Observations
    has_point: bool


def case(kind, seed):
    """Six telescopes for an even seed, and four for an odd one, over more snapshots. The field is 7 to 9 fringes."""
    rng, (band, has_phases, has_point) = np.random.default_rng([16, list(KINDS).index(kind), seed]), KINDS[kind]
    wavelengths = np.linspace(*band, rng.integers(14, 20) if has_phases else rng.integers(8, 14))
    planes = np.array(kind(rng, np.linspace(-1, 1, len(wavelengths))))
    name, nights = f"{kind.__name__}-{seed}", []
    for telescopes, snapshots in [(4, 6)] * 3 if seed % 2 else [(6, 5)]:
        nights.append(simple_array(name, snapshots, rng.uniform(-100, 100, (telescopes, 3)), wavelengths))
    for number, night in enumerate(nights):
        night.vis2["mjd"] += number
        night.t3["mjd"] += number
    array = replace(
        nights[0], **{one: np.concatenate([getattr(night, one) for night in nights]) for one in ("vis2", "t3")}
    )
    pixel = rng.uniform(7, 9) * array.scales[0] / SIDE
    data = observe_cube(planes, wavelengths, pixel, array, seed=seed, phases="auto" if has_phases else "none")
    return Case(
        name, planes, wavelengths, pixel, data if has_phases else replace(data, spectrum=data.spectrum[:0]), has_point
    )
