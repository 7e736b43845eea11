"""A null of the visibility fits any phase, so a fit is drawn into one and sticks there. This keeps it out."""

import numpy as np

# As a share of a visibility's least error: where the barrier costs as much as a phase that is a radian off.
_RADIUS = 0.4


class NullBarrier:
    """For each visibility V in a phase: that phase's weight × (radius / |V|)⁴."""

    def __init__(self, index: np.ndarray, weights: np.ndarray, count: int, floor: float) -> None:
        """`index` gives their frequencies among `count`, of either sign."""
        self._strengths = (_RADIUS * floor) ** 4 * np.bincount(index % count, weights, count)

    def __call__(self, visibilities: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient."""
        inverses = 1 / (visibilities.real**2 + visibilities.imag**2 + 1e-30)
        costs = self._strengths * inverses**2
        return float(costs.sum()), -4 * costs * inverses * visibilities
