"""Feeds damaged files to the readers of OIFITS, FITS cubes and text tables. Only a result or a clear refusal may come.

usage: python tests/manual/fuzz.py [SECONDS [FIRST_SEED [KIND]]]      (600 and 0 by default)

KIND is oifits, cube or table, to try no others.
Each input follows from its seed. One that raises anything else, warns of anything else, or hangs is kept, and named.
"""

import faulthandler
import gzip
import io
import json
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "helpers"))

from astropy.io import fits
from oifits_forms import reformed
from skies import BINARY, observed_points
from spectral import flat, line, observed_spectra

import distoi
from distoi.oifits.summary import describe_use
from distoi.oifits.write import to_hdus
from distoi.rasters.on_sky import place_on_sky
from distoi.rasters.true_cubes import true_cube
from distoi.support.packed_files import read_unpacked

HANG_SECONDS = 30
CARD_VALUES = [
    "0",
    "-1",
    "1",
    "2",
    "-2880",
    "999999999999",
    "1.5",
    "1E400",
    "T",
    "",
    "''",
    "'?'",
    "'1D'",
    "'0D'",
    "'5C'",
]
CARD_VALUES += [
    "'9999999D'",
    "'PD(9)'",
    "'3X'",
    "'8A'",
    "'(0)'",
    "'(2,3)'",
    "'OI_T3'",
    "'OI_VIS'",
    "'IMAGE'",
    "'TABLE'",
]
CARD_VALUES += ["'km'", "'1e999 m'", "'0 m'", "'(1,2'", "'9999-99-99'", "'0001-01-01'", "(1, 2)"]
KEYWORDS = ["TDIM5", "TUNIT5", "TSCAL5", "TZERO1", "TNULL1", "THEAP", "PCOUNT", "GCOUNT", "ZIMAGE", "CONTINUE", "END"]
NUMBERS = np.array([np.nan, np.inf, -np.inf, 0, 1e-320, 1e300, -1e300, 1e25, 1e-25, -1, 2.4e6])
WORDS = [
    *",;|\t \n\r#%\"'-+.eEdD\0−é",
    "",
    "nan",
    "inf",
    "1e999",
    "NA",
    "x",
    "y",
    "flux",
    "#N/A",
    "9" * 400,
    "1,234",
    "\n\n",
]
UNITS = [
    "Jy",
    "mJy",
    "W/m2/um",
    "erg/s/cm2/Angstrom",
    "ADU",
    "adu",
    "e-/s",
    "",
    "%",
    "deg",
    "rad",
    "0 Jy",
    "1e300 Jy",
    "?",
]
#: What the tables beside OI_VIS2 and OI_T3 may say of themselves.
FURTHER_KEYWORDS = {
    "AMPTYP": ["absolute", "differential", "correlated flux", "CORRELATED FLUX", "", 1],
    "PHITYP": ["absolute", "differential", "DIFFERENTIAL", "", True],
    "AMPORDER": [0, 1, 5, -1, 1.0, "one"],
    "PHIORDER": [0, 1, 5, -1, 1.0, 1.5, 10**9, "1"],
    "CALSTAT": ["C", "U", "c", "", 0],
    "FOV": [0.06, 0, -1, 1e300, "wide"],
    "FOVTYPE": ["FWHM", "RADIUS", "", 3],
    "CORRNAME": ["C1", "c1", "other", "", 1],
}
#: CTYPE, CUNIT, CRVAL and CDELT.
SPECTRAL_AXES = [
    ("WAVE", "um", 2.1, 0.01),
    ("AWAV", "Angstrom", 21650, 4),
    ("", "", 2.1, -0.01),
    ("WAVE-LOG", "nm", 2100, 5),
    ("AWAV-GRA", "m", 2.1e-6, 1e-9),
    ("FREQ", "GHz", 1.4e5, 100),
    ("WAVN", "cm-1", 4600, 2),
    ("ENER", "eV", 0.6, 0.001),
    ("VRAD", "km/s", -100, 50),
    ("VOPT-F2W", "m/s", 0, 5e4),
    ("FELO-HEL", "km/s", 0, 50),
    ("ZOPT", "", 0, 0.001),
    ("WAVE-TAB", "um", 1, 1),
    ("AWAV-TAB", "um", 1, 1),
]
WCS_KEYWORDS = """CTYPE{} CUNIT{} CRVAL{} CDELT{} CRPIX{} CROTA{} CD{}_{} PC{}_{} PC00{}00{} PV{}_{} PV{}_0 PS{}_{}
PS{}_0 CPDIS{} RESTWAV RESTFRQ RESTFREQ VELREF SPECSYS LONPOLE LATPOLE EQUINOX RADESYS WCSAXES BSCALE BZERO
BLANK""".split()  # noqa: SIM905
WCS_VALUES = [
    *(word for axis in SPECTRAL_AXES for word in axis),
    "STOKES",
    "RA---TAN",
    "DEC--TPV",
    "GLON-CAR",
    "WCS-TAB",
]
WCS_VALUES += [
    "AT",
    "deg",
    "mas",
    "BETA",
    "AFRQ",
    "VELO-V2W",
    "WAVE-???",
    0,
    -1,
    90,
    1e300,
    1e-300,
    1e30,
    True,
    None,
    1j,
]


