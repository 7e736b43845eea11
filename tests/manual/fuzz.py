"""Feeds damaged files to the OIFITS and text-table readers. Only a result or a clear refusal may come out.

usage: python tests/manual/fuzz.py [SECONDS [FIRST_SEED]]      (600 and 0 by default)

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


def one_of(choices, rng):
    return choices[rng.integers(len(choices))]


def damaged_bytes(content, rng):
    at, length = rng.integers(len(content) + 1), rng.integers(1, 3000)
    edits = [b"", rng.bytes(1) + content[at + 1 :], content[at + length :], content[max(at - length, 0) :]]
    return content[:at] + one_of(edits, rng)


def damaged_oifits(sound, rng):
    content = bytearray(one_of(sound, rng))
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
        return observed_points(BINARY, snapshots=1)
    hdus = to_hdus(observed_spectra([(flat(0.8), 0, 0), (line(0.2, 0), 1, 1)], rng.integers(3), snapshots=1))
    hdus["OI_VIS"].header["AMPTYP"] = one_of(["absolute", "correlated flux", ""], rng)
    if rng.random() < 0.5:
        del hdus["OI_VIS"].header["PHITYP"]
    without = one_of([(), ("OI_VIS2", "OI_T3")], rng)
    return fits.HDUList([hdu for hdu in hdus if hdu.name not in without])


def extreme_oifits(rng):
    """Sound as FITS, with whole columns or single cells at the ends of what a number can be."""
    hdus = sound_tables(rng)
    for _ in range(rng.integers(1, 4)):
        table = one_of(hdus[1:], rng).data
        column = table[one_of([name for name in table.names if table[name].dtype.kind == "f"], rng)]
        with np.errstate(over="ignore"):
            column[one_of([np.s_[:], 0], rng)] = one_of(NUMBERS, rng)
    hdus.writeto(content := io.BytesIO())
    return content.getvalue()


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


def main(seconds=600, first=0):
    folder, outcomes, seed = Path(tempfile.mkdtemp(prefix="fuzz-")), Counter(), first
    sound = []
    for rng in map(np.random.default_rng, range(24)):
        (folder / "sound").write_bytes(reformed(sound_tables(rng), rng))
        sound.append(read_unpacked(folder / "sound", 10**7))
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", distoi.InputWarning)
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        rng, seed = np.random.default_rng(seed), seed + 1
        is_table = seed % 20 > 1  # they are far quicker
        path = folder / f"{seed - 1}.{'csv' if is_table else 'fits'}"
        make = (
            damaged_table if is_table else one_of([lambda rng: damaged_oifits(sound, rng)] * 3 + [extreme_oifits], rng)
        )
        path.write_bytes(make(rng))
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        try:
            (read_table if is_table else read_observations)(path)
            outcome = "read"
        except distoi.InputError as error:
            # A table's reader has no library below it, so it has no excuse for passing on another's error.
            is_clear = path.name in str(error) and len(str(error)) < 600 and "cannot be read as" not in str(error)
            outcome = "refused" if is_clear else "FAULT"
            if not is_clear:
                print(f"{path}: {str(error)[:300]}")
        except Exception:
            print(f"{path}: {traceback.format_exc(limit=-2)}")
            outcome = "FAULT"
        outcomes[path.suffix, outcome] += 1
        if outcome != "FAULT":
            path.unlink()
    print(*(f"{kind} {outcome}: {count:,}" for (kind, outcome), count in sorted(outcomes.items())), sep="\n")
    return any(outcome == "FAULT" for _, outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
