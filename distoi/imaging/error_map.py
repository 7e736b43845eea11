"""An image at a stated resolution, with the error that the samples give it there."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from distoi.rasters.alignment import best_offset, shifted
from distoi.rasters.at_resolution import blurred

# A feature is measured against its surroundings, which are this many times as wide.
_SURROUNDINGS = 2.5
# Features are sought where a pixel has this share of the brightness that half the flux has.
_LIT = 0.4
_FAINTEST = 0.003
# Coverage is counted where the true sky has this share of its peak, and within this many errors.
_BRIGHT, _DEVIATIONS = 0.05, 2


class ErrorMap(NamedTuple):
    values: np.ndarray
    #: The samples' root mean square difference from the values, so that a bias of the image counts too.
    errors: np.ndarray

    @classmethod
    def of(cls, image: np.ndarray, samples: np.ndarray, fwhm: float) -> Self:
        """`fwhm` is in pixels."""
        return cls._through(lambda plane: blurred(plane, fwhm), image, samples)

    @classmethod
    def of_features(cls, image: np.ndarray, samples: np.ndarray, fwhm: float) -> Self:
        """Of the brightness less that of the surroundings, where there is light. Otherwise a limb would stand out."""
        smooth = blurred(image, fwhm / 2)
        pixels = np.sort(smooth, axis=None)
        is_lit = smooth > _LIT * pixels[np.searchsorted(np.cumsum(pixels), pixels.sum() / 2)]
        near, far = (is_lit / (blurred(1.0 * is_lit, width * fwhm) + 1e-12) for width in (1, _SURROUNDINGS))

        def seen(plane: np.ndarray) -> np.ndarray:
            return near * blurred(plane * is_lit, fwhm) - far * blurred(plane * is_lit, _SURROUNDINGS * fwhm)

        return cls._through(seen, image, samples)

    @classmethod
    def _through(cls, seen: Callable[[np.ndarray], np.ndarray], image: np.ndarray, samples: np.ndarray) -> Self:
        squares = sum((seen(sample - image) ** 2 for sample in samples), np.zeros(image.shape))
        return cls(seen(image), np.sqrt(squares / len(samples)))

    def significance(self, peak: float) -> np.ndarray:
        """No error counts as less than a small share of this peak. A prior that darkens the sky is too sure of it."""
        return self.values / np.hypot(self.errors, _FAINTEST * peak)

    def against(self, truth: np.ndarray, may_turn: bool = False) -> dict[str, float]:
        """For a true image at the same resolution. It is moved and scaled, since the data fix neither."""
        ways = (shifted(way, best_offset(way, self.values)) for way in [truth, truth[::-1, ::-1]][: 1 + may_turn])
        truth = max(ways, key=lambda way: np.vdot(way, self.values))
        truth *= np.vdot(self.values, self.values) / np.vdot(self.values, truth)
        is_bright = truth > _BRIGHT * truth.max()
        misses, errors = (self.values - truth)[is_bright], self.errors[is_bright]
        coverage = float(np.mean(np.abs(misses) <= _DEVIATIONS * errors))
        return {"coverage": coverage, "error_ratio": float(np.linalg.norm(errors) / np.linalg.norm(misses))}
