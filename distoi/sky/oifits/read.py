"""Reading OIFITS files as instruments really write them."""

import gzip
import io
import os
import warnings
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from distoi.sky.observations import POINT, Observations, Target, mjd_of, plain_name
from distoi.sky.selection import Selection, select
from distoi.support.errors import InputError

_LARGEST_FILE = 2 * 10**9
# For each kind: its table, its value and error columns, and its baseline columns.
_TABLES = {
    "vis2": ("OI_VIS2", "VIS2DATA", "VIS2ERR", ("UCOORD", "VCOORD")),
    "t3phi": ("OI_T3", "T3PHI", "T3PHIERR", ("U1COORD", "V1COORD", "U2COORD", "V2COORD")),
}
_UNITS = {"rad": 180 / np.pi, "radian": 180 / np.pi, "radians": 180 / np.pi, "um": 1e-6, "micron": 1e-6, "nm": 1e-9}


Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def path_list(paths: Paths) -> list[Path]:
    try:
        return [Path(paths)] if isinstance(paths, str | os.PathLike) else list(map(Path, paths))
    except TypeError:
        raise InputError(
            f"a {type(paths).__name__} is not OIFITS data. Give a file's path, or a list of them."
        ) from None


def read_oifits(paths: Paths, **selection: Any) -> Observations:
    """The usable V² and closure phases of one file or a list of them.

    The keywords select points and set error floors: see docs/observations.md.
    """
    files = path_list(paths)
    if not files:
        raise InputError("read_oifits: the list of files is empty. Give at least one.")
    source = ", ".join(map(str, files))
    Selection.parse(selection, source)  # before the files, which can take long to read
    reader = _Reader()
    for path in {path.resolve(): path for path in files}.values():
        with warnings.catch_warnings(action="ignore"):
            reader.add(path)
    return select(replace(reader.observations(source), files=tuple(path.absolute() for path in files)), selection)


