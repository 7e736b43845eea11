"""Component models of the paper's three objects, and its random spikes."""

from collections.abc import Callable

import numpy as np

from distoi.rasters.pixels import resample
from distoi.support.errors import InputError
from distoi.support.randomness import Stream, generator


def eta_carinae(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Two limb-brightened lobes, the near one brighter, an equatorial skirt, and the star."""
    along, across = (x - y) / np.sqrt(2), (x + y) / np.sqrt(2)
    sky = 2.2 * np.exp(-(x**2 + y**2) / (2 * 0.07**2))
    sky += 0.35 * np.exp(-((along / 0.1) ** 2 + (across / 0.3) ** 2) / 2)
    for centre, brightness in ((-0.3, 1.0), (0.36, 0.55)):
        radius = np.hypot((along - centre) / 0.4, across / 0.35)
        sky += brightness * (0.75 + 0.25 * radius**2) * 0.5 * (1 - np.tanh((radius - 0.9) / 0.12))
    return sky


def rapid_rotator(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """An oblate, limb-darkened star with a hot pole tilted towards the observer."""
    east, north = x / 0.66, -y / 0.58
    depth = np.sqrt(np.clip(1 - east**2 - north**2, 0, None))
    sine_latitude = 0.8 * north + 0.6 * depth
    return (depth > 0) * (0.55 + 0.45 * depth) * (0.3 + 0.7 * sine_latitude**2)


def m51(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A bulge, a disc with two logarithmic arms, and a companion."""
    radius = np.hypot(x, y) + 1e-9
    arms = (0.5 + 0.5 * np.cos(2 * (np.arctan2(y, x) - np.log(radius) / np.tan(np.radians(19))))) ** 2
    disc = np.exp(-radius / 0.6) * (0.35 + arms * (1 - np.exp(-((radius / 0.2) ** 2))))
    bulge = 1.6 * np.exp(-radius / 0.12)
    companion = 0.7 * np.exp(-np.hypot(x - 0.68, y + 0.52) / 0.08)
    return disc * 0.5 * (1 - np.tanh((radius - 0.76) / 0.07)) + bulge + companion


MODELS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "eta_carinae": eta_carinae,
    "rapid_rotator": rapid_rotator,
    "m51": m51,
}


def render(name: str, shape: tuple[int, int]) -> np.ndarray:
    """A model over [−1, 1]², averaged within each pixel."""
    rows, columns = (side * -(-256 // side) for side in shape)
    y, x = ((2 * np.arange(count) + 1) / count - 1 for count in (rows, columns))
    image = resample(MODELS[name](x[None, :], y[:, None]), shape)
    return image / image.sum()


def spikes(count: int, shape: tuple[int, int], seed: int) -> np.ndarray:
    """`count` distinct pixels from a centred Gaussian profile, with uniform random values."""
    if not 1 <= count <= shape[0] * shape[1]:
        raise InputError(
            f"spikes:{count} does not fit a {shape[0]}×{shape[1]} image. Use 1 to {shape[0] * shape[1]} spikes."
        )
    rng = generator(seed, Stream.IMAGE)
    down, across = (np.exp(-0.5 * ((np.arange(n) - (n - 1) / 2) / (n / 6)) ** 2) for n in shape)
    profile = np.outer(down, across).ravel()
    image = np.zeros(profile.size)
    image[rng.choice(profile.size, count, replace=False, p=profile / profile.sum())] = 1 - rng.random(count)
    return image.reshape(shape) / image.sum()
