"""Keplerian motion of a companion about the star, as it is seen on the sky."""

import math
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from distoi.model.component import Sampling
from distoi.model.components import Companion
from distoi.model.parameter import Parameter
from distoi.model.source import point_visibility

MOST_ECCENTRIC = 0.99
#: What carries a companion on from its place at one time.
MOTION = ("period", "e_cos", "e_sin", "east_swing", "north_swing")


def eccentric_anomaly(mean: np.ndarray, eccentricity: float) -> np.ndarray:
    """Solves Kepler's equation, E − e·sin E = M, by Newton's method."""
    anomaly = mean + 0.85 * eccentricity * np.sign(np.sin(mean))
    for _ in range(50):
        step = (anomaly - eccentricity * np.sin(anomaly) - mean) / (1 - eccentricity * np.cos(anomaly))
        anomaly = anomaly - step
        if np.abs(step).max(initial=0) < 1e-9:
            break
    return anomaly


class Elements(NamedTuple):
    """Of the companion's orbit about the star, in days, mas and degrees.

    The node's angle runs East of North, and the argument of periastron from the node along the motion. Below an
    inclination of 90° the position angle grows with time.
    """

    period: float
    semi_major_axis: float
    eccentricity: float = 0.0
    inclination: float = 0.0
    node_angle: float = 0.0
    periastron_argument: float = 0.0
    #: An MJD.
    periastron_time: float = 0.0

    def state(self, time: float) -> dict[str, float]:
        """The parameters of an `Orbiting` companion that refers to this time."""
        e, (tilt, node, argument) = self.eccentricity, np.radians(self[3:6])
        anomaly = eccentric_anomaly(np.array(2 * np.pi * (time - self.periastron_time) / self.period), e)
        cosine, sine, squash = math.cos(anomaly), math.sin(anomaly), math.sqrt(1 - e**2)
        in_plane = np.array([cosine - e + 1j * squash * sine, (1j * squash * cosine - sine) / (1 - e * cosine)])
        from_node = self.semi_major_axis * np.exp(1j * argument) * in_plane
        place, swing = np.exp(1j * node) * (from_node.real + 1j * math.cos(tilt) * from_node.imag)
        values = place.imag, place.real, self.period, e * cosine, e * sine, swing.imag, swing.real
        return dict(zip(("east", "north", *MOTION), map(float, values), strict=True))


def carried(days: np.ndarray, period: float, e_cos: float, e_sin: float) -> np.ndarray:
    """[time, 2]: Lagrange's f and g, the factors on the place and on the swing that give the place so much later."""
    e, first = min(math.hypot(e_cos, e_sin), MOST_ECCENTRIC), math.atan2(e_sin, e_cos)
    e_cos, e_sin = e * math.cos(first), e * math.sin(first)
    turn = eccentric_anomaly(first - e_sin + 2 * np.pi * days / period, e) - first
    fall = 1 - np.cos(turn)
    return np.stack([1 - fall / (1 - e_cos), (1 - e_cos) * np.sin(turn) + e_sin * fall], axis=-1)


class Orbiting(Companion):
    """It has its `east` and `north` at `time`.

    A fit cannot use the classical elements, of which some lose their meaning in a round or a face-on orbit.
    """

    kind, is_steady = Companion.kind, False

    period = Parameter(1, "d", (1e-3, math.inf))
    #: The eccentricity, times the cosine and the sine of the eccentric anomaly at that time.
    e_cos = Parameter(0, bounds=(-MOST_ECCENTRIC, MOST_ECCENTRIC))
    e_sin = Parameter(0, bounds=(-MOST_ECCENTRIC, MOST_ECCENTRIC))
    #: Its velocity then, times period / 2π.
    east_swing = Parameter(0, "mas")
    north_swing = Parameter(0, "mas")
    time = 0.0

    @classmethod
    def of(cls, companion: Companion, elements: Elements, time: float) -> Self:
        twin = cls().changed(**companion.values | elements.state(time))
        twin.parameters = companion.parameters | {name: cls.declared[name] for name in MOTION}
        twin.given, twin.open, twin.time = companion.given, companion.open, time
        return twin.freed()

    def with_period_step(self, step: float) -> Self:
        """How far the period may change depends on how many turns the data span."""
        twin = self.changed()
        twin.parameters = self.parameters | {"period": replace(self.parameters["period"], step=step)}
        return twin

    @property
    def quoted(self) -> list[str]:
        return [name for name in super().quoted if name not in MOTION]

    def places(self, times: np.ndarray) -> np.ndarray:
        """[time, (East, North)]"""
        factors = carried(times - self.time, self.period, self.e_cos, self.e_sin)
        return factors @ [(self.east, self.north), (self.east_swing, self.north_swing)]

    def observed(self, at: Sampling) -> np.ndarray:
        times, index = np.unique(np.broadcast_to(at.times, at.uv.shape[:-1]), return_inverse=True)
        cycles = np.sum(at.uv * self.places(times)[index.reshape(at.uv.shape[:-1])], axis=-1)
        return Companion.observed(self.changed(east=0, north=0), at) * point_visibility(cycles, at.bandwidths)

    @property
    def elements(self) -> Elements:
        """With the node below 180°, and the periastron that is nearest to `time`."""
        e, anomaly = min(math.hypot(self.e_cos, self.e_sin), MOST_ECCENTRIC), math.atan2(self.e_sin, self.e_cos)
        cosine, sine, squash = math.cos(anomaly), math.sin(anomaly), math.sqrt(1 - e**2)
        in_plane = [(cosine - e, squash * sine), np.array([-sine, squash * cosine]) / (1 - e * cosine)]
        on_sky = [complex(self.north, self.east), complex(self.north_swing, self.east_swing)]
        major, minor = np.linalg.solve(in_plane, on_sky)
        # Any ellipse is the sum of two circles that turn opposite ways.
        forward, backward = (major - 1j * minor) / 2, (major + 1j * minor) / 2
        node = np.angle(forward * backward, deg=True) / 2 % 180
        return Elements(
            self.period,
            float(abs(forward) + abs(backward)),
            e,
            math.degrees(2 * math.atan2(abs(backward) ** 0.5, abs(forward) ** 0.5)),
            float(node),
            float(
                (np.angle(forward, deg=True) - node) % 360 if forward else (node - np.angle(backward, deg=True)) % 360
            ),
            self.time - (anomaly - e * sine) * self.period / (2 * np.pi),
        )
