"""The line that a user names, and the wavelength that its velocities are measured from."""

import re
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from distoi.support.errors import InputError
from distoi.support.options import Options
from distoi.support.units import quantity

# Of hydrogen, in µm⁻¹.
_RYDBERG = 10.9677583
_SERIES = {"h": 2, "balmer": 2, "pa": 3, "paschen": 3, "br": 4, "brackett": 4, "pf": 5, "pfund": 5}
_STEPS = {"alpha": 1, "beta": 2, "gamma": 3, "delta": 4, "epsilon": 5}
_STEPS |= {name[0]: step for name, step in _STEPS.items()} | dict(zip("αβγδε", range(1, 6), strict=True))


def _in_microns(given: Any) -> Any:
    """In vacuum, for a line of hydrogen."""
    if isinstance(given, int | float) or (isinstance(given, str) and given == "auto"):
        return given
    name = re.sub(r"[\s_-]", "", str(given))
    for series, lower in _SERIES.items():
        if name.startswith(series) and (step := _STEPS.get(name.removeprefix(series))):
            return 1 / (_RYDBERG * (lower**-2 - (lower + step) ** -2))
    try:
        return quantity(given, "um")
    except ValueError:
        raise ValueError("give a wavelength, as in 2.0587 or 2058.7nm, or a line of hydrogen, as in Br-gamma") from None


Wavelength = Annotated[Annotated[float, Field(ge=0.1, le=100)] | Literal["auto"], BeforeValidator(_in_microns)]


class LineSettings(Options):
    """In µm."""

    #: Where the line to map is seen, to within 1,000 km/s: a wavelength in µm, or a line of hydrogen such as `Br-gamma`
    #: or `H-alpha`. By default it is the strongest.
    line: Wavelength = "auto"
    #: The wavelength from which velocities are measured, in the same forms. By default it is `line`, or else the line's
    #: own mean wavelength.
    rest_wavelength: Wavelength = "auto"

    @property
    def seen(self) -> float | None:
        """In metres, as is `rest`."""
        return None if self.line == "auto" else 1e-6 * self.line

    @property
    def rest(self) -> float | None:
        return self.seen if self.rest_wavelength == "auto" else 1e-6 * self.rest_wavelength

    def check_within(self, wavelengths: np.ndarray, source: str) -> None:
        if self.seen and not wavelengths.min() < self.seen < wavelengths.max():
            raise InputError(
                f"{source}: line = {self.line:.6g} µm lies outside the data's {1e6 * wavelengths.min():.5g} to "
                f"{1e6 * wavelengths.max():.5g} µm. Give where the line is seen, and its --rest-wavelength apart."
            )


ANY_LINE = LineSettings()
