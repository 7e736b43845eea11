"""What each axis of a FITS image is, and its keywords, however a program spelt them."""

import math
import re

from astropy.io import fits

from distoi.support.errors import InputError
from distoi.support.units import factor

#: The standard's kinds of spectral axis.
SPECTRAL_KINDS = ("WAVE", "AWAV", "FREQ", "AFRQ", "ENER", "WAVN", "VRAD", "VOPT", "VELO", "ZOPT", "BETA")
_SPELT_OUT = {
    r"WAVELEN\w*|LAMBDA": "WAVE",
    r"WAVENUM\w*": "WAVN",
    r"FREQUENCY": "FREQ",
    r"ENERGY": "ENER",
    r"VELOCITY": "VELO",
}
_LONGITUDE, _LATITUDE = re.compile(r"RA\b|.LON|..LN"), re.compile(r"DEC|.LAT|..LT\b")
_LINEAR_KEY = re.compile(r"(CDELT|CROTA)0*(\d)|(CD|PC)0*(\d)_?0*(\d)")


def text_of(header: fits.Header, key: str) -> str:
    """Empty where the card is missing, blank or damaged."""
    try:
        return "" if (value := header.get(key)) is None else str(value).strip()
    except fits.VerifyError:
        return ""


def number_of(name: str, header: fits.Header, key: str) -> float:
    """Some programs write numbers as text."""
    try:
        if math.isfinite(number := float(text_of(header, key).upper().replace("D", "E"))):
            return number
    except ValueError:
        pass
    raise InputError(f"{name}: its {key} is not a number. Correct it, or remove it.")


def long_axes(header: fits.Header) -> list[int]:
    """Those of more than one pixel, counted from 1."""
    return [axis for axis in range(1, header["NAXIS"] + 1) if header[f"NAXIS{axis}"] > 1]


def axis_type(header: fits.Header, axis: int) -> str:
    """Its CTYPE, with the standard's code in place of a whole word."""
    given = text_of(header, f"CTYPE{axis}").upper()
    return next((code for word, code in _SPELT_OUT.items() if re.fullmatch(word, given)), given)


def is_spectral(ctype: str) -> bool:
    return ctype.partition("-")[0] in (*SPECTRAL_KINDS, "FELO")  # the last is AIPS's, which wcslib translates


def is_longitude(ctype: str) -> bool:
    return _LONGITUDE.match(ctype) is not None


def is_latitude(ctype: str) -> bool:
    return _LATITUDE.match(ctype) is not None


def axis_of_planes(header: fits.Header) -> int:
    """Of a cube's three: the spectral one, or else the last that nothing places on the sky."""

    def likelihood(axis: int) -> tuple[bool, bool, int]:
        ctype, unit = axis_type(header, axis), text_of(header, f"CUNIT{axis}")
        return is_spectral(ctype), not (is_longitude(ctype) or is_latitude(ctype) or factor(unit, "mas")), axis

    return max(long_axes(header), key=likelihood)


def linear_keys(header: fits.Header) -> dict[str, tuple[str, tuple[int, ...]]]:
    """Each CDELT, CROTA, CD and PC keyword, as in PC001002 or PC1_2, with its stem and its axes."""
    parts = {key: list(filter(None, match.groups())) for key in header if (match := _LINEAR_KEY.fullmatch(key))}
    return {key: (stem, tuple(map(int, axes))) for key, (stem, *axes) in parts.items()}
