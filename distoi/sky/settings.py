"""What a user can say about the sky's model."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from distoi.images.pixels import size_setting
from distoi.measurements.interface import Kind
from distoi.sky.components import PixelImage, Star
from distoi.sky.likelihood import SkyLikelihood
from distoi.sky.model import SkyModel
from distoi.sky.observations import Observations
from distoi.support.options import Options
from distoi.support.units import quantity


def _in_mas(angle: Any) -> Any:
    if isinstance(angle, int | float) or (isinstance(angle, str) and angle == "auto"):
        return angle
    try:
        return quantity(angle, "mas")
    except ValueError:
        raise ValueError("give an angle, as in 20 or 20mas or 0.02arcsec") from None


Angle = Annotated[Annotated[float, Field(ge=1e-6, le=1e6)] | Literal["auto"], BeforeValidator(_in_mas)]


class SkySettings(Options):
    size: int | str = "auto"
    #: The field's width, and a pixel's, in mas.
    fov: Angle = "auto"
    pixel: Angle = "auto"
    free_flux: bool = False
    #: The star's share of the flux at the middle of the band, and the power of λ that star / image follows.
    star_flux: Annotated[float, Field(ge=0, lt=1)] = 0.0
    star_index: Annotated[float, Field(ge=-20, le=20)] = -4.0
    t3amp: bool = False

    @field_validator("size", mode="before")
    @classmethod
    def _size(cls, size: Any) -> int | str:
        return size_setting(size)

    @property
    def kind(self) -> Kind:
        """It does not depend on the image's grid."""
        return self.model(PixelImage((1, 1), 1)).kind

    def model(self, image: PixelImage) -> SkyModel:
        return SkyModel(image, (Star(self.star_flux, self.star_index),) if self.star_flux else (), self.free_flux)

    def likelihood(self, observations: Observations, image: PixelImage) -> SkyLikelihood:
        return SkyLikelihood(observations, self.model(image), self.t3amp)