def _open(path: Path) -> list[Any]:
    try:
        with path.open("rb") as raw:
            compressed = raw.peek(2)[:2] == b"\x1f\x8b"
            content = (gzip.GzipFile(fileobj=raw) if compressed else raw).read(_LARGEST_FILE + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the compressed file is truncated or damaged. Copy it again.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(content) > _LARGEST_FILE:
        raise InputError(f"{path}: larger than 2 GB, the limit for one file. Split it, or bin its channels.")
    if not content.startswith(b"SIMPLE"):
        raise InputError(f"{path}: {'not a FITS file' if content else 'the file is empty'}. Give an OIFITS file.")
    truncated = InputError(f"{path}: the file is truncated. Copy it again.")
    try:
        hdus = list(fits.open(io.BytesIO(content), lazy_load_hdus=False, ignore_missing_end=False))
    except (OSError, ValueError, TypeError):
        raise truncated from None
    last = hdus[-1].fileinfo()
    rest = content[last["datLoc"] + last["datSpan"] :][:8]
    if last["datLoc"] + hdus[-1].size > len(content) or (rest and b"XTENSION".startswith(rest)):
        raise truncated
    if not any(hdu.name.upper().startswith("OI_") for hdu in hdus):
        what = "a plain FITS image" if any(hdu.is_image and hdu.size for hdu in hdus) else "FITS without OI_ tables"
        raise InputError(f"{path}: {what}, not OIFITS observations. `distoi simulate` can observe an image.")
    return hdus


def _column(table: Any, name: str, default: float | None = None) -> np.ndarray:
    """[row, element] in metres and degrees."""
    names = [column.upper() for column in table.columns.names]
    if name not in names:
        if default is None:
            raise ValueError(f"its {table.name} table has no {name} column")
        return np.full((len(table.data), 1), default)
    unit = (table.columns[names.index(name)].unit or "").strip().lower()
    return np.array(table.data[name], float).reshape(len(table.data), -1) * _UNITS.get(unit, 1)


def _keyword(table: Any, name: str) -> str:
    return str(table.header.get(name, "")).strip()


def _number(names: dict[Any, Any], key: Any, entry: Any) -> int:
    """The position of `key`, which is added if it is new."""
    names.setdefault(key, entry)
    return list(names).index(key)


class _Reader:
    """Collects the points of several files under one list of targets, instruments and stations."""

    def __init__(self) -> None:
        self._points: dict[str, list[np.ndarray]] = {kind: [np.empty(0, POINT)] for kind in _TABLES}
        self._dropped = {kind: Counter[str]() for kind in _TABLES}
        self._targets: dict[str, Target] = {}
        self._instruments: dict[str, str] = {}
        self._stations: dict[str, str] = {}

    def observations(self, source: str) -> Observations:
        vis2, t3 = (np.concatenate(self._points[kind]) for kind in _TABLES)
        names = tuple(self._targets.values()), tuple(self._instruments), tuple(self._stations)
        return Observations(source, vis2, t3, *names, self._dropped)

    def add(self, path: Path) -> None:
        hdus = _open(path)
        try:
            tables: dict[str, list[Any]] = {}
            for hdu in hdus:
                if not hdu.is_image and hdu.size:
                    tables.setdefault(hdu.name.upper(), []).append(hdu)
            for kind, (name, *_) in _TABLES.items():
                for table in tables.get(name, []):
                    self._add_table(kind, table, tables)
        except (ValueError, KeyError, TypeError, fits.VerifyError) as error:
            raise InputError(f"{path}: not valid OIFITS: {error}. Write it again from its pipeline.") from None

    def _add_table(self, kind: str, table: Any, tables: dict[str, list[Any]]) -> None:
        _, value, error, coordinates = _TABLES[kind]
        instrument, values = _keyword(table, "INSNAME"), _column(table, value)
        points = np.zeros(values.shape, POINT)
        points["value"], points["error"] = values, _column(table, error)
        points["wavelength"] = _wavelengths(instrument, values.shape[1], tables.get("OI_WAVELENGTH", []))
        points["mjd"] = _dates(table)
        for at, name in enumerate(coordinates):
            points["legs"][:, :, at // 2, at % 2] = _column(table, name)
        points["amplitude"], points["amplitude_error"] = _amplitudes(table)
        points["instrument"] = _number(self._instruments, instrument, instrument)
        points["target"] = self._target_numbers(table, tables.get("OI_TARGET", []))
        points["stations"] = self._station_numbers(table, tables.get("OI_ARRAY", []))[:, None]

        placed = np.isfinite(points["legs"]).all(axis=(2, 3)) & np.isfinite(points["wavelength"])
        usable = np.ones(values.shape, bool)
        for reason, passes in (
            ("flagged", _column(table, "FLAG", 0) == 0),
            ("value not finite", np.isfinite(values)),
            ("error not positive and finite", np.isfinite(points["error"]) & (points["error"] > 0)),
            ("coordinates not finite", placed & (points["wavelength"] > 0)),
        ):
            self._dropped[kind] += Counter({reason: int(np.sum(usable & ~passes))})
            usable &= passes
        self._points[kind].append(points[usable])

    def _target_numbers(self, table: Any, lists: list[Any]) -> np.ndarray:
        known = {
            int(number): Target(str(name).strip(), float(ra), float(dec))
            for listed in lists
            for name, (number,), (ra,), (dec,) in zip(
                listed.data["TARGET"],
                *(_column(listed, name, 0) for name in ("TARGET_ID", "RAEP0", "DECEP0")),
                strict=True,
            )
        }
        ids, rows = np.unique(_column(table, "TARGET_ID", 0).astype(int), return_inverse=True)
        only = next(iter(known.values())) if len(known) == 1 else None  # then the ID cannot mean another
        targets = [known.get(number) or only or Target(f"ID {number}", 0, 0) for number in ids]
        numbers = [_number(self._targets, plain_name(target.name), target) for target in targets]
        return np.array(numbers)[rows]

    def _station_numbers(self, table: Any, arrays: list[Any]) -> np.ndarray:
        """[row, 3], with a baseline's second station twice."""
        own = [array for array in arrays if _keyword(array, "ARRNAME") == _keyword(table, "ARRNAME")] or arrays
        known = {
            int(index): str(name).strip()
            for array in own[:1]
            for index, name in zip(array.data["STA_INDEX"], array.data["STA_NAME"], strict=True)
        }
        if len(set(known.values())) < len(known):  # placeholders, the same for every station
            known = {}
        indices, rows = np.unique(_column(table, "STA_INDEX", 0).astype(int), return_inverse=True)
        names = [known.get(index) or str(index) for index in indices]
        numbers = np.array([_number(self._stations, name, name) for name in names])[rows]
        return numbers[:, np.minimum([0, 1, 2], numbers.shape[1] - 1)]


def _wavelengths(instrument: str, channels: int, tables: list[Any]) -> np.ndarray:
    for table in tables:
        if _keyword(table, "INSNAME") == instrument and len(table.data) == channels:
            return _column(table, "EFF_WAVE")[:, 0]
    raise ValueError(f"no OI_WAVELENGTH table gives the {channels} channels of instrument '{instrument}'")


def _dates(table: Any) -> np.ndarray:
    """MJD, or DATE-OBS and TIME where it was left empty."""
    mjd = _column(table, "MJD", np.nan)
    try:
        return np.where(mjd >= 1, mjd, mjd_of(_keyword(table, "DATE-OBS")[:10]) + _column(table, "TIME", 0) / 86400)
    except ValueError:
        return mjd


def _amplitudes(table: Any) -> tuple[np.ndarray, np.ndarray]:
    """T3AMP and its error, with NaN where they are unusable or a placeholder."""
    amplitude, error = np.broadcast_arrays(_column(table, "T3AMP", np.nan), _column(table, "T3AMPERR", np.nan))
    usable = np.isfinite(amplitude) & np.isfinite(error) & (error > 0)
    if np.isin(amplitude[usable], (0, 1, -1)).all():
        usable[:] = False
    return np.where(usable, amplitude, np.nan), np.where(usable, error, np.nan)
