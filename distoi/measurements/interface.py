"""What the image-plane methods ask of any kind of data."""

from enum import StrEnum
from typing import Protocol, Self

import numpy as np

from distoi.measurements.products import Products
from distoi.measurements.transform import Transform


class Kind(StrEnum):
    GENERIC = "generic"
    CLOSURE = "closure"
    OBSERVED = "observed"
    OBSERVED_WITH_COMPONENTS = "observed, with components beside the image"

    @property
    def fixes_position(self) -> bool:
        """If not, every shift of the image fits equally well."""
        return self in (Kind.GENERIC, Kind.OBSERVED_WITH_COMPONENTS)

    @property
    def is_trilinear(self) -> bool:
        """Whether the data are triple products of the image's own coefficients."""
        return self is not Kind.OBSERVED_WITH_COMPONENTS

    @property
    def is_on_grid(self) -> bool:
        return self in (Kind.GENERIC, Kind.CLOSURE)


class Measurements(Protocol):
    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def kind(self) -> Kind: ...

    @property
    def transform(self) -> Transform:
        """From the image to the Fourier coefficients that the data depend on."""

    @property
    def products(self) -> Products:
        """The data as triple products, weighted so that their misfit is about χ²."""

    @property
    def ordered_products(self) -> tuple[Products, float]:
        """The same with the weight of each of a triplet's six orders, and that misfit's unit over χ²."""

    @property
    def count(self) -> float:
        """Real measurements."""

    @property
    def groups(self) -> np.ndarray:
        """For each point, the number of the group that it is held out or resampled with."""

    @property
    def has_phase(self) -> np.ndarray:
        """For each point, whether it depends on the Fourier phases."""

    @property
    def values_and_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """The real measurements, and the standard deviations that χ² gives them."""

    def differences(self, coefficients: np.ndarray) -> np.ndarray:
        """The model less each of those values."""

    def misfit(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        """χ² and its gradient."""

    def squared_residuals(self, coefficients: np.ndarray) -> np.ndarray:
        """Each point's χ² per real measurement, whatever its emphasis."""

    def emphasised(self, emphasis: np.ndarray) -> Self:
        """The same data, with each point counted so many times over."""


class Regriddable(Measurements, Protocol):
    """Data whose frequencies do not belong to any one image grid."""

    @property
    def pixel(self) -> float: ...

    @property
    def finest_fringe(self) -> float:
        """The shortest period that was measured, in the pixel's units."""

    def on_grid(self, shape: tuple[int, int], pixel: float) -> Self: ...

    def with_error_floor(self) -> Self:
        """With the stiffest errors widened, so that a fit from a poor start does not stall."""
