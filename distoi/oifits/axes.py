"""The wavelengths and the dates of a data table, whose values often cannot be what their unit says."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distoi.oifits.dates import mjd_of
from distoi.oifits.tables import Say, Table, Unreadable, by_position, named
from distoi.support.units import factor, plausible_units

# In metres. As stated, anything from the ultraviolet to millimetre waves passes. A guess must be optical or infrared.
_POSSIBLE_WAVELENGTHS, _LIKELY_WAVELENGTHS = (1e-7, 0.05), (3e-7, 14e-6)
_WAVELENGTH_UNITS = ("m", "um", "nm", "Angstrom")
_JD_OF_MJD_ZERO = 2_400_000.5
# In the years 1900 and 2132.
_FIRST_MJD, _LAST_MJD = 15_020, 100_000
# As a share of the wavelength.
_WIDEST_CHANNEL = 0.6


class Channels(NamedTuple):
    #: In metres.
    wavelengths: np.ndarray
    #: As shares of the wavelengths.
    bandwidths: np.ndarray


def channels_of(table: Table, channels: int, lists: Sequence[Table], data: Sequence[Table], say: Say) -> Channels:
    """`lists` are the file's OI_WAVELENGTH tables, and `data` those that use them."""
    instrument = table.keyword("INSNAME")
    own = named(table, "INSNAME", lists)
    if not own and len(lists) == 1 and not (instrument and lists[0].keyword("INSNAME")):
        own = list(lists)
    fitting = [one for one in own if one.rows == channels]
    if not fitting:
        raise Unreadable(
            f"no OI_WAVELENGTH table gives the {channels} channels of instrument '{instrument}'. "
            "Write it again from its pipeline"
        )
    if (spelled := fitting[0].keyword("INSNAME")) != instrument:
        say(f"no OI_WAVELENGTH table has INSNAME '{instrument}', so that of '{spelled}' was taken.")
    found = {one: _in_metres(one, say) for one in fitting}
    if all(np.allclose(values, found[fitting[0]], rtol=1e-6, atol=0, equal_nan=True) for values in found.values()):
        return Channels(found[fitting[0]], _bandwidths(fitting[0], found[fitting[0]]))
    shared = f"{len(fitting)} different OI_WAVELENGTH tables have INSNAME '{instrument}'"
    if (nearest := by_position(table, own, named(table, "INSNAME", data))) not in found:
        raise Unreadable(f"{shared}, and their order does not show whose data are whose. Give each its own INSNAME")
    say(f"{shared}. Each was given to the data that stand with it in the file.")
    return Channels(found[nearest], _bandwidths(nearest, found[nearest]))


def _bandwidths(table: Table, wavelengths: np.ndarray) -> np.ndarray:
    """EFF_BAND is in its stated unit where that is possible, and otherwise in EFF_WAVE's. A placeholder gives 0."""
    widths = np.abs(table.numbers("EFF_BAND", 0)[:, 0])
    stated = widths * (factor(table.unit("EFF_BAND") or "m", "m") or np.nan) / wavelengths
    shares = np.where(stated < _WIDEST_CHANNEL, stated, widths / table.numbers("EFF_WAVE")[:, 0])
    return np.where((shares > 0) & (shares < _WIDEST_CHANNEL), shares, 0.0)


def _in_metres(table: Table, say: Say) -> np.ndarray:
    values, stated = table.numbers("EFF_WAVE")[:, 0], table.unit("EFF_WAVE")
    known = values[np.isfinite(values) & (values > 0)]

    def within(scale: float, limits: tuple[float, float]) -> bool:
        return not len(known) or bool(limits[0] <= np.median(known) * scale <= limits[1])

    if (scale := factor(stated or "m", "m")) and within(scale, _POSSIBLE_WAVELENGTHS):
        return table.measured("EFF_WAVE", "m")[:, 0]
    found = plausible_units(_WAVELENGTH_UNITS, "m", lambda scale: within(scale, _LIKELY_WAVELENGTHS))
    unit = f"'{stated}'" if stated else "metres, which a missing unit means"
    said = f"EFF_WAVE is about {np.median(known) if len(known) else 0:.4g}, which is no wavelength in {unit}"
    if len(found) != 1:
        could = f" It could be in {' or in '.join(found)}." if found else ""
        raise Unreadable(f"{said}.{could} Correct the column's TUNIT")
    ((unit, scale),) = found.items()
    say(f"{said}. Only {unit} gives a plausible one, so it was read as that.")
    return values * scale


def dates(table: Table, say: Say) -> np.ndarray:
    """[row, 1] as MJD. Where that was left empty, DATE-OBS and TIME give it."""
    mjd = table.measured("MJD", "d", np.nan)[:, :1]
    if (is_julian := (mjd > _JD_OF_MJD_ZERO) & (mjd < _JD_OF_MJD_ZERO + _LAST_MJD)).any():
        say("MJD holds Julian dates. They were turned into modified ones.")
        mjd = mjd - _JD_OF_MJD_ZERO * is_julian
    if (is_wrong := np.abs(mjd) > _LAST_MJD).any():
        say(f"MJD holds values such as {mjd[is_wrong][0]:.6g}, which are no dates. DATE-OBS was used, where it is one.")
        mjd = np.where(is_wrong, np.nan, mjd)
    if (is_early := (mjd >= 1) & (mjd < _FIRST_MJD)).any():
        say(f"MJD holds values such as {mjd[is_early][0]:.6g}, from before 1900, so its dates and nights are not real.")
    if (mjd >= 1).all():
        return mjd
    try:
        rebuilt = mjd_of(table.keyword("DATE-OBS")[:10]) + table.measured("TIME", "s", 0)[:, :1] / 86400
    except ValueError:
        return mjd
    return np.where(mjd >= 1, mjd, np.where(np.abs(rebuilt) <= _LAST_MJD, rebuilt, np.nan))
