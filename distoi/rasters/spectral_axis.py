"""The wavelengths of a FITS cube's planes. Its keywords are put in the standard's form, and astropy.wcs reads them."""

import contextlib
import re
import warnings
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.wcs import WCS

from distoi.rasters.fits_axes import axis_type, is_spectral, linear_keys, long_axes, number_of, text_of
from distoi.support.errors import InputError, InputWarning, note
from distoi.support.units import factor

# In metres. Wavelengths outside these were given in another unit.
_SHORTEST, _LONGEST = 1e-7, 1e-4
_UNNAMED, _LENGTHS, _VELOCITIES = ("", "LINEAR"), ("WAVE", "AWAV"), ("VRAD", "VOPT", "VELO", "FELO")
# Of these astropy gives the axis's own quantity and no wavelength in vacuum, so wcslib has to translate them.
_TO_TRANSLATE = ("AWAV", "ZOPT", "BETA", "AFRQ")
_STANDARD_UNITS = {
    **dict.fromkeys(_LENGTHS, ("m", "cm", "mm", "um", "nm", "Angstrom")),
    **dict.fromkeys(_VELOCITIES, ("m/s", "km/s")),
    "FREQ": ("Hz", "kHz", "MHz", "GHz", "THz"),
    "WAVN": ("m-1", "cm-1"),
}
# Of a step. Our own cubes have an even axis for a table that is within 0.02 of it.
_AGREEING = 0.05


