"""A cube's strongest line, with its flux and velocity maps."""

from typing import NamedTuple, Self

import numpy as np

from distoi.inference.cubes.line_settings import ANY_LINE, LineSettings
from distoi.inference.cubes.tuning import Lines

LIGHT_SPEED = 299_792.458


class Line(NamedTuple):
    #: The planes that it covers, and those beside it that give its continuum.
    inside: np.ndarray
    beside: np.ndarray
    #: In metres: the mean wavelength of its flux, and that from which velocities are measured.
    centre: float
    rest: float
    is_emission: bool

    @classmethod
    def strongest(cls, wavelengths: np.ndarray, totals: np.ndarray, named: LineSettings = ANY_LINE) -> Self | None:
        """Of all, or near the named one. None where nothing narrow stands out, with continuum on both sides."""
        if len(totals) < Lines.FEWEST_PLANES:
            return None
        heights = heights_of(wavelengths, totals)
        noise = np.median(np.abs(np.diff(heights, 2))) / 1.65 * (len(totals) > Lines.MANY_PLANES)
        least = max(Lines.NAMED_HEIGHT if named.seen else Lines.LEAST_HEIGHT, Lines.DEVIATIONS * noise)
        sizes = np.abs(heights) * (is_near(wavelengths, named.seen) if named.seen else 1)
        peaks = (int(at) for at in np.argsort(-sizes, kind="stable") if sizes[at] >= least)
        lines = list(filter(None, (cls._about(peak, wavelengths, heights, named.rest) for peak in peaks)))
        if seen := named.seen:  # of two within reach, the nearer
            lines.sort(key=lambda one: np.abs(wavelengths[one.inside] - seen).min())
        return next(iter(lines), None)

    @classmethod
    def _about(cls, peak: int, wavelengths: np.ndarray, heights: np.ndarray, rest: float | None) -> Self | None:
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
        beside = np.r_[max(first - reach, 0) : first, last : min(last + reach, len(heights))]
        weights = np.abs(heights * np.gradient(wavelengths))[inside]
        centre = float(np.average(wavelengths[inside], weights=weights))
        return cls(inside, beside, centre, rest or centre, bool(heights[peak] > 0))

    def velocities(self, wavelengths: np.ndarray) -> np.ndarray:
        """In km/s, positive away from us."""
        return LIGHT_SPEED * (wavelengths / self.rest - 1)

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


def is_near(wavelengths: np.ndarray, named: float) -> np.ndarray:
    return LIGHT_SPEED * np.abs(wavelengths / named - 1) < Lines.NAMED_REACH


def heights_of(wavelengths: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Over the continuum, as shares of it."""
    return totals / [_continuum_at(wavelengths, totals, at) for at in range(len(totals))] - 1


def _continuum_at(wavelengths: np.ndarray, totals: np.ndarray, at: int) -> float:
    """On the straight line through the two ends of the stretch that the widest line could fill."""
    near = np.flatnonzero(np.abs(wavelengths / wavelengths[at] - 1) <= Lines.WIDEST / 2)
    ends = near[: (count := max(len(near) // 8, 1))], near[-count:]
    places, levels = ([np.median(one[end]) for end in ends] for one in (wavelengths, totals))
    return float(np.interp(wavelengths[at], places, levels))
