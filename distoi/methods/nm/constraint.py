"""NM's data constraint, ‖yₛ − Tₛ(X)‖ ≤ ε, for a real supersymmetric X.

Such a tensor has one free Fourier coefficient for each orbit of triplets under permutation and
negation, so the constraint is restated over orbits. It becomes an ellipsoid: an orbit that was
measured twice, as a triplet and as its negative, weighs double.
"""

import numpy as np

from distoi.grid.sampling import codes, unmirrored
from distoi.grid.triple_products import TripleProducts, orderings


def noise_bound(data: TripleProducts) -> float:
    """ε: two standard deviations above the mean of the noise's χ², times the replication factor α."""
    drawn = data.triplets[data.triplets.any(axis=1)]
    count = len(drawn)
    return float(np.sqrt(orderings(drawn).mean() * (2 * count + 4 * np.sqrt(count)) * data.sigma**2 / 2))


class DataConstraint:
    """Σ weights·|T(X) − centre|² ≤ radius², with one entry of T(X) for each of `triplets`."""

    def __init__(self, data: TripleProducts) -> None:
        pixels = data.shape[0] * data.shape[1]
        triplets, side = unmirrored(np.sort(data.triplets, axis=1), data.shape)
        flipped, is_real = side < 0, side == 0
        _, first, orbit = np.unique(codes(triplets, pixels), return_index=True, return_inverse=True)
        values, copies = np.where(flipped, data.values.conj(), data.values), orderings(data.triplets)

        self.triplets = triplets[first]
        self.weights = np.bincount(orbit, copies)
        self.centre = np.zeros(len(first), complex)
        np.add.at(self.centre, orbit, copies * np.where(is_real, values.real, values) / self.weights[orbit])
        unreachable = np.sum(copies * np.abs(values - self.centre[orbit]) ** 2)
        self.radius = float(np.sqrt(max(noise_bound(data) ** 2 - unreachable, 0)))
        #: T†(gain · r) is the smallest tensor whose measurements are r.
        self.gain = copies[first] * np.where(is_real[first], 1, 2) / pixels**3

    def excess(self, measured: np.ndarray) -> float:
        """How far outside the constraint the measurements lie, relative to the data's norm."""
        distance = np.sqrt(self.weights @ np.abs(measured - self.centre) ** 2)
        return float(max(distance - self.radius, 0) / np.sqrt(self.weights @ np.abs(self.centre) ** 2))

    def project(self, measured: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The nearest feasible measurements, in the metric of the tensor scaled by `steps`."""
        if self.radius == 0:
            return self.centre
        offset = measured - self.centre
        energy, stiffness = self.weights * np.abs(offset) ** 2, self.weights / (self.gain * steps)
        multiplier = 0.0
        for _ in range(50):  # Newton on 1/distance, which is nearly linear in the multiplier
            shrink = 1 / (1 + multiplier * stiffness)
            distance = np.sqrt(energy @ shrink**2)
            if distance <= self.radius * (1 + 1e-12):
                break
            multiplier += (distance / self.radius - 1) * distance**2 / (energy @ (stiffness * shrink**3))
        return self.centre + shrink * offset
