"""A cube's strongest line, with its flux and velocity maps."""

from typing import NamedTuple, Self

import numpy as np

from distoi.inference.cubes.tuning import Lines

LIGHT_SPEED = 299_792.458


class Line(NamedTuple):
    #: The planes that it covers, and those beside it that give its continuum.
    inside: np.ndarray
    beside: np.ndarray
    #: In metres: the mean wavelength of its flux. Velocities are measured from there.
    centre: float
    is_emission: bool

    @classmethod
    def strongest(cls, wavelengths: np.ndarray, totals: np.ndarray) -> Self | None:
        """Of this spectrum. None where nothing narrow stands out, with continuum on both sides."""
        if len(totals) < Lines.FEWEST_PLANES:
            return None
        heights = np.array([totals[at] / _continuum_at(wavelengths, totals, at) - 1 for at in range(len(totals))])
        peak = int(np.abs(heights).argmax())
        noise = np.median(np.abs(np.diff(heights, 2))) / 1.65
        if abs(heights[peak]) < max(Lines.LEAST_HEIGHT, Lines.DEVIATIONS * noise * (len(totals) > Lines.MANY_PLANES)):
            return None
        # The dip between a double line's peaks may reach the continuum for one plane.
        is_low = heights / heights[peak] < Lines.WINGS
        is_end = is_low & np.append(is_low[1:], True), is_low & np.append(True, is_low[:-1])
        after, before = np.flatnonzero(is_end[0][peak:]), np.flatnonzero(is_end[1][:peak])
        if not (len(after) and len(before)):
            return None
        first, last = before[-1] + 1, peak + after[0]
        if wavelengths[last] / wavelengths[first - 1] - 1 > Lines.WIDEST:
            return None
        inside, reach = np.arange(first, last), max((last - first) // 2, 2)
        beside = np.r_[max(first - reach, 0) : first, last : min(last + reach, len(totals))]
        weights = np.abs(heights * np.gradient(wavelengths))[inside]
        return cls(inside, beside, float(np.average(wavelengths[inside], weights=weights)), bool(heights[peak] > 0))

    def velocities(self, wavelengths: np.ndarray) -> np.ndarray:
        """In km/s, positive away from us."""
        return LIGHT_SPEED * (wavelengths / self.centre - 1)

    def excess(self, wavelengths: np.ndarray, totals: np.ndarray, planes: np.ndarray) -> np.ndarray:
        """[plane inside, row, column]: over a straight continuum, in fractions of the continuum's total flux."""
        terms = np.vander(self.velocities(wavelengths), 2)
        fit = terms[self.inside] @ np.linalg.pinv(terms[self.beside]) * totals[self.beside]
        light = totals[self.inside, None, None] * planes[self.inside] - np.tensordot(fit, planes[self.beside], 1)
        return light / fit.sum(axis=1)[:, None, None]

    def maps(self, wavelengths: np.ndarray, totals: np.ndarray, planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In km/s: each pixel's part of the equivalent width, and its mean velocity where the line is bright."""
        velocities = self.velocities(wavelengths)
        parts = self.excess(wavelengths, totals, planes) * np.gradient(velocities)[self.inside, None, None]
        own = np.maximum(parts if self.is_emission else -parts, 0)
        flux = np.maximum(parts.sum(axis=0) * (1 if self.is_emission else -1), 0)
        mean = np.tensordot(velocities[self.inside], own, 1) / (own.sum(axis=0) + 1e-300)
        return parts.sum(axis=0), np.where(flux > Lines.LIT * flux.max(), mean, np.nan)


def _continuum_at(wavelengths: np.ndarray, totals: np.ndarray, at: int) -> float:
    """On the straight line through the two ends of the stretch that the widest line could fill."""
    near = np.flatnonzero(np.abs(wavelengths / wavelengths[at] - 1) <= Lines.WIDEST / 2)
    ends = near[: (count := max(len(near) // 8, 1))], near[-count:]
    places, levels = ([np.median(one[end]) for end in ends] for one in (wavelengths, totals))
    return float(np.interp(wavelengths[at], places, levels))
