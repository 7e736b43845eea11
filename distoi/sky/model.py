"""The sky as a sum of components: V = Σ F_c(λ)·V_c(u, v) / Σ F_c(λ)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distoi.measurements.interface import Kind
from distoi.sky.components import Analytic, Component, PixelImage


class Mixture(NamedTuple):
    """At each frequency, the sky's visibility is `fixed` + `image_share` × the image's."""

    fixed: np.ndarray
    image_share: np.ndarray


@dataclass(frozen=True)
class SkyModel:
    image: PixelImage
    others: tuple[Analytic, ...] = ()
    #: Whether the total flux is fitted, or is 1.
    free_flux: bool = False

    @property
    def components(self) -> tuple[Component, ...]:
        return self.image, *self.others

    @property
    def kind(self) -> Kind:
        return Kind.OBSERVED_WITH_COMPONENTS if self.others else Kind.OBSERVED

    @property
    def image_flux(self) -> float:
        """The image's share at the middle of the band."""
        return 1 - sum(other.flux for other in self.others)

    def shares(self, colours: np.ndarray) -> np.ndarray:
        """[other component, colour]: each one's share of the total flux."""
        spectra = np.array([other.spectrum(colours) for other in self.others]).reshape(-1, len(colours))
        return spectra / (spectra.sum(axis=0) + 1 - sum(other.flux for other in self.others))

    def mixture(self, uv: np.ndarray, colours: np.ndarray) -> Mixture:
        shares = self.shares(colours)
        parts = (share * other.visibility(uv) for share, other in zip(shares, self.others, strict=True))
        return Mixture(sum(parts, np.zeros(len(uv))), 1 - shares.sum(axis=0))