def one_of(choices, rng):
    return choices[rng.integers(len(choices))]


def damaged_bytes(content, rng):
    at, length = rng.integers(len(content) + 1), rng.integers(1, 3000)
    edits = [b"", rng.bytes(1) + content[at + 1 :], content[at + length :], content[max(at - length, 0) :]]
    return content[:at] + one_of(edits, rng)


def damaged_fits(content, rng):
    content = bytearray(content)
    cards = [at for at in range(0, len(content), 80) if content[at + 8 : at + 10] == b"= "]
    for _ in range(rng.integers(1, 5)):
        at, kind = one_of(cards, rng), rng.integers(4)
        if kind == 0:
            content[at + 10 : at + 80] = one_of(CARD_VALUES, rng).rjust(20).ljust(70).encode()
        elif kind == 1:
            content[at : at + 80] = f"{one_of(KEYWORDS, rng):8}= {one_of(CARD_VALUES, rng):>20}".ljust(80).encode()
        else:
            at = rng.integers(len(content) - 8)
            with np.errstate(over="ignore"):
                number = NUMBERS[[rng.integers(len(NUMBERS))]].astype(one_of([">f8", ">f4"], rng)).tobytes()
            content[at : at + len(number)] = number
    content = gzip.compress(content, 1) if rng.random() < 0.1 else bytes(content)
    return damaged_bytes(content, rng) if rng.random() < 0.2 else content


def sound_tables(rng):
    """V² and closure phases, or also OI_VIS and OI_FLUX, or those two alone."""
    if rng.random() < 0.4:
        return with_further_keywords(observed_points(BINARY, snapshots=1), rng)
    hdus = to_hdus(observed_spectra([(flat(0.8), 0, 0), (line(0.2, 0), 1, 1)], rng.integers(3), snapshots=1))
    hdus["OI_VIS"].header["AMPTYP"] = one_of(["absolute", "correlated flux", ""], rng)
    if rng.random() < 0.5:
        del hdus["OI_VIS"].header["PHITYP"]
    without = one_of([(), ("OI_VIS2", "OI_T3")], rng)
    return with_further_keywords(fits.HDUList([hdu for hdu in hdus if hdu.name not in without]), rng)


def with_further_keywords(hdus, rng):
    """Perhaps with correlations, tellurics, a field of view, and units and keywords that need not agree."""
    if rng.random() < 0.5:
        add_correlations(hdus, rng)
    if rng.random() < 0.3:
        waves = hdus["OI_WAVELENGTH"].data["EFF_WAVE"][:: one_of([1, 1, -1, 2], rng)]
        columns = {"EFF_WAVE": waves, "TELL_TRANS": rng.uniform(one_of([0.5, -0.5], rng), 1, len(waves))}
        columns = [fits.Column(name, "D", array=values) for name, values in columns.items()]
        hdus.append(fits.BinTableHDU.from_columns(columns, name="TELLURICS"))
    for hdu in hdus[1:]:
        if hdu.name == "OI_ARRAY" and "FOV" in hdu.columns.names and rng.random() < 0.5:
            hdu.data["FOV"] = rng.choice([0.06, 0.25, 1e-9, 0, np.nan], one_of([1, len(hdu.data)], rng))
            hdu.data["FOVTYPE"] = one_of(["FWHM", "RADIUS", "fwhm", ""], rng)
        for column in hdu.columns:
            if column.name.startswith(("VISAMP", "FLUX", "FOV")) and rng.random() < 0.3:
                column.unit = one_of([*UNITS, "mas"], rng)
        for keyword, values in FURTHER_KEYWORDS.items() if hdu.name in ("OI_VIS", "OI_FLUX", "OI_CORR") else ():
            if rng.random() < 0.15:
                hdu.header[keyword] = one_of(values, rng)
    return hdus


