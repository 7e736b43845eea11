"""What was measured of the visibilities, and its weighted misfit: V², closure phases and triple amplitudes."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse

from distoi.inference.likelihood.frequencies import Frequencies
from distoi.measurements.products import both_signs, fold_conjugates, with_conjugates
from distoi.oifits.observations import Observations
from distoi.support.compiled import compiled
from distoi.support.errors import InputError

#: From the differences: how much of their weighted squares shared errors account for, and half its gradient.
Relief = Callable[[np.ndarray], tuple[float, np.ndarray]]


class ByKind(NamedTuple):
    vis2: np.ndarray
    t3phi: np.ndarray
    t3amp: np.ndarray


def check_amplitudes(observations: Observations) -> None:
    if not np.isfinite(observations.t3["amplitude"]).any():
        raise InputError(f"{observations.source}: T3AMP is absent or a placeholder. Leave t3amp off.")


class DataTerms:
    """Its points are the V², then the closure phases, then any triple amplitudes."""

    def __init__(self, observations: Observations, frequencies: Frequencies, with_amplitudes: bool) -> None:
        self._observations, vis2, t3 = observations, observations.vis2, observations.t3
        self.baselines, self.triangles = frequencies.baselines, frequencies.triangles
        #: The triangles whose amplitude is used.
        self.with_amplitude = np.flatnonzero(np.isfinite(t3["amplitude"]) & with_amplitudes)
        if with_amplitudes:
            check_amplitudes(observations)
        self.vis2, self.phasors = vis2["value"].copy(), np.exp(1j * np.radians(t3["value"]))
        self.amplitudes = t3["amplitude"][self.with_amplitude]
        errors = ByKind(vis2["error"], np.radians(t3["error"]), t3["amplitude_error"][self.with_amplitude])
        self.values = np.concatenate([self.vis2, np.angle(self.phasors), self.amplitudes])
        self.stated_errors = np.concatenate(errors)
        #: For each point, its place in `ByKind`.
        self.kinds = np.repeat([0, 1, 2], list(map(len, errors)))
        self.has_phase = self.kinds == 1

    @cached_property
    def points(self) -> np.ndarray:
        """The record of each in the observations."""
        t3 = self._observations.t3
        return np.concatenate([self._observations.vis2, t3, t3[self.with_amplitude]])

    def with_values(self, values: np.ndarray) -> Self:
        twin = copy.copy(self)
        twin.values, (twin.vis2, phases, twin.amplitudes) = values, self.split(values)
        twin.phasors = np.exp(1j * phases)
        return twin

    def split(self, per_point: np.ndarray) -> ByKind:
        phases_start, phases_end = len(self.vis2), len(self.vis2) + len(self.phasors)
        return ByKind(per_point[:phases_start], per_point[phases_start:phases_end], per_point[phases_end:])

    def predict(self, visibilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """V², and the complex triple products."""
        both = with_conjugates(visibilities)
        return np.abs(both[self.baselines]) ** 2, both[self.triangles].prod(axis=1)

    def differences(self, visibilities: np.ndarray) -> np.ndarray:
        """Model less data for each point, with phases wrapped to ±π."""
        vis2, triples = self.predict(visibilities)
        turns, amplitudes = np.angle(triples * self.phasors.conj()), np.abs(triples[self.with_amplitude])
        return np.concatenate([vis2 - self.vis2, turns, amplitudes - self.amplitudes])

    def slopes(self, visibilities: np.ndarray, faintest: float = 1e-9) -> scipy.sparse.csr_array:
        """[point, frequency]: a small change δ of the visibilities changes the differences by Re(slopes @ δ).

        A phase is ever steeper towards a null. Below about the `faintest` visibility that is left out.
        """
        count, both = len(visibilities), with_conjugates(visibilities)
        sides = both[self.triangles]
        relative = sides.conj() / (np.abs(sides) ** 2 + faintest**2)
        sizes = np.abs(sides[self.with_amplitude]).prod(axis=1, keepdims=True)
        values = [2 * both[self.baselines].conj(), -1j * relative, sizes * relative[self.with_amplitude]]
        index = [self.baselines, self.triangles, self.triangles[self.with_amplitude]]
        slopes, columns = (np.concatenate([part.ravel() for part in parts]) for parts in (values, index))
        starts = np.concatenate([[0], np.cumsum(np.where(self.kinds, 3, 1))])
        slopes = np.where(columns < count, slopes, slopes.conj())
        return scipy.sparse.csr_array((slopes, columns % count, starts), shape=(len(self.kinds), count))

    def misfit(self, visibilities: np.ndarray, weights: ByKind, relief: Relief | None) -> tuple[float, np.ndarray]:
        """Σ weights·difference², less any `relief`, and its gradient in the visibilities.

        A phase counts by its chord, 2(1 − cos Δ): the same as Δ² when close, and smooth across ±180°.
        """
        spared, easing = 0.0, np.zeros(len(self.kinds))
        if relief:
            triangles = self.triangles, self.phasors, self.with_amplitude, self.amplitudes
            spared, easing = relief(_smooth_differences(visibilities, self.baselines, self.vis2, *triangles))
        eased = self.split(easing)
        vis2_misfit, gradient = _vis2_misfit(visibilities, self.baselines, self.vis2, weights.vis2, eased.vis2)
        t3_misfit, t3_gradient = _t3_misfit(
            visibilities,
            self.triangles,
            self.phasors,
            weights.t3phi,
            eased.t3phi,
            self.with_amplitude,
            self.amplitudes,
            weights.t3amp,
            eased.t3amp,
        )
        gradient += t3_gradient
        return vis2_misfit + t3_misfit - spared, gradient


@compiled
def _smooth_differences(
    visibilities: np.ndarray,
    baselines: np.ndarray,
    vis2: np.ndarray,
    triangles: np.ndarray,
    phasors: np.ndarray,
    with_amplitude: np.ndarray,
    amplitudes: np.ndarray,
) -> np.ndarray:
    """With sin Δ for a phase, which has no jump at ±180°."""
    both, phases_end = both_signs(visibilities), len(vis2) + len(phasors)
    differences, following = np.empty(phases_end + len(amplitudes)), 0
    for point in range(len(vis2)):
        differences[point] = both[baselines[point]].real ** 2 + both[baselines[point]].imag ** 2 - vis2[point]
    for point in range(len(phasors)):
        triple = both[triangles[point, 0]] * both[triangles[point, 1]] * both[triangles[point, 2]]
        size = np.sqrt(triple.real**2 + triple.imag**2) + 1e-100
        differences[len(vis2) + point] = (triple * np.conj(phasors[point])).imag / size
        if following < len(with_amplitude) and with_amplitude[following] == point:
            differences[phases_end + following] = size - amplitudes[following]
            following += 1
    return differences


@compiled
def _vis2_misfit(
    visibilities: np.ndarray, index: np.ndarray, values: np.ndarray, weights: np.ndarray, easing: np.ndarray
) -> tuple[float, np.ndarray]:
    total, gradient = 0.0, np.zeros(len(visibilities), np.complex128)
    for point in range(len(index)):
        visibility = visibilities[index[point]]
        residual = visibility.real**2 + visibility.imag**2 - values[point]
        total += weights[point] * residual**2
        gradient[index[point]] += 4 * (weights[point] * residual - easing[point]) * visibility
    return total, gradient


@compiled
def _t3_misfit(
    visibilities: np.ndarray,
    triangles: np.ndarray,
    phasors: np.ndarray,
    phase_weights: np.ndarray,
    phase_easing: np.ndarray,
    with_amplitude: np.ndarray,
    amplitudes: np.ndarray,
    amplitude_weights: np.ndarray,
    amplitude_easing: np.ndarray,
) -> tuple[float, np.ndarray]:
    both = both_signs(visibilities)
    total, gradient, following = 0.0, np.zeros(len(both), np.complex128), 0
    for point in range(len(triangles)):
        a, b, c = triangles[point, 0], triangles[point, 1], triangles[point, 2]
        triple = both[a] * both[b] * both[c]
        size = np.sqrt(triple.real**2 + triple.imag**2) + 1e-100
        unit = triple * (1 / size)
        turn = unit * np.conj(phasors[point])
        total += 2 * phase_weights[point] * (1 - turn.real)
        pull = complex(0, 2 * (phase_weights[point] * turn.imag - phase_easing[point] * turn.real) / size)
        if following < len(with_amplitude) and with_amplitude[following] == point:
            total += amplitude_weights[following] * (size - amplitudes[following]) ** 2
            pull += 2 * (amplitude_weights[following] * (size - amplitudes[following]) - amplitude_easing[following])
            following += 1
        pull *= unit
        gradient[a] += pull * np.conj(both[b] * both[c])
        gradient[b] += pull * np.conj(both[a] * both[c])
        gradient[c] += pull * np.conj(both[a] * both[b])
    return total, fold_conjugates(gradient)
