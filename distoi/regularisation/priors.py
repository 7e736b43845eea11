"""Priors on a non-negative image x of unit flux. Each returns its value and its gradient.

Each is an integral over a field of unit area, of the brightness ρ = N·x, whose mean is 1. So its value,
and the meaning of a weight, do not depend on the number of pixels. The constants make 1 a typical weight.
"""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator

from distoi.support.compiled import compiled, inner
from distoi.support.wording import suggest

Prior = Callable[[np.ndarray], tuple[float, np.ndarray]]

#: Brightness below this fraction of the mean counts as empty sky.
FLOOR = 0.1
# What the slopes are taken of.
_PLAIN, _ROOT, _LOG = range(3)


@compiled
def slopes(x: np.ndarray, scaling: int, rounding: float, factor: float) -> tuple[float, np.ndarray]:
    """factor·Σ |∇f|², or with `rounding` factor·Σ (√(|∇f|² + rounding²) − rounding), and its gradient in x.

    By `scaling`, f is x itself, or the root or the logarithm of ρ + floor.
    """
    (height, width), size = x.shape, x.size
    field, gradient, total = x if scaling == _PLAIN else np.empty(x.shape), np.empty(x.shape), 0.0
    for row in range(height if scaling == _ROOT else 0):
        for column in range(width):
            field[row, column] = np.sqrt(size * x[row, column] + FLOOR)
    for row in range(height if scaling == _LOG else 0):
        for column in range(width):
            field[row, column] = np.log(size * x[row, column] + FLOOR)
    down, across = np.zeros(width), np.zeros(width + 1)
    for row in range(height):
        here, below, out = field[row], field[row + (row + 1 < height)], gradient[row]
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
            pull = factor * (out[column] + across[column] - across[column + 1] - down[column])
            if scaling != _PLAIN:
                pull *= size / (2 * here[column] if scaling == _ROOT else size * x[row, column] + FLOOR)
            out[column] = pull
    return factor * total, gradient


@compiled
def add_compactness(x: np.ndarray, factor: float, gradient: np.ndarray) -> float:
    """Returns factor·Σ r²x², with r in pixels from the centre, and adds its gradient."""
    (height, width), total = x.shape, 0.0
    for row in range(height):
        for column in range(width):
            half = factor * ((row - (height - 1) / 2) ** 2 + (column - (width - 1) / 2) ** 2) * x[row, column]
            gradient[row, column] += 2 * half
            total += half * x[row, column]
    return total


@inner
def _laplacian(field: np.ndarray) -> np.ndarray:
    """With the edges mirrored, which makes it its own adjoint."""
    (height, width), out = field.shape, np.empty(field.shape)
    for row in range(height):
        above, here, below = field[row - (row > 0)], field[row], field[row + (row + 1 < height)]
        for column in range(width):
            beside = here[np.uintp(column - (column > 0))] + here[np.uintp(column + (column + 1 < width))]
            out[row, column] = above[column] + below[column] + beside - 4 * here[column]
    return out


@compiled
def log_laplacian(x: np.ndarray, scale: float) -> tuple[float, np.ndarray]:
    """scale·Σ (∇² log(ρ + floor))², and its gradient in x."""
    (height, width), floor = x.shape, FLOOR / x.size
    field, total = np.empty(x.shape), 0.0
    for row in range(height):
        for column in range(width):
            field[row, column] = np.log(x[row, column] + floor)
    curvature = _laplacian(field)
    gradient = _laplacian(curvature)
    for row in range(height):
        for column in range(width):
            total += curvature[row, column] ** 2
            gradient[row, column] *= 2 * scale / (x[row, column] + floor)
    return scale * total, gradient


class Terms(NamedTuple):
    """The factor of `slopes`, with its settings, or else that of `log_laplacian`; and that of `add_compactness`."""

    scaling: int = _PLAIN
    rounding: float = 0.0
    slopes: float = 0.0
    curvature: float = 0.0
    compactness: float = 0.0


class LocalPrior:
    """A prior that is made of the loops above, so that compiled code can evaluate it too."""

    def __init__(self, terms: Callable[[int], Terms]) -> None:
        #: From the number of pixels.
        self.terms = terms

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        scaling, rounding, factor, curvature, compact = self.terms(x.size)
        value, gradient = log_laplacian(x, curvature) if curvature else slopes(x, scaling, rounding, factor)
        return value + add_compactness(x, compact, gradient) if compact else value, gradient


def total_variation(pixels: int) -> Terms:
    """10 ∫|∇ρ|, rounded off at gentle slopes so that they stay smooth. Keeps sharp edges."""
    side = pixels**0.5
    return Terms(_PLAIN, 20 / side**3, 10 * side)


def root_total_variation(pixels: int) -> Terms:
    """20 ∫|∇ √(ρ + floor)|. Keeps sharp edges, and lets bright features be narrow."""
    side = pixels**0.5
    return Terms(_ROOT, 1 / side, 20 / side)


def log_total_variation(pixels: int) -> Terms:
    """20 ∫|∇ log(ρ + floor)|. A point source costs little, however bright."""
    side = pixels**0.5
    return Terms(_LOG, 2 / side, 20 / side)


def smoothness(pixels: int) -> Terms:
    """0.1 ∫|∇ρ|²."""
    return Terms(slopes=0.1 * pixels**2)


def log_smoothness(pixels: int) -> Terms:
    """∫|∇ log(ρ + floor)|². Keeps faint sky smooth, and lets bright features be sharp."""
    return Terms(_LOG, slopes=1.0)


def log_curvature(pixels: int) -> Terms:
    """0.0003 ∫(∇² log(ρ + floor))². Lets brightness fall off exponentially for free."""
    return Terms(curvature=3e-4 * pixels)


def compactness(pixels: int) -> Terms:
    """1000 ∫ r²ρ², with r the distance from the centre."""
    return Terms(compactness=1000.0)


def compact_smoothness(pixels: int) -> Terms:
    """Smoothness alone is content with a haze over the whole field. A fifth of `compactness` clears it."""
    return smoothness(pixels)._replace(compactness=200.0)


def compact_total_variation(pixels: int) -> Terms:
    return total_variation(pixels)._replace(compactness=120.0)


def entropy(x: np.ndarray) -> tuple[float, np.ndarray]:
    """100 ∫ ρ log ρ, the negative entropy against a flat sky."""
    lifted = x * x.size + 1e-6
    logarithm = np.log(lifted)
    return 100 / x.size * np.vdot(lifted, logarithm), 100 * (logarithm + 1)


def sparsity(x: np.ndarray) -> tuple[float, np.ndarray]:
    """100 ∫ log(1 + ρ). Concave, so it favours few bright pixels, where ℓ1 is constant at unit flux."""
    lifted = 1 + x * x.size
    return 100 / x.size * np.log(lifted).sum(), 100 / lifted


PRIORS: dict[str, Prior] = {
    "tv": LocalPrior(total_variation),
    "root_tv": LocalPrior(root_total_variation),
    "log_tv": LocalPrior(log_total_variation),
    "smoothness": LocalPrior(smoothness),
    "log_smoothness": LocalPrior(log_smoothness),
    "log_curvature": LocalPrior(log_curvature),
    "compactness": LocalPrior(compactness),
    "compact_smoothness": LocalPrior(compact_smoothness),
    "compact_tv": LocalPrior(compact_total_variation),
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
