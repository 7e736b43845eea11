"""The sky as a sum of components: V = total·Σ F_c(λ)·V_c(u, v, λ, t) / Σ F_c(λ)."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self, TypeVar

import numpy as np

from distoi.measurements.interface import Kind
from distoi.model.component import Component, Sampling
from distoi.model.components import Disc, Star
from distoi.model.grid import Grid
from distoi.model.image import Image
from distoi.model.source import Source, point_visibility
from distoi.support.errors import InputError

Part = TypeVar("Part", bound=Component)
_LEAST_REST = 1e-4
_NO_IMAGE = Image().held(flux=0)


class Mixture(NamedTuple):
    """At each frequency, the sky's visibility is `fixed` + `image_share` × the image's."""

    fixed: np.ndarray
    image_share: np.ndarray


@dataclass(frozen=True, eq=False)
class Sky:
    """A model of the sky, as a sum of components.

    Give one to :func:`distoi.image` as its ``model`` to fit it, with up to eight components. No starting values are
    needed. :attr:`distoi.SkyImage.sky` is the fitted sky. See :doc:`/guides/models`.

    Each parameter of a component is given by a keyword, and read as an attribute. A number fixes it, a range
    ``(low, high)`` bounds it, and ``"fit"`` frees it. Either end of a range may be None. A length is in mas, unless it
    has a unit, as in ``"0.02arcsec"``.

    The fluxes add up to 1, so one component gets what the others leave. That is the :class:`Image`, or else the first
    component whose ``flux`` is neither fixed nor bounded. A component's flux goes as the wavelength to the power of its
    spectral ``index``. A fitted index is relative to the image, or else to the star or the first component. None is
    fitted to data at one wavelength.

    Parameters
    ----------
    components : sequence of components
        The parts of the sky, which are kept as a tuple in the attribute of this name. A fit reads only these. The other
        parameters describe a fitted sky, or one that you evaluate yourself.
    wavelength : float, optional
        The wavelength in metres at which the components have their ``flux``. A sky with spectral indices needs it. In a
        fitted sky it is the middle of the band.
    total : float, default 1
        The total flux, which is the visibility at zero baseline.
    place : (float, float), default (0, 0)
        An offset of the whole sky from the phase centre, to the East and North in mas. It affects only the phases of
        :meth:`visibility`.
    smearing : float, default 0
        The width of the channels that the fit averaged over, as a multiple of their stated width. :meth:`visibility`
        does not average.
    free_flux, fits_total, fits_smearing : bool, default False
        Whether the fit found the total flux anew for each image, whether it fitted ``total``, and whether it fitted
        ``smearing``.

    Examples
    --------
    >>> from distoi.model import Companion, Sky, Star
    >>> model = Sky([Star(diameter=0), Companion(flux=(0.05, 0.5))])
    >>> found = distoi.image("binary.oifits", model=model, dates="2023-02-25", quiet=True)
    >>> star, companion = found.sky.components
    >>> print(f"{companion.flux:.2f} of the flux, {companion.north:.2f} mas to the North")
    0.20 of the flux, 3.00 mas to the North
    """

    components: Sequence[Component]
    _: KW_ONLY
    #: Whether the total flux is fitted anew for every image, or is `total`.
    free_flux: bool = False
    total: float = 1.0
    #: Whether `total` comes from the data.
    fits_total: bool = False
    #: Visibilities are means over channels this many times as wide as stated, and whether that comes from the data.
    smearing: float = 0.0
    fits_smearing: bool = False
    #: The middle of the band in metres, to which the components' shares refer.
    wavelength: float | None = None
    #: East and North in mas of the point that absolute phases refer to.
    place: tuple[float, float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "components", tuple(self.components))

    def __repr__(self) -> str:
        return f"Sky({list(self.components)})"

    @classmethod
    def on(cls, grid: Grid, *others: Component) -> Self:
        return cls([Image().on(grid), *others])

    @cached_property
    def others(self) -> tuple[Component, ...]:
        """All but the image."""
        return tuple(one for one in self.components if not isinstance(one, Image))

    @cached_property
    def image(self) -> Image:
        """One without flux, where there is none."""
        image = next((one for one in self.components if isinstance(one, Image)), None)
        return image.changed(flux=1 - sum(one.flux for one in self.others)) if image else _NO_IMAGE

    @property
    def grid(self) -> Grid:
        return self.image.grid

    @property
    def has_image(self) -> bool:
        return len(self.others) < len(self.components)

    @property
    def has_extended_light(self) -> bool:
        """Whether there is anything to show beside the stars."""
        return self.has_image or any(not isinstance(one, Disc) for one in self.all_of(Source))

    @property
    def is_steady(self) -> bool:
        return all(one.is_steady for one in self.others)

    @cached_property
    def remainder(self) -> int | None:
        """Which of the others has the flux that the rest leave, if one has."""
        free = (at for at, one in enumerate(self.others) if "flux" in one.fitted and not one.is_bounded("flux"))
        return None if self.has_image else next(free, None)

    @property
    def kind(self) -> Kind:
        return Kind.OBSERVED_WITH_COMPONENTS if self.all_of(Source) else Kind.OBSERVED

    @property
    def has_centre(self) -> bool:
        """Whether a source's place is fixed. If not, places are known only against the image's light."""
        return any(one.is_anchored for one in self.all_of(Source))

    @property
    def star(self) -> tuple[int, Star | None]:
        """With its place among the others."""
        return next(((at, one) for at, one in enumerate(self.others) if isinstance(one, Star)), (0, None))

    def all_of(self, kind: type[Part]) -> list[Part]:
        return [other for other in self.others if isinstance(other, kind)]

    def with_image(self, image: Image | None) -> Self:
        return replace(self, components=[*filter(None, [image]), *self.others])

    def on_grid(self, grid: Grid) -> Self:
        """With an image there, whether or not it had one. Its transform is made for a fixed smearing."""
        return replace(self, fits_smearing=False).with_image(Image().on(grid))

    def with_pixels(self, pixels: np.ndarray) -> Self:
        return self.with_image(self.image.with_pixels(pixels)) if self.has_image else self

    def with_others(self, *others: Component) -> Self:
        """Fitted fluxes give way where they would leave nothing for the one that has the rest."""
        image = [self.image] * self.has_image
        rest = replace(self, components=[*image, *others]).remainder
        is_fitted = ["flux" in one.fitted and at != rest for at, one in enumerate(others)]
        least = [one.parameters["flux"].bounds[0] * counts for one, counts in zip(others, is_fitted, strict=True)]
        fitted = sum(one.flux for one, counts in zip(others, is_fitted, strict=True) if counts)
        given = sum(one.flux for one in others if "flux" not in one.fitted)
        parts, room = list(others), max(1 - _LEAST_REST - given, sum(least))
        for at in np.flatnonzero(is_fitted) if fitted > room else ():
            kept = (parts[at].flux - least[at]) * (room - sum(least)) / (fitted - sum(least))
            parts[at] = parts[at].changed(flux=least[at] + kept)
        if rest is not None:
            parts[rest] = parts[rest].changed(flux=1 - given - min(fitted, room))
        return replace(self, components=[*image, *parts])

    def shares(self, colours: np.ndarray) -> np.ndarray:
        """[other component, colour]: each one's share of the total flux."""
        spectra = np.array([other.spectrum(colours) for other in self.others]).reshape(-1, len(colours))
        return spectra / (spectra.sum(axis=0) + self.image.spectrum(colours))

    def mixture(self, colours: np.ndarray, visibilities: Iterable[np.ndarray]) -> Mixture:
        """From the visibility of each of the others."""
        shares = self.total * self.shares(colours)
        parts = (share * visibility for share, visibility in zip(shares, visibilities, strict=True))
        return Mixture(sum(parts, np.zeros(len(colours))), self.total - shares.sum(axis=0))

    def observed(self, at: Sampling) -> np.ndarray:
        """The visibility of the whole, with its `smearing`."""
        at = at._replace(bandwidths=at.bandwidths * self.smearing)
        colours = at.wavelengths / self.wavelength if self.wavelength else np.ones(len(at.uv))
        fixed, share = self.mixture(colours, (one.observed(at) for one in self.others))
        whole = fixed + share * self.image.observed(at) if self.has_image else fixed
        return whole * point_visibility(at.uv @ self.place, np.zeros(1))

    def visibility(
        self, u: np.ndarray, v: np.ndarray, wavelength: np.ndarray, time: np.ndarray | float = 0
    ) -> np.ndarray:
        """Compute the sky's complex visibility.

        A point source contributes its flux times exp(−2πi (u·east + v·north)). The arguments are broadcast together.

        Parameters
        ----------
        u, v : array_like
            The spatial frequencies to the East and to the North, in cycles per mas. That is the baseline over the
            wavelength, times 4.848e-9.
        wavelength : array_like
            The wavelengths in metres.
        time : array_like, default 0
            The times as MJDs. They matter only for a sky that changes.

        Returns
        -------
        numpy.ndarray

        Raises
        ------
        InputError
            If a component has a spectral index, and the sky has no ``wavelength``.

        Examples
        --------
        >>> from distoi.model import Companion, Sky, Star
        >>> pair = Sky([Star(), Companion(flux=0.2, east=2)])
        >>> abs(pair.visibility(u=[0, 0.25, 0.5], v=0, wavelength=1.65e-6)).round(2)
        array([1. , 0.6, 1. ])
        """
        at, shape = Sampling.flattened(u, v, wavelength, time)
        if not self.wavelength and any(one.index for one in self.others):
            raise InputError(
                "spectral indices need the wavelength of the shares, as in Sky([...], wavelength=1.65e-6)."
            )
        return self.with_others(*self.others).observed(at).reshape(shape)

    def render(self, grid: Grid) -> np.ndarray:
        """Draw the sky on a grid of pixels, at the middle of the band.

        Parameters
        ----------
        grid : Grid
            The pixels.

        Returns
        -------
        numpy.ndarray
            The flux in each pixel. A :class:`Background`, and light outside the field, are left out.

        Examples
        --------
        >>> from distoi.model import Companion, Grid, Sky, Star
        >>> Sky([Star(), Companion(flux=0.2, east=1)]).render(Grid((3, 3), 1.0)).round(2)
        array([[0. , 0. , 0. ],
               [0.2, 0.8, 0. ],
               [0. , 0. , 0. ]])
        """
        whole = self.with_others(*self.others)
        return self.total * sum((one.render(grid) for one in whole.others), whole.image.render(grid))
