"""Writing observations as OIFITS 2."""

from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from astropy.io import fits

from distoi.oifits.dates import MJD_ZERO
from distoi.oifits.observations import ABSOLUTE, DIFFERENTIAL, Observations, Target

_ARRAY = "SIMULATED"
# In bytes. Past this VISREFMAP is left out, since it only says that every channel was a reference.
_LARGEST_MAPS = 1e8
#: A header whose text may run on over several cards must say so.
LONG_STRINGS = ("LONGSTRN", "OGIP 1.0", "text may be continued")


def to_hdus(data: Observations, positions: np.ndarray | None = None) -> fits.HDUList:
    """`positions` [station, 3] are in metres from the array's centre. Without them the stations get zeros."""
    target, day = (
        data.only_target(),
        (MJD_ZERO + timedelta(days=np.nan_to_num(data.column("mjd")).min())).date().isoformat(),
    )
    primary = fits.PrimaryHDU()
    primary.header.update(
        {
            "CONTENT": "OIFITS2",
            "ORIGIN": "distoi",
            "CREATOR": "distoi simulate",
            "DATE": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S"),
            "DATE-OBS": day,
            "TELESCOP": _ARRAY,
            "INSTRUME": "MULTI" if len(data.instruments) > 1 else fits_text(data.instruments[0]),
            "OBSERVER": "distoi simulate",
            "OBJECT": fits_text(target.name),
            "INSMODE": "SIMULATED",
        }
    )
    hdus = fits.HDUList([primary, _target_table(target), _array_table(data.stations, positions)])
    points = np.concatenate([data.vis2, data.t3, data.visphi, data.spectrum])
    for version, number in enumerate(np.unique(points["instrument"]), 1):
        own = points[points["instrument"] == number]
        wavelengths, first = np.unique(own["wavelength"], return_index=True)
        spacing = np.gradient(wavelengths) if len(wavelengths) > 1 else wavelengths / 50
        widths = wavelengths * own["bandwidth"][first]
        widths = np.where(widths > 0, widths, spacing)
        instrument = {"INSNAME": fits_text(data.instruments[number]) or "UNKNOWN", "EXTVER": version}
        hdus.append(_table("OI_WAVELENGTH", instrument, EFF_WAVE=("E", "m", wavelengths), EFF_BAND=("E", "m", widths)))
        kinds = {"OI_VIS2": data.vis2, "OI_T3": data.t3, "OI_VIS": data.visphi, "OI_FLUX": data.spectrum}
        for name, kind in kinds.items():
            if len(own := kind[kind["instrument"] == number]):
                hdus.append(_data_table(name, instrument | {"ARRNAME": _ARRAY, "DATE-OBS": day}, own, wavelengths))
    for header in (hdu.header for hdu in hdus):
        if any(len(card.image) > card.length for card in header.cards):
            header.append(LONG_STRINGS)
    return hdus


def fits_text(text: str) -> str:
    """FITS allows printable ASCII only."""
    return "".join(letter if " " <= letter <= "~" else "?" for letter in text)


def _table(name: str, header: dict[str, Any], **columns: tuple[str, str | None, Any]) -> fits.BinTableHDU:
    made = [
        fits.Column(column, form.rjust(2, "1"), unit, array=values) for column, (form, unit, values) in columns.items()
    ]
    table = fits.BinTableHDU.from_columns(made, name=name)
    table.header.update({"OI_REVN": 2, **header})
    return table


def _target_table(target: Target) -> fits.BinTableHDU:
    return _table(
        "OI_TARGET",
        {},
        TARGET_ID=("I", None, [1]),
        TARGET=("16A", None, [fits_text(target.name)[:16]]),
        RAEP0=("D", "deg", [target.ra]),
        DECEP0=("D", "deg", [target.dec]),
        EQUINOX=("E", "yr", [2000]),
        **dict.fromkeys(("RA_ERR", "DEC_ERR"), ("D", "deg", [0])),
        SYSVEL=("D", "m/s", [0]),
        VELTYP=("8A", None, ["LSR"]),
        VELDEF=("8A", None, ["OPTICAL"]),
        **dict.fromkeys(("PMRA", "PMDEC", "PMRA_ERR", "PMDEC_ERR"), ("D", "deg/yr", [0])),
        **dict.fromkeys(("PARALLAX", "PARA_ERR"), ("E", "deg", [0])),
        SPECTYP=("16A", None, ["UNKNOWN"]),
    )


