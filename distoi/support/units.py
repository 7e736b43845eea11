"""Units as files and people spell them, and values that cannot be what their unit says."""

import functools
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

# What astropy lacks, in lower case and without a plural's s.
_SPELLINGS = {
    **dict.fromkeys(("micron", "µm", "μm", "mum", "mu", "micrometer"), "um"),
    **dict.fromkeys(("a", "aa", "å", "ang", "angstrom", "angstroem"), "Angstrom"),
    **dict.fromkeys(("°", "degree", "deg"), "deg"),
    **dict.fromkeys(('"', "''", "″", "as", "asec", "arcsec", "arcsecond"), "arcsec"),
    **dict.fromkeys(("mas", "marcsec", "milliarcsec", "milliarcsecond"), "mas"),
    **dict.fromkeys(("µas", "μas", "muas", "microarcsec", "microarcsecond"), "uas"),
    **dict.fromkeys(("mjd", "jd", "day"), "d"),
    "sec": "s",
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(.*?)\s*", re.IGNORECASE)


@functools.lru_cache(maxsize=256)
def factor(unit: str, wanted: str) -> float | None:
    """How many of `wanted` make one `unit`. None if that is no such unit."""
    from astropy import units  # slow to import

    plain = re.sub(r"[\s_\[\]().-]", "", unit.lower()).replace("metre", "meter")
    # Lower case comes first, since MM and NM in a file mean neither megametres nor nautical miles.
    for spelling in (*(_SPELLINGS.get(one, one) for one in (plain, plain.removesuffix("s"))), unit.strip()):
        try:
            with warnings.catch_warnings(action="ignore"):
                if spelling and (found := float(units.Unit(spelling).to(wanted))) > 0:
                    return found
        except (ValueError, TypeError, ArithmeticError):
            continue
    return None


def quantity(given: Any, wanted: str, usual: str = "") -> float:
    """Of a number, of text such as "20mas", or of astropy's Quantity. A bare number is in `usual`, or else `wanted`."""
    if not (match := _QUANTITY.fullmatch(str(given))):
        raise ValueError(f"{given!r} is not a number")
    unit = match[2] or usual or wanted
    if (scale := 1.0 if unit == wanted else factor(unit, wanted)) is None:
        raise ValueError(f"'{unit}' cannot be turned into {wanted}")
    number = float(match[1].replace(",", "."))
    return number if scale == 1 else float(f"{number * scale:.12g}")  # so that 0.1 arcsec is exactly 100 mas


def unit_in(text: str) -> str:
    """The unit that follows a number, if any."""
    return match[2] if (match := _QUANTITY.fullmatch(text)) else ""


def plausible_units(candidates: Sequence[str], wanted: str, fits: Callable[[float], bool]) -> dict[str, float]:
    """Those whose factor gives values that `fits` accepts, with that factor."""
    factors = {unit: factor(unit, wanted) or 0.0 for unit in candidates}
    return {unit: scale for unit, scale in factors.items() if fits(scale)}
