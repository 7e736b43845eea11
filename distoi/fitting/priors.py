"""Priors on a non-negative image x of unit flux. Each returns its value and its gradient.

Each is an integral over a field of unit area, of the brightness ρ = N·x, whose mean is 1. So its value,
and the meaning of a weight, do not depend on the number of pixels. The constants make 1 a typical weight.
"""

from collections.abc import Callable
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from distoi.support.compiled import compiled
from distoi.support.wording import suggest

Prior = Callable[[np.ndarray], tuple[float, np.ndarray]]

# Brightness below this fraction of the mean counts as empty sky.
_FLOOR = 0.1


@compiled
def _slopes(field: np.ndarray, rounding: float) -> tuple[float, np.ndarray]:
    """Σ |∇field|², or with `rounding` Σ √(|∇field|² + rounding²), and its gradient."""
    height, width = field.shape
    gradient, total = np.zeros((height, width)), 0.0
    down, across = np.zeros(width), np.zeros(width + 1)
    for row in range(height):
        here, below, out = field[row], field[min(row + 1, height - 1)], gradient[row]
        for column in range(width):
            out[column] = down[column]
            down[column] = below[column] - here[column]
        for column in range(width - 1):
            across[column + 1] = here[column + 1] - here[column]
        for column in range(width):
            square = down[column] ** 2 + across[column + 1] ** 2
            length = np.sqrt(square + rounding**2) if rounding else 0.5
            total += length - rounding if rounding else square
            down[column] /= length
            across[column + 1] /= length
        for column in range(width):
            out[column] += across[column] - across[column + 1] - down[column]
    return total, gradient


@compiled
def total_variation(x: np.ndarray) -> tuple[float, np.ndarray]:
    """10 ∫|∇ρ|, rounded off at gentle slopes so that they stay smooth. Keeps sharp edges."""
    side = np.sqrt(x.size)
    value, gradient = _slopes(x, 20 / side**3)
    return 10 * side * value, 10 * side * gradient


@compiled
def root_total_variation(x: np.ndarray) -> tuple[float, np.ndarray]:
    """20 ∫|∇ √(ρ + floor)|. Keeps sharp edges, and lets bright features be narrow."""
    side, root = np.sqrt(x.size), np.sqrt(x * x.size + _FLOOR)
    value, gradient = _slopes(root, 1 / side)
    return 20 / side * value, 10 * side * gradient / root


@compiled
def log_total_variation(x: np.ndarray) -> tuple[float, np.ndarray]:
    """20 ∫|∇ log(ρ + floor)|. A point source costs little, however bright."""
    side, lifted = np.sqrt(x.size), x + _FLOOR / x.size
    value, gradient = _slopes(np.log(lifted), 2 / side)
    return 20 / side * value, 20 / side * gradient / lifted


@compiled
def smoothness(x: np.ndarray) -> tuple[float, np.ndarray]:
    """0.1 ∫|∇ρ|²."""
    value, gradient = _slopes(x, 0.0)
    return 0.1 * x.size**2 * value, 0.1 * x.size**2 * gradient


@compiled
def log_smoothness(x: np.ndarray) -> tuple[float, np.ndarray]:
    """∫|∇ log(ρ + floor)|². Keeps faint sky smooth, and lets bright features be sharp."""
    lifted = x + _FLOOR / x.size
    value, gradient = _slopes(np.log(lifted), 0.0)
    return value, gradient / lifted


@compiled
def log_curvature(x: np.ndarray) -> tuple[float, np.ndarray]:
    """0.0003 ∫(∇² log(ρ + floor))². Lets brightness fall off exponentially for free."""
    lifted, scale = x + _FLOOR / x.size, 3e-4 * x.size / 4
    twice_laplacian = _slopes(np.log(lifted), 0.0)[1]
    return scale * np.sum(twice_laplacian**2), 2 * scale * _slopes(twice_laplacian, 0.0)[1] / lifted


@compiled
def compactness(x: np.ndarray) -> tuple[float, np.ndarray]:
    """1000 ∫ r²ρ², with r the distance from the centre."""
    down = ((np.arange(x.shape[0]) - (x.shape[0] - 1) / 2) ** 2).reshape(-1, 1)
    half_gradient = 1000 * (down + (np.arange(x.shape[1]) - (x.shape[1] - 1) / 2) ** 2) * x
    return np.sum(half_gradient * x), 2 * half_gradient


@compiled
def entropy(x: np.ndarray) -> tuple[float, np.ndarray]:
    """100 ∫ ρ log ρ, the negative entropy against a flat sky."""
    lifted = x * x.size + 1e-6
    logarithm = np.log(lifted)
    return 100 * np.mean(lifted * logarithm), 100 * (logarithm + 1)


@compiled
def sparsity(x: np.ndarray) -> tuple[float, np.ndarray]:
    """100 ∫ log(1 + ρ). Concave, so it favours few bright pixels, where ℓ1 is constant at unit flux."""
    lifted = 1 + x * x.size
    return 100 * np.mean(np.log(lifted)), 100 / lifted


@compiled
def compact_smoothness(x: np.ndarray) -> tuple[float, np.ndarray]:
    """Smoothness alone is content with a haze over the whole field. A little compactness clears it."""
    (value, gradient), (more, steeper) = smoothness(x), compactness(x)
    return value + 0.2 * more, gradient + 0.2 * steeper


@compiled
def compact_total_variation(x: np.ndarray) -> tuple[float, np.ndarray]:
    (value, gradient), (more, steeper) = total_variation(x), compactness(x)
    return value + 0.12 * more, gradient + 0.12 * steeper


PRIORS: dict[str, Prior] = {
    "tv": total_variation,
    "root_tv": root_total_variation,
    "log_tv": log_total_variation,
    "smoothness": smoothness,
    "log_smoothness": log_smoothness,
    "log_curvature": log_curvature,
    "compactness": compactness,
    "compact_smoothness": compact_smoothness,
    "compact_tv": compact_total_variation,
    "entropy": entropy,
    "sparsity": sparsity,
}


def _known(name: str) -> str:
    name = name.replace("total_variation", "tv")
    if name not in PRIORS:
        raise ValueError(f"there is no such prior. {suggest(name, PRIORS)}".rstrip("."))
    return name


PriorName = Annotated[str, AfterValidator(_known)]
PriorOrNone = Annotated[str, AfterValidator(lambda name: name if name == "none" else _known(name))]