def _array_table(stations: tuple[str, ...], positions: np.ndarray | None) -> fits.BinTableHDU:
    count = len(stations)
    return _table(
        "OI_ARRAY",
        {"ARRNAME": _ARRAY, "FRAME": "GEOCENTRIC", "ARRAYX": 0.0, "ARRAYY": 0.0, "ARRAYZ": 0.0},
        **dict.fromkeys(("TEL_NAME", "STA_NAME"), ("16A", None, [fits_text(name)[:16] for name in stations])),
        STA_INDEX=("I", None, np.arange(1, count + 1)),
        DIAMETER=("E", "m", np.ones(count)),
        STAXYZ=("3D", "m", np.zeros((count, 3)) if positions is None else positions),
        FOV=("D", "arcsec", np.zeros(count)),  # unknown: a simulated field is not dimmed towards its edge
        FOVTYPE=("6A", None, ["FWHM"] * count),
    )


def _data_table(name: str, header: dict[str, Any], points: np.ndarray, wavelengths: np.ndarray) -> fits.BinTableHDU:
    """Points that share a time, stations and baselines make a row. A channel that a row lacks is flagged."""
    channel = np.searchsorted(wavelengths, points["wavelength"])
    keys = np.column_stack([np.nan_to_num(points["mjd"]), points["stations"], points["legs"].reshape(-1, 4)])
    seen: dict[tuple[float, ...], int] = {}
    repeats = []  # a point measured twice needs two rows
    for key in map(tuple, np.column_stack([keys, channel]).tolist()):
        repeats.append(seen.get(key, 0))
        seen[key] = repeats[-1] + 1
    _, first, row = np.unique(np.column_stack([keys, repeats]), axis=0, return_index=True, return_inverse=True)
    rows, count = points[first], len(wavelengths)

    def spectra(field: str, unit: str | None = None) -> tuple[str, str | None, np.ndarray]:
        values = np.full((len(rows), count), np.nan)
        values[row, channel] = points[field]
        return f"{count}D", unit, values

    when = {"MJD": ("D", "d", np.nan_to_num(rows["mjd"])), "INT_TIME": ("D", "s", np.ones(len(rows)))}
    target, flags = ("I", None, np.ones(len(rows))), (f"{count}L", None, np.isnan(spectra("value")[2]))
    coordinates, stations = ["UCOORD", "VCOORD"], 2
    if name == "OI_FLUX":  # a calibrated spectrum belongs to no array
        header = {key: value for key, value in header.items() if key != "ARRNAME"} | {"OI_REVN": 1, "CALSTAT": "C"}
        fluxes = {"FLUXDATA": spectra("value", "Jy"), "FLUXERR": spectra("error", "Jy")}
        return _table(name, header, TARGET_ID=target, **when, **fluxes, FLAG=flags)
    if name == "OI_VIS2":
        own = {"VIS2DATA": spectra("value"), "VIS2ERR": spectra("error")}
    elif name == "OI_VIS":
        own = {"VISAMP": spectra("amplitude"), "VISAMPERR": spectra("amplitude_error")}
        own |= {"VISPHI": spectra("value", "deg"), "VISPHIERR": spectra("error", "deg")}
        header = header | {"AMPTYP": "absolute", "PHITYP": "absolute"}
        if (form := int(points["form"].max())) != ABSOLUTE:
            header |= {"PHITYP": "differential", "PHIORDER": form - DIFFERENTIAL}
            if len(rows) * count**2 <= _LARGEST_MAPS:
                own["VISREFMAP"] = f"{count**2}L", None, np.ones((len(rows), count**2), bool)
    else:
        own = {"T3AMP": spectra("amplitude"), "T3AMPERR": spectra("amplitude_error")}
        own |= {"T3PHI": spectra("value", "deg"), "T3PHIERR": spectra("error", "deg")}
        coordinates, stations = ["U1COORD", "V1COORD", "U2COORD", "V2COORD"], 3
    return _table(
        name,
        header,
        TARGET_ID=target,
        TIME=("D", "s", np.zeros(len(rows))),
        **when,
        **own,
        **{column: ("D", "m", rows["legs"][:, at // 2, at % 2]) for at, column in enumerate(coordinates)},
        STA_INDEX=(f"{stations}I", None, rows["stations"][:, :stations] + 1),
        FLAG=flags,
    )
