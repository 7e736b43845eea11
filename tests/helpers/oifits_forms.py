"""One data set, written in the many forms that FITS and OIFITS allow."""

import bz2
import gzip
import io
import lzma

import numpy as np
from astropy.io import fits
from skies import lzw_packed

UNITS = {
    "EFF_WAVE": [("m", 1), ("METERS", 1), (None, 1), ("um", 1e6), ("Microns", 1e6), ("nm", 1e9), ("Angstrom", 1e10)],
    "EFF_BAND": [("m", 1), (None, 1), ("um", 1e6), ("nm", 1e9)],
    "COORD": [("m", 1), ("metres", 1), (None, 1), ("km", 1e-3), ("CM", 100)],
    "T3PHI": [("deg", 1), ("DEGREES", 1), (None, 1), ("rad", np.pi / 180), ("Radians", np.pi / 180)],
    "MJD": [("d", 1), ("DAY", 1), (None, 1)],
    "VIS2": [(None, 1), ("", 1), ("%", 100)],
}
PACKINGS = [bytes, gzip.compress, bz2.compress, lzma.compress, lzw_packed]
OPTIONAL = ("INT_TIME", "TIME", "DIAMETER", "STAXYZ", "SPECTYP")


def reformed(hdus, rng):
    """The file's bytes."""
    tables = []
    for table in hdus[1:]:
        rows = np.arange(len(table.data))
        is_data = table.name in ("OI_VIS2", "OI_T3")
        for part in np.array_split(rng.permutation(rows), rng.integers(1, 4)) if is_data else [rows]:
            tables.append(_reformed_table(table, part, rng))
    if rng.random() < 0.3:
        tables.append(fits.ImageHDU(np.ones((2, 2)), name="PREVIEW"))
    content = io.BytesIO()
    fits.HDUList([hdus[0].copy(), *(tables[at] for at in rng.permutation(len(tables)))]).writeto(content, "ignore")
    return _one_of(PACKINGS, rng)(content.getvalue())


def _one_of(choices, rng):
    return choices[rng.integers(len(choices))]


def _reformed_table(table, rows, rng):
    units, columns = {key: _one_of(choices, rng) for key, choices in UNITS.items()}, []
    for name in map(str, rng.permutation(table.columns.names)):
        if name in OPTIONAL and rng.random() < 0.3:
            continue
        values, unit, shape = np.asarray(table.data[name][rows]), table.columns[name].unit, {}
        count = values[0].size
        if values.dtype.kind in "SU":
            form = f"{_one_of([16, 21, 70], rng)}A"
        elif values.dtype.kind == "f":
            unit, scale = next((one for key, one in units.items() if key in name), (unit, 1))
            values, form = values.astype(float) * scale, f"{count}{'D' if name == 'MJD' else _one_of('DE', rng)}"
        else:
            form = f"{count}{_one_of('LLBI' if values.dtype == bool else 'IJK', rng)}"
        if values.dtype.kind not in "SU" and (style := rng.integers(6)) < 3:
            sides = [(count,), (1, count), (count, 1)][style]
            values, shape = values.reshape(len(rows), *sides), {"dim": f"({','.join(map(str, sides[::-1]))})"}
        elif values.dtype.kind == "f" and style == 3:
            values, form = list(values.reshape(len(rows), -1)), f"P{form[-1]}()"
        columns.append(fits.Column(_one_of([name, name, name.lower()], rng), form, unit, array=values, **shape))
    made = fits.BinTableHDU.from_columns(columns)
    made.header["EXTNAME"] = _one_of([table.name, table.name.lower()], rng)
    made.header.update({key: table.header[key] for key in ("INSNAME", "ARRNAME", "DATE-OBS") if key in table.header})
    made.header["OI_REVN"] = _one_of([1, 2], rng)
    return made