def wavelengths_and_fluxes(name: str, hdus: fits.HDUList, hdu: Any, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """In metres and in vacuum, with a factor on each plane. A table of wavelengths comes before the WCS."""
    count = hdu.header[f"NAXIS{axis}"]
    if listed := _from_table(name, hdus, hdu, count):
        wavelengths, fluxes = listed
    else:
        wavelengths, fluxes = _from_wcs(name, hdus, hdu.header, axis), np.ones(count)
    is_in_range = wavelengths.min() > _SHORTEST and wavelengths.max() < _LONGEST
    if not (is_in_range and len(np.unique(wavelengths)) == count and fluxes.min() > 0 and fluxes.max() < np.inf):
        raise InputError(
            f"{name}: its planes must have distinct wavelengths from 0.1 to 100 µm, and some flux. {_remedy(axis)}"
        )
    if listed and is_spectral(axis_type(hdu.header, axis)):
        by_header = wavelengths
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore", category=InputWarning):
            by_header = _from_wcs(name, hdus, hdu.header, axis)
        if np.abs(by_header - wavelengths).max() > _AGREEING * np.ptp(wavelengths) / (count - 1):
            note(f"{name}: its spectral axis and its table's EFF_WAVE disagree, and the table was taken.")
    return wavelengths, fluxes


def _remedy(axis: int) -> str:
    return (
        f"Give it CTYPE{axis} = 'WAVE' with CRVAL{axis}, CDELT{axis} and CUNIT{axis}, "
        "or a table WAVELENGTHS with a column EFF_WAVE."
    )


def _from_table(name: str, hdus: fits.HDUList, hdu: Any, count: int) -> tuple[np.ndarray, np.ndarray] | None:
    after = hdus.index(hdu)  # a file with several cubes has each one's table after it
    try:
        with warnings.catch_warnings(action="ignore"):
            tables = (one for one in [*hdus[after:], *hdus[:after]] if not one.is_image)
            fitting = (one for one in tables if one.header.get("NAXIS2") == count)
            if (table := next((one for one in fitting if "EFF_WAVE" in _columns(one)), None)) is None:
                return None
            values, unit = np.array(table.data["EFF_WAVE"], float).reshape(count), table.columns["EFF_WAVE"].unit
            fluxes = np.array(table.data["FLUX"], float).reshape(count) if "FLUX" in _columns(table) else np.ones(count)
    except Exception:  # astropy has many errors for a damaged table
        raise InputError(
            f"{name}: its table of wavelengths cannot be read. Give it one EFF_WAVE for each plane."
        ) from None
    return _in_metres(name, values, str(unit or "")), fluxes


def _columns(table: Any) -> list[str]:
    return [str(column).upper() for column in table.columns.names]


def _in_metres(name: str, values: np.ndarray, unit: str) -> np.ndarray:
    if not unit and values.min() > _LONGEST:
        note(f"{name}: its wavelengths have no unit, and were taken as µm.")
        return values * 1e-6
    if not (scale := factor(unit or "m", "m")):
        raise InputError(f"{name}: its wavelengths are in '{unit}', which is no length. Give m, um, nm or Angstrom.")
    return values * scale


def _from_wcs(name: str, hdus: fits.HDUList, header: fits.Header, axis: int) -> np.ndarray:
    cards, planes = _standard_cards(name, header, axis), np.arange(header[f"NAXIS{axis}"])
    kind, _, algorithm = cards["CTYPE1"].partition("-")
    unit, lookup = text_of(header, f"CUNIT{axis}"), None
    if algorithm == "TAB":
        lookup, unit = _lookup(name, hdus, header, axis)
        cards |= {"PS1_0": "WCS-TAB", "PS1_1": "VALUES", "PS1_2": "INDEX"}
    # Such lengths can be scaled afterwards, when their values show what a missing unit is.
    is_scaled_later = kind in _LENGTHS and (algorithm in ("", "TAB") or not unit)
    cards["CUNIT1"] = "m" if is_scaled_later else _standard_unit(kind, unit)
    if kind in _VELOCITIES and not unit:
        note(f"{name}: its velocities have no CUNIT{axis}, and were taken as m/s.")
    try:
        with warnings.catch_warnings(action="ignore"):
            wcs = WCS(fits.Header({key: value for key, value in cards.items() if value != ""}), lookup)
            if kind in _LENGTHS + _TO_TRANSLATE:
                values = wcs.wcs_pix2world(planes, 0)[0]
            else:
                values = wcs.pixel_to_world(planes).to_value(units.m)
    except Exception as error:  # wcslib has errors of its own
        reason = str(error).strip().rpartition("\n")[2][:150].rstrip(".")
        raise InputError(f"{name}: its axis {axis} gives no wavelengths ({reason}). {_remedy(axis)}") from None
    values = _in_metres(name, values, unit) if is_scaled_later else values
    return _translated(kind, values, cards) if kind in _TO_TRANSLATE else values


def _standard_cards(name: str, header: fits.Header, axis: int) -> dict[str, Any]:
    """Of that axis alone, as the first of a header. Its unit is left out."""
    ctype, count = axis_type(header, axis), header[f"NAXIS{axis}"]
    steps = _steps(name, header, axis)
    if not (ctype.endswith("-TAB") or (steps and (is_spectral(ctype) or f"CRVAL{axis}" in header))):
        raise InputError(f"{name}: has {count} planes, and no wavelengths. Save one plane. Or: {_remedy(axis)}")
    if not (is_spectral(ctype) or ctype in _UNNAMED):
        raise InputError(f"{name}: its axis {axis} is {ctype}, and not spectral. Save one plane. Or: {_remedy(axis)}")
    if text_of(header, "DC-FLAG") == "1":
        raise InputError(f"{name}: its DC-FLAG says that it lists logarithms, as IRAF does. {_remedy(axis)}")
    cards: dict[str, Any] = {"WCSAXES": 1, "CTYPE1": ctype if is_spectral(ctype) else "WAVE", **steps}
    keys = {f"{stem}{axis}": f"{stem}1" for stem in ("CRVAL", "CRPIX")}
    if ctype.endswith(("-GRI", "-GRA")):  # a grism's parameters
        keys |= {f"PV{axis}_{number}": f"PV1_{number}" for number in range(7)}
    cards |= {own: number_of(name, header, key) for key, own in keys.items() if key in header}
    if "CRPIX1" not in cards:
        # Whoever does not use the standard's names means the first plane.
        cards["CRPIX1"] = 0.0 if is_spectral(text_of(header, f"CTYPE{axis}").upper()) else 1.0
        where = "the first plane" if cards["CRPIX1"] else "one step before the first plane, as FITS has it"
        note(f"{name}: has no CRPIX{axis}, so CRVAL{axis} was placed at {where}.")
    if text_of(header, "VELREF").isdecimal():  # by which AIPS tells radio velocities from optical ones
        cards["VELREF"] = int(text_of(header, "VELREF")[:4])
    if ctype.startswith((*_VELOCITIES, "ZOPT", "BETA")) or re.search(r"-(V2.|.2V)", ctype):
        cards |= _rest_cards(name, header, ctype)
    if (frame := text_of(header, "SPECSYS").upper()) not in ("", "TOPOCENT"):
        note(f"{name}: its SPECSYS is {frame}, and its wavelengths were not shifted to the observatory's frame.")
    return cards


def _steps(name: str, header: fits.Header, axis: int) -> dict[str, float]:
    """Its CDELT and PC. Programs mix CD for the sky with CDELT for the spectrum, which astropy would not read."""
    own: dict[str, float] = {}
    for key, (stem, axes) in linear_keys(header).items():
        if set(axes) == {axis} and stem != "CROTA":
            own[stem] = number_of(name, header, key)
        elif axis in axes and len(set(axes) & set(long_axes(header))) == 2 and number_of(name, header, key):
            raise InputError(
                f"{name}: its {key} mixes the sky with the spectrum. Resample it to planes of one wavelength each."
            )
    if own.get("CD"):
        if own.get("PC", 1) != 1:
            note(f"{name}: has both a CD and a PC for its spectral axis, and the CD was taken.")
        return {"CDELT1": own["CD"]}
    return {key: own[stem] for stem, key in (("CDELT", "CDELT1"), ("PC", "PC1_1")) if stem in own}


def _rest_cards(name: str, header: fits.Header, ctype: str) -> dict[str, float]:
    """Both of them, since astropy looks for one or the other by the kind of axis."""
    given = {key: number_of(name, header, key) for key in ("RESTFREQ", "RESTFRQ", "RESTWAV") if text_of(header, key)}
    light = units.m.to(units.Hz, 1, units.spectral())
    frequency, wavelength = given.get("RESTFRQ") or given.get("RESTFREQ", 0), given.get("RESTWAV", 0)
    if frequency > 0 and wavelength > 0 and not np.isclose(frequency * wavelength, light, rtol=1e-6):
        raise InputError(f"{name}: its RESTWAV and RESTFRQ belong to different lines. Remove one.")
    if not _SHORTEST < (wavelength := wavelength or (frequency and light / frequency)) < _LONGEST:
        raise InputError(
            f"{name}: its axis {ctype} needs the line's rest wavelength, from 0.1 to 100 µm. "
            "Give RESTWAV in metres, or RESTFRQ in Hz."
        )
    return {"RESTWAV": wavelength, "RESTFRQ": frequency or light / wavelength}


def _standard_unit(kind: str, unit: str) -> str:
    """What is not known here is left to wcslib, which knows further spellings."""
    known = _STANDARD_UNITS.get(kind, ())
    return next((one for one in known if one.lower() == unit.lower() or np.isclose(factor(unit, one) or 0, 1)), unit)


def _lookup(name: str, hdus: fits.HDUList, header: fits.Header, axis: int) -> tuple[fits.HDUList, str]:
    """A sound copy of a -TAB axis's table, since a damaged one can crash wcslib, and the unit of its values."""
    extension, column, index_column = (text_of(header, f"PS{axis}_{number}") for number in range(3))
    try:
        with warnings.catch_warnings(action="ignore"):
            table = hdus[extension, int(float(text_of(header, f"PV{axis}_1") or 1))]
            (values,), unit = np.array(table.data[column], float), table.columns[column].unit
            count, is_alone = values.size, values.size == max(values.shape)  # and not shared with other axes
            index = np.array(table.data[index_column], float) if index_column else 1.0 + np.arange(count)
            values, index = values.reshape(1, count, 1), index.reshape(1, count)
            is_in_order = np.isfinite(index).all() and set(np.sign(np.diff(index)).flat) in ({1}, {-1})
        is_sound = is_alone and is_in_order and np.isfinite(values).all()
    except Exception:  # astropy has many errors for a damaged table
        is_sound = False
    if not is_sound:
        raise InputError(
            f"{name}: its axis {axis} gives no wavelengths, since PS{axis}_0 and PS{axis}_1 lead to no table "
            f"that lists them in one row. {_remedy(axis)}"
        )
    columns = [
        fits.Column("VALUES", f"{count}D", dim=f"(1,{count})", array=values),
        fits.Column("INDEX", f"{count}D", array=index),
    ]
    copy = fits.HDUList([fits.PrimaryHDU(), fits.BinTableHDU.from_columns(columns, name="WCS-TAB")])
    return copy, text_of(header, f"CUNIT{axis}") or str(unit or "")


def _translated(kind: str, values: np.ndarray, cards: dict[str, Any]) -> np.ndarray:
    """wcslib translates no -LOG or -TAB axis, so the values are looked up along an even axis of their kind."""
    start, span = float(values[0]), float(np.ptp(values))
    try:
        with warnings.catch_warnings(action="ignore"):
            even = WCS(naxis=1).wcs
            even.ctype, even.crpix, even.crval, even.cdelt = [kind], [0], [start], [span]
            even.restwav = cards.get("RESTWAV", 0)
            even.sptr("WAVE-???")
            return even.p2s((values[:, None] - start) / span, 1)["world"][:, 0]
    except ValueError:  # they are no wavelengths, which is said with the remedy
        return np.full(len(values), np.nan)
