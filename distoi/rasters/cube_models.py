"""Component skies that change across a band. Each takes places in [−1, 1]², and a colour from −1 to 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


def rotating_disc(east: np.ndarray, north: np.ndarray, colour: float) -> np.ndarray:
    """A star in an inclined disc, with a Keplerian line. The side to the North-West comes towards us."""
    along, across = (north - east) / np.sqrt(2), (north + east) / np.sqrt(2) / 0.6
    radius = np.hypot(along, across) + 1e-9
    star = np.exp(-(east**2 + north**2) / (2 * 0.015**2))
    continuum = 0.035 * np.exp(-(((radius - 0.22) / 0.12) ** 2) / 2) * (1 + 0.4 * across / radius) / 10
    speed = -0.55 * np.sqrt(0.15 / np.maximum(radius, 0.15)) * along / radius
    gas = np.exp(-(((radius - 0.35) / 0.18) ** 2) / 2) * (radius > 0.12)
    return star + continuum + 0.009 * gas * np.exp(-(((colour - speed) / 0.11) ** 2) / 2)


def layered_giant(east: np.ndarray, north: np.ndarray, colour: float) -> np.ndarray:
    """A spotted star inside a molecular shell, which is opaque at the ends of the band."""
    radius, opacity = np.hypot(east, north), 0.03 + 0.5 * (colour + 0.15) ** 2
    face = np.clip(1 - (radius / 0.45) ** 2, 0, None) ** 0.2
    face *= 1 + 0.7 * np.exp(-((east - 0.15) ** 2 + (north + 0.18) ** 2) / (2 * 0.1**2))
    depth = np.sqrt(np.clip(0.8**2 - radius**2, 0, None)) - np.sqrt(np.clip(0.62**2 - radius**2, 0, None))
    absorbed = 1 - np.exp(-2.5 * opacity * depth * (1 + 0.5 * north))
    return face * (1 - absorbed) + 0.4 * absorbed


class CubeModel(NamedTuple):
    sky: Callable[[np.ndarray, np.ndarray, float], np.ndarray]
    #: In metres: those of the built-in array. Behind another array the model spans that one's band.
    channels: np.ndarray


CUBE_MODELS = {
    "rotating_disc": CubeModel(rotating_disc, np.linspace(2.1631e-6, 2.1691e-6, 15)),
    "layered_giant": CubeModel(layered_giant, np.linspace(1.5e-6, 1.75e-6, 10)),
}
