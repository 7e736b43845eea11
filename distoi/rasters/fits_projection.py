"""What a FITS header says of the sky besides its pixels' steps: the projection, the frame and distortions."""

import re
import warnings

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from distoi.rasters.fits_axes import axis_type, is_latitude, is_longitude, number_of, text_of
from distoi.support.errors import InputError, note
from distoi.support.units import factor

_DISTORTION = re.compile(r"[AB]_ORDER|(C[PQ]DIS|D2IMDIS)\d")
# In degrees: small against the sphere, and large against rounding.
_PROBE = 1e-2


def projection_turn(name: str, header: fits.Header, axes: list[int]) -> np.ndarray:
    """From the projection's plane to (East, North) at the reference point. `axes` are the longitude and the latitude.

    LONPOLE, LATPOLE and PV can turn and stretch the one against the other.
    """
    keys = {key: key for key in ("LONPOLE", "LATPOLE") if key in header}
    for number, axis in enumerate(axes, 1):
        keys |= {key: f"PV{number}_{key[4:]}" for key in header if re.fullmatch(rf"PV{axis}_\d+", key)}
    ctypes = [axis_type(header, axis)[:8] for axis in axes]
    if not (keys and is_longitude(ctypes[0]) and is_latitude(ctypes[1])):
        return np.eye(2)
    try:
        cards = fits.Header({own: number_of(name, header, key) for key, own in keys.items()})
        for number, (axis, ctype) in enumerate(zip(axes, ctypes, strict=True), 1):
            value = _number_or(name, header, f"CRVAL{axis}", 0) * (factor(text_of(header, f"CUNIT{axis}"), "deg") or 1)
            cards.update({f"CTYPE{number}": ctype, f"CRVAL{number}": value, f"CRPIX{number}": 0})
        with warnings.catch_warnings(action="ignore"):
            probes = _PROBE * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
            longitude, latitude = np.radians(WCS(cards).wcs_pix2world(probes, 1)).T
        across = longitude - longitude[0]
        east = np.cos(latitude) * np.sin(across)
        north = np.sin(latitude) * np.cos(latitude[0]) - np.cos(latitude) * np.sin(latitude[0]) * np.cos(across)
        turn = np.array([one[1:3] - one[3:] for one in (east, north)]) / np.radians(2 * _PROBE)
        if np.isfinite(turn).all() and np.linalg.matrix_rank(turn, 1e-6) == 2:
            return np.eye(2) if np.allclose(turn, np.eye(2), atol=1e-5) else turn
    except (ValueError, RuntimeError, MemoryError):  # the last is wcslib's word for a distortion that it cannot set up
        pass
    note(f"{name}: its {next(iter(keys))} belongs to a projection that cannot be read, so it was not applied.")
    return np.eye(2)


def note_what_is_not_applied(name: str, header: fits.Header, axes: list[int]) -> None:
    ctypes = [axis_type(header, axis) for axis in axes]
    if any((is_longitude(one) or is_latitude(one)) and not one.startswith(("RA", "DEC")) for one in ctypes):
        note(f"{name}: its axes are {' and '.join(ctypes)}, and they were taken as East and North.")
    uneven = [key for key in header if _DISTORTION.fullmatch(key)]
    if uneven := uneven + [one for one in ctypes if one.endswith(("-TAB", "-LOG", "-TPV", "-TNX", "-ZPX"))]:
        note(f"{name}: its {uneven[0]} makes its pixels uneven, and they were taken as even.")
    frame = text_of(header, "RADESYS") or text_of(header, "RADECSYS")
    equinox = _number_or(name, header, "EQUINOX", 1950 if frame.startswith("FK4") else 2000)
    if frame == "GAPPT" or (frame != "ICRS" and equinox != 2000):
        of = "its date" if frame == "GAPPT" else f"the equinox {equinox:g}"
        note(f"{name}: its North is that of {of}, and it was not turned to that of 2000.")
    for axis, ctype in zip(axes, ctypes, strict=True):
        middle = (header[f"NAXIS{axis}"] + 1) / 2
        # On an axis of offsets, the reference pixel is the origin only if its value is zero.
        is_origin = is_longitude(ctype) or is_latitude(ctype) or not _number_or(name, header, f"CRVAL{axis}", 0)
        if is_origin and abs(_number_or(name, header, f"CRPIX{axis}", middle) - middle) > 1:
            note(
                f"{name}: its CRPIX{axis} is not at its middle, which was taken as the centre of the field. "
                "Only absolute phases and smearing depend on that."
            )
            break


def _number_or(name: str, header: fits.Header, key: str, default: float) -> float:
    """For keywords without which the image can still be placed."""
    try:
        return number_of(name, header, key)
    except InputError:
        return default
