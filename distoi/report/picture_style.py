"""What a user can say about the picture of a sky."""

from typing import Annotated, Literal

from pydantic import Field

from distoi.support.options import Options


class PictureStyle(Options):
    stretch: Literal["auto", "linear", "sqrt", "log", "asinh", "squared"] = "auto"
    #: The share of the beam's width that the picture is blurred by.
    convolve: Annotated[float, Field(ge=0, le=10)] = 0.0
    colour_by: Literal["wavelength", "night"] = "wavelength"
