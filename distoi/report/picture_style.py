"""What a user can say about the picture of a sky."""

from typing import Annotated, Literal

from pydantic import Field

from distoi.support.options import Options


class PictureStyle(Options):
    #: The colour scale. `"auto"` is steep for a star's face and flat for a ring, and lets a bright knot saturate.
    stretch: Literal["auto", "linear", "sqrt", "log", "asinh", "squared"] = "auto"
    #: The picture is blurred by this fraction of the beam. The FITS file is not.
    convolve: Annotated[float, Field(ge=0, le=10)] = 0.0
    #: What the colours of the data points show.
    colour_by: Literal["wavelength", "night"] = "wavelength"