def add_correlations(hdus, rng):
    """One OI_CORR for every kind of value."""
    count = 0
    for at, hdu in enumerate(hdus[1:], 1):
        indices = []
        for name in sorted({"VIS2DATA", "T3PHI", "T3AMP", "VISAMP", "VISPHI", "FLUXDATA"} & set(hdu.columns.names)):
            firsts = count + 1 + hdu.data[name][0].size * np.arange(len(hdu.data))
            indices.append(fits.Column(f"CORRINDX_{name}", "J", array=firsts))
            count += hdu.data[name].size
        if indices:
            hdus[at] = fits.BinTableHDU.from_columns(hdu.columns + fits.ColDefs(indices), hdu.header)
            hdus[at].header["CORRNAME"] = "C1"
    first = rng.integers(1, count, 60)
    columns = [
        fits.Column("IINDX", "J", array=first),
        fits.Column("JINDX", "J", array=first + rng.integers(one_of([1, -2], rng), one_of([3, count], rng), 60)),
        fits.Column("CORR", "D", array=rng.uniform(-1, 1, 60) * one_of([0.3, 1.1], rng)),
    ]
    hdus.append(fits.BinTableHDU.from_columns(columns, name="OI_CORR"))
    hdus[-1].header.update(OI_REVN=1, CORRNAME="C1", NDATA=count)


def extreme_oifits(rng):
    """Sound as FITS, with whole columns or single cells at the ends of what a number can be."""
    hdus = sound_tables(rng)
    for _ in range(rng.integers(1, 4)):
        table = one_of(hdus[1:], rng).data
        column = table[one_of([name for name in table.names if table[name].dtype.kind in "fi"], rng)]
        extremes = NUMBERS if column.dtype.kind == "f" else [0, -1, 1, np.iinfo(column.dtype).max]
        with np.errstate(over="ignore"):
            column[one_of([np.s_[:], 0], rng)] = one_of(extremes, rng)
    hdus.writeto(content := io.BytesIO())
    return content.getvalue()


def damaged_cube(rng):
    """Its axes in any order, with some keywords of the WCS changed or removed."""
    sky = [("RA---SIN", "deg", 10, -1e-7), ("DEC--SIN", "deg", -20, 1e-7)]
    axes = [*sky, spectral := one_of(SPECTRAL_AXES, rng), ("STOKES", "", 1, 1)][: rng.integers(3, 5)]
    axes = [axes[at] for at in rng.permutation(len(axes))] if rng.random() < 0.4 else axes
    count = one_of([4, 4, 4, 2, 1], rng)
    shape = [count if axis is spectral else 3 if axis in sky else 1 for axis in axes]
    hdus = fits.HDUList([fits.PrimaryHDU(0.1 + rng.random(shape[::-1]))])
    header, at = hdus[0].header, axes.index(spectral) + 1
    for number, axis in enumerate(axes, 1):
        for stem, value in zip(("CTYPE", "CUNIT", "CRVAL", "CDELT", "CRPIX"), (*axis, 1), strict=True):
            header[f"{stem}{number}"] = value
    header["RESTWAV"], waves = 2.166e-6, np.sort(rng.uniform(2, 2.4, count))
    if spectral[0].endswith("TAB"):
        header.update(
            {f"PS{at}_0": "WCS-TAB", f"PS{at}_1": "AT"} | ({f"PS{at}_2": "INDEX"} if rng.random() < 0.3 else {})
        )
        columns = [fits.Column("AT", f"{count}D", "um", dim=f"(1,{count})", array=waves.reshape(1, count, 1))]
        columns.append(fits.Column("INDEX", f"{count}D", array=[1.0 + np.arange(count)]))
        hdus.append(fits.BinTableHDU.from_columns(columns, name="WCS-TAB"))
    elif spectral[0].endswith("GRA"):
        header.update({f"PV{at}_0": 3e5, f"PV{at}_1": 1, f"PV{at}_2": 10})
    if rng.random() < 0.2:
        columns = [fits.Column("EFF_WAVE", "D", "um", array=waves), fits.Column("FLUX", "D", array=waves)]
        hdus.append(fits.BinTableHDU.from_columns(columns, name="WAVELENGTHS"))
    for _ in range(rng.integers(4)):
        keyword = one_of(WCS_KEYWORDS, rng).format(*rng.choice([at, at, 1, 2, 3], 2))
        if rng.random() < 0.2:
            header.remove(keyword, ignore_missing=True)
        else:
            with warnings.catch_warnings(action="ignore"):
                header[keyword] = one_of(WCS_VALUES, rng)
    with warnings.catch_warnings(action="ignore"):
        hdus.writeto(content := io.BytesIO(), output_verify="ignore")
    return damaged_fits(content.getvalue(), rng) if rng.random() < 0.4 else content.getvalue()


