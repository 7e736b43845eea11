"""Fluxes in one unit, and the air's transmission that a TELLURICS table gives."""

import functools
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy import units

from distoi.oifits.tables import Table

#: What every unit of flux density becomes.
JANSKY = b"Jy"
# Astropy's spellings, by the word in lower case. It would read MJY as megajanskys, and A as amperes.
_WORDS = {
    word.lower(): word for word in ("Jy", "mJy", "uJy", "nJy", "W", "mW", "Hz", "erg", "ph", "m", "cm", "nm", "s")
}
_WORDS |= {"jansky": "Jy", "janskys": "Jy", "µjy": "uJy", "ergs": "erg", "photon": "ph", "photons": "ph", "sec": "s"}
_WORDS |= dict.fromkeys(("um", "µm", "micron", "microns", "mum"), "um")
_WORDS |= dict.fromkeys(("a", "aa", "ang", "angstrom", "angstroms"), "Angstrom")
# As a share of a wavelength. Single precision rounds by less, and no spectrograph's channels are closer.
_SAME_WAVELENGTH = 2e-6
# Two grids whose steps differ by more than this share are of other resolutions, as a fringe tracker's is.
_LIKE_STEPS = 0.7


@functools.lru_cache(maxsize=64)
def _flux_density(text: str) -> Any:
    """None for counts, and for whatever else is no flux density."""
    spelled = re.sub(r"[^\W\d]+", lambda word: _WORDS.get(word[0].lower(), word[0]), text)
    try:
        with warnings.catch_warnings(action="ignore"):
            unit = units.Unit(text if text == "MJy" else spelled.strip("[] "))
            unit.to(units.Jy, 1, units.spectral_density(1 * units.um))
    except (ValueError, TypeError, ArithmeticError):
        return None
    return unit


def is_flux_density(table: Table, column: str) -> bool:
    return _flux_density(table.unit(column)) is not None


def to_one_unit(points: np.ndarray, table: Table, value: str, error: str) -> None:
    """Janskys where that is possible. Any other unit keeps its name, so that only like is divided by like."""
    if (unit := _flux_density(table.unit(value))) is None:
        points["unit"] = table.unit(value).lower().removesuffix("s").encode("ascii", "replace")
        return
    at = units.spectral_density(np.abs(points["wavelength"]) * units.m)
    for column, own in (("value", unit), ("error", _flux_density(table.unit(error)) or unit)):
        points[column] = own.to(units.Jy, points[column], at)
    points["unit"] = JANSKY


def transmission_for(table: Table, wavelengths: np.ndarray, tellurics: Sequence[Table]) -> np.ndarray | None:
    """At each channel of an OI_FLUX, from the nearest of the file's TELLURICS tables that is of like resolution.

    It is NaN where that lets no light through.
    """
    for one in sorted(tellurics, key=lambda one: abs(one.position - table.position)):
        values = one.numbers("TELL_TRANS").ravel() if "TELL_TRANS" in one else np.empty(0)
        own = one.numbers("EFF_WAVE").ravel() if "EFF_WAVE" in one else wavelengths
        values = np.where((values > 0) & np.isfinite(values), values, np.nan)
        if len(own) != len(values) or np.isnan(values).all():
            continue
        own = own * 1000.0 ** np.round(np.log10(np.median(wavelengths) / np.median(own)) / 3)  # m, µm or nm
        step, channel = (np.median(np.abs(np.diff(each))) for each in (own, wavelengths))
        if abs(step - channel) <= _LIKE_STEPS * channel:
            order, at = np.argsort(own), np.abs(wavelengths[:, None] - own).argmin(axis=1)
            between = np.interp(wavelengths, own[order], values[order], left=1, right=1)
            return np.where(np.isclose(own[at], wavelengths, rtol=_SAME_WAVELENGTH, atol=0), values[at], between)
    return None


def holds_tellurics(fluxes: np.ndarray, transmission: np.ndarray) -> bool:
    """Whether the rows bend over half as much as it does. One that was divided by a calibrator's has lost them."""
    ours, theirs = (np.diff(np.log(one), 2) for one in np.broadcast_arrays(fluxes, transmission))
    is_known = np.isfinite(ours + theirs)
    return bool(ours[is_known] @ theirs[is_known] >= theirs[is_known] @ theirs[is_known] / 2)
