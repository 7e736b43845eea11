"""Triple products over a list of distinct frequencies, on a grid or not."""

from typing import NamedTuple

import numpy as np

from distoi.support.compiled import compiled, inner


class Products(NamedTuple):
    """Measurements v[a]·v[b]·v[c] ≈ values, where v is `with_conjugates` of the F coefficients.

    An index f + F therefore stands for the negative of frequency f.
    """

    factors: np.ndarray
    values: np.ndarray
    weights: np.ndarray


def with_conjugates(coefficients: np.ndarray) -> np.ndarray:
    return np.concatenate((coefficients, coefficients.conj()))


@inner
def both_signs(coefficients: np.ndarray) -> np.ndarray:
    """`with_conjugates`, for compiled loops."""
    count = len(coefficients)
    both = np.empty(2 * count, np.complex128)
    for at in range(count):
        both[at], both[count + at] = coefficients[at], np.conj(coefficients[at])
    return both


@inner
def fold_conjugates(both: np.ndarray) -> np.ndarray:
    """The adjoint of `both_signs`."""
    count = len(both) // 2
    folded = np.empty(count, np.complex128)
    for at in range(count):
        folded[at] = both[at] + np.conj(both[count + at])
    return folded


@inner
def _unsigned(factors: np.ndarray, row: int) -> tuple[np.uintp, np.uintp, np.uintp]:
    """numba tests a signed index at every use, since it may count from the end."""
    return np.uintp(factors[row, 0]), np.uintp(factors[row, 1]), np.uintp(factors[row, 2])


@compiled
def product_misfit(
    coefficients: np.ndarray, factors: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> tuple[float, np.ndarray]:
    """Σ weights·|product − value|², and its gradient in the coefficients."""
    both = both_signs(coefficients)
    gradient = np.zeros(len(both), np.complex128)
    total = 0.0
    for row in range(len(values)):
        a, b, c = _unsigned(factors, row)
        residual = both[a] * both[b] * both[c] - values[row]
        total += weights[row] * (residual.real**2 + residual.imag**2)
        pull = 2 * weights[row] * residual
        gradient[a] += pull * np.conj(both[b] * both[c])
        gradient[b] += pull * np.conj(both[a] * both[c])
        gradient[c] += pull * np.conj(both[a] * both[b])
    return total, fold_conjugates(gradient)


@compiled
def normal_equations(
    first: np.ndarray, second: np.ndarray, factors: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The diagonal of T†T and T†y, per frequency, for u₁ ∘ u₂ ∘ u₃ with two of the vectors fixed."""
    count, first, second = len(first), both_signs(first), both_signs(second)
    sizes, target, diagonal = np.zeros(2 * count), np.zeros(2 * count, np.complex128), np.empty(count)
    for row in range(len(values)):
        (free, b, a), weight, value = _unsigned(factors, row), weights[row], values[row]
        weighted = complex(weight * value.real, weight * value.imag)
        for _ in range(3):
            one, other = first[a] * second[b], first[b] * second[a]
            sizes[free] += weight * (one.real**2 + one.imag**2 + other.real**2 + other.imag**2)
            target[free] += np.conj(one + other) * weighted
            free, b, a = b, a, free
    for at in range(count):
        diagonal[at] = sizes[at] + sizes[count + at]
    return diagonal, fold_conjugates(target)


@compiled
def trilinear_misfit(
    first: np.ndarray,
    second: np.ndarray,
    third: np.ndarray,
    factors: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
) -> float:
    """The misfit of u₁ ∘ u₂ ∘ u₃, summed over the six orders of each triplet."""
    first, second, third = both_signs(first), both_signs(second), both_signs(third)
    total = 0.0
    for row in range(len(values)):
        for turn in range(3):
            a, b, c = factors[row, turn], factors[row, turn - 1], factors[row, turn - 2]
            for pair in (second[b] * third[c], second[c] * third[b]):
                total += weights[row] * abs(first[a] * pair - values[row]) ** 2
    return total