def damaged_table(rng):
    rows, columns = rng.integers(1, 7, 2)
    values = one_of([rng.random((rows, columns)), rng.integers(0, 3, (rows, columns))], rng)
    listed = [["x", "y", "flux"], *([*at[::-1], value] for at, value in np.ndenumerate(values))]
    labelled = [["", *range(columns)], *([at, *row] for at, row in enumerate(values))]
    separator = one_of(",; \t|", rng)
    text = "\n".join(separator.join(map(str, row)) for row in one_of([values, listed, labelled], rng))
    for _ in range(rng.integers(4)):
        at = rng.integers(len(text) + 1)
        text = text[:at] + one_of(WORDS, rng) * one_of([1, 1, 1, 300], rng) + text[at + rng.integers(4) :]
    content = text.encode(one_of(["utf-8", "utf-8", "utf-16", "utf-16-be", "cp1252"], rng), "replace")
    return damaged_bytes(content, rng) if rng.random() < 0.1 else content


def read_observations(path):
    data = distoi.read_oifits(path)
    json.dumps(data.summary(), allow_nan=False)
    describe_use(data)


def read_table(path):
    image = distoi.load_image(path)
    assert image.ndim == 2 and image.min() >= 0 and abs(image.sum() - 1) < 1e-9


def read_cube(path):
    cube = true_cube(str(path), "auto", Path(), seeks_extension=True)
    placed = cube.placed if cube else place_on_sky(str(path), "auto", Path())
    assert abs(placed.source.image(0).sum() - 1) < 1e-9 and 0 < placed.field(None, (1, 13)) < np.inf
    if cube:
        assert np.isfinite(cube.planes).all() and cube.planes.min() >= 0
        assert cube.wavelengths[0] > 1e-7 and cube.wavelengths[-1] < 1e-4 and np.diff(cube.wavelengths).min() > 0


def main(seconds=600, first=0, only=None):
    folder, outcomes, seed = Path(tempfile.mkdtemp(prefix="fuzz-")), Counter(), first
    sound = []
    for rng in map(np.random.default_rng, range(24)):
        (folder / "sound").write_bytes(reformed(sound_tables(rng), rng))
        sound.append(read_unpacked(folder / "sound", 10**7))
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", distoi.InputWarning)

    def damaged_oifits(rng):
        return damaged_fits(one_of(sound, rng), rng) if rng.random() < 0.6 else extreme_oifits(rng)

    kinds = {
        "oifits": ("oifits", damaged_oifits, read_observations),
        "cube": ("fits", damaged_cube, read_cube),
        "table": ("csv", damaged_table, read_table),
    }
    faulthandler.enable()
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        rng, seed = np.random.default_rng(seed), seed + 1
        kind = only or ("oifits", "oifits", "cube", "cube", *["table"] * 16)[seed % 20]  # tables are far quicker
        ending, make, read = kinds[kind]
        path = folder / f"{seed - 1}.{ending}"
        path.write_bytes(make(rng))
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        try:
            read(path)
            outcome = "read"
        except distoi.InputError as error:
            # A table's reader has no library below it, so it has no excuse for passing on another's error.
            is_clear = path.name in str(error) and len(str(error)) < 600
            is_clear &= kind == "cube" or "cannot be read as" not in str(error)
            outcome = "refused" if is_clear else "FAULT"
            if not is_clear:
                print(f"{path}: {str(error)[:300]}")
        except Exception:
            print(f"{path}: {traceback.format_exc(limit=-2)}")
            outcome = "FAULT"
        outcomes[kind, outcome] += 1
        if outcome != "FAULT":
            path.unlink()
    print(*(f"{kind} {outcome}: {count:,}" for (kind, outcome), count in sorted(outcomes.items())), sep="\n")
    return any(outcome == "FAULT" for _, outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3]), *sys.argv[3:]))
