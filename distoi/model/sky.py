"""The sky as a sum of components: V = total·Σ F_c(λ)·V_c(u, v) / Σ F_c(λ)."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np

from distoi.measurements.interface import Kind
from distoi.model.components import Analytic, Component, Disc, Grid, Star

Part = TypeVar("Part", bound=Analytic)
_LEAST_REST = 1e-4


class Mixture(NamedTuple):
    """At each frequency, the sky's visibility is `fixed` + `image_share` × the image's."""

    fixed: np.ndarray
    image_share: np.ndarray


@dataclass(frozen=True)
class Sky:
    image: Grid
    others: tuple[Analytic, ...] = ()
    #: Whether the total flux is fitted anew for every image, or is `total`.
    free_flux: bool = False
    total: float = 1.0
    #: Whether `total` comes from the data.
    fits_total: bool = False
    #: Whether visibilities are means over their channels.
    is_smeared: bool = False
    #: If so the image has no flux, and the first of the others has what the rest leave.
    is_bare: bool = False

    @property
    def components(self) -> tuple[Component, ...]:
        return self.image, *self.others

    @property
    def kind(self) -> Kind:
        return Kind.OBSERVED_WITH_COMPONENTS if self.all_of(Disc) else Kind.OBSERVED

    @property
    def image_flux(self) -> float:
        """The image's share at the middle of the band."""
        return 0.0 if self.is_bare else 1 - sum(other.flux for other in self.others)

    @property
    def has_centre(self) -> bool:
        """Whether a star or a given companion fixes it. If not, places are known only against the image's light."""
        return any("east" not in one.fitted for one in self.all_of(Disc))

    @property
    def star(self) -> tuple[int, Star | None]:
        """With its place among the others."""
        return next(((at, one) for at, one in enumerate(self.others) if isinstance(one, Star)), (0, None))

    def all_of(self, kind: type[Part]) -> list[Part]:
        return [other for other in self.others if isinstance(other, kind)]

    def with_others(self, *others: Analytic) -> Self:
        """Fitted fluxes give way where they would leave nothing for the image, or for a bare sky's first."""
        parts = others[self.is_bare :]
        fitted = sum(part.flux for part in parts if "flux" in part.fitted)
        room = max(1 - _LEAST_REST - sum(part.flux for part in parts if "flux" not in part.fitted), 0)
        if fitted > room:
            parts = tuple(replace(one, flux=one.flux * room / fitted) if "flux" in one.fitted else one for one in parts)
        first = [replace(others[0], flux=1 - sum(part.flux for part in parts))] if self.is_bare else []
        return replace(self, others=(*first, *parts))

    def shares(self, colours: np.ndarray) -> np.ndarray:
        """[other component, colour]: each one's share of the total flux."""
        spectra = np.array([other.spectrum(colours) for other in self.others]).reshape(-1, len(colours))
        return spectra / (spectra.sum(axis=0) + self.image_flux)

    def mixture(self, colours: np.ndarray, visibilities: Iterable[np.ndarray]) -> Mixture:
        """From the visibility of each of the others."""
        shares = self.total * self.shares(colours)
        parts = (share * visibility for share, visibility in zip(shares, visibilities, strict=True))
        return Mixture(sum(parts, np.zeros(len(colours))), self.total - shares.sum(axis=0))
