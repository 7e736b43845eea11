"""Reading OIFITS files as instruments really write them."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from distoi.oifits import axes, further, names
from distoi.oifits.checks import data_checks
from distoi.oifits.correlated_fluxes import FAINTEST_FLUX
from distoi.oifits.correlation_tables import CorrelationReader
from distoi.oifits.files import NotOifits, Paths, beyond_reach, members, open_hdus, path_list
from distoi.oifits.fluxes import to_one_unit
from distoi.oifits.identity import apart_by_position
from distoi.oifits.observations import FURTHER_KINDS, POINT, Observations, Target, Unused, frequencies_of
from distoi.oifits.selection import Selection, select
from distoi.oifits.summary import left_out
from distoi.oifits.tables import Say, Table, Unreadable
from distoi.support.errors import InputError, note
from distoi.support.wording import counted, some

# For each kind: its table, its value and error columns with their unit, and its baseline columns.
_TABLES = {
    "vis2": ("OI_VIS2", "VIS2DATA", "VIS2ERR", "", ("UCOORD", "VCOORD")),
    "t3phi": ("OI_T3", "T3PHI", "T3PHIERR", "deg", ("U1COORD", "V1COORD", "U2COORD", "V2COORD")),
}
_READ = ("OI_VIS2", "OI_T3", "OI_WAVELENGTH", "OI_TARGET", "OI_ARRAY", "OI_CORR", "TELLURICS")
# The column that tells how many points a table that is not used holds.
_POINTS_OF = {"OI_VIS": ("VISAMP", "VISPHI"), "OI_FLUX": ("FLUXDATA", "FLUX")}
# In metres. No baseline is longer, and no value or error is larger or smaller, short of damage.
_LONGEST_BASELINE, _LARGEST_VALUE = 1e9, 1e30


def read_oifits(paths: Paths, **selection: Any) -> Observations:
    """Read the usable measurements of OIFITS files.

    Parameters
    ----------
    paths : path-like or list of path-like
        A file, a folder, a pattern such as ``"night*.oifits"``, or a list of those.
    **selection
        Settings that select points and set error floors. :doc:`/reference/settings` lists them all. A range is
        written ``"LOW..HIGH"``, and either end may be left out.

        ``target``, ``instrument``
            Names, joined by commas. A target must be chosen before data with several can be imaged.
        ``band``
            A range of wavelengths in µm, or a band such as ``"H"``.
        ``dates``
            A day in UTC, or a range of days or of MJDs.
        ``baselines``, ``drop_baselines``
            A range of lengths in metres to keep, and pairs of stations to leave out, as in ``"A0-B2,D0-C1"``.
        ``vis2_floor``, ``vis2_relative_floor``, ``t3phi_floor``
            The least error of a V², the same as a fraction of the V², and that of a closure phase in degrees.

    Returns
    -------
    Observations

    Raises
    ------
    InputError
        If a file cannot be read, or a setting is not valid.

    Warns
    -----
    InputWarning
        For whatever was assumed, left out or found doubtful. See :doc:`/reference/input-files`.

    Examples
    --------
    >>> distoi.read_oifits("star.oifits")
    Observations('star.oifits': 525 V², 700 closure phases)
    >>> distoi.read_oifits("star.oifits", band="1.6..1.7", t3phi_floor=1)
    Observations('star.oifits': 210 V², 280 closure phases)
    """
    data = read_quietly(paths, selection)
    tell_left_out(data)
    tell(data)
    return data


def tell_left_out(data: Observations) -> None:
    """But for what the selection asked to leave out."""
    if lines := left_out(data, asked_for=False):
        note(f"{data.source}: {'; '.join(lines)}.")


def tell(data: Observations, are_judged: bool = False, uses_all: bool = False) -> None:
    """How the files were read, and what is doubtful in them. `uses_all` is whether OI_VIS and OI_FLUX matter."""
    assumed = data.assumed if uses_all or data.column("is_derived").any() else ()
    for text in (*data.notes, *assumed, *(f"{data.source}: {one}" for one in data_checks(data, are_judged))):
        note(text)


def read_quietly(paths: Paths, selection: Mapping[str, Any]) -> Observations:
    given = path_list(paths)
    if not given:
        raise InputError("read_oifits: the list of files is empty. Give at least one.")
    source = some(given, 4)
    Selection.parse(selection, source)  # before the files, which can take long to read
    reader = _Reader()
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for path in given:
            if (inside := members(path)) is None:
                reader.add(path)
            else:
                reader.add_those_that_are_oifits(path, inside)
    return select(apart_by_position(reader.observations(source)), selection, is_as_read=True)


def _number(numbers: dict[Any, int], key: Any) -> int:
    return numbers.setdefault(key, len(numbers))


class _Names(list[str]):
    """Each as it was first spelled. Letter case makes no other instrument or station."""

    def number(self, name: str) -> int:
        folded = [one.casefold() for one in self]
        if name.casefold() in folded:
            return folded.index(name.casefold())
        self.append(name)
        return len(folded)


class _Reader:
    """Collects the points of several files under one list of targets, instruments and stations."""

    def __init__(self) -> None:
        self._points: dict[str, list[np.ndarray]] = {kind: [np.empty(0, POINT)] for kind in (*_TABLES, *FURTHER_KINDS)}
        self._correlations = CorrelationReader()
        self._dropped = {kind: Counter[str]() for kind in _TABLES}
        self._unused: dict[str, Unused] = {}
        self._targets: dict[Target, int] = {}
        self._unread: dict[str, dict[str, None]] = {}
        self._instruments, self._stations = _Names(), _Names()
        self._files: dict[Path, Path] = {}
        #: The files of which each thing is to be said.
        self._notes: dict[str, dict[Path, None]] = {}
        self._assumed: dict[str, dict[Path, None]] = {}

    def observations(self, source: str) -> Observations:
        vis2, t3 = (np.concatenate(self._points[kind]) for kind in _TABLES)
        lists = tuple(self._targets), tuple(self._instruments), tuple(self._stations)
        notes, assumed = (
            tuple(f"{some(files, 3)}: {text}" for text, files in said.items()) for said in (self._notes, self._assumed)
        )
        files = tuple(path.absolute() for path in self._files.values())
        visamp, visphi, spectrum = (np.concatenate(self._points[kind]) for kind in FURTHER_KINDS)
        found = Observations(source, vis2, t3, *lists, self._dropped, files, unused=self._unused, notes=notes)
        found = replace(found, unread={name: tuple(columns) for name, columns in self._unread.items() if columns})
        pairs = self._correlations.pairs
        return replace(found, visamp=visamp, visphi=visphi, spectrum=spectrum, assumed=assumed, correlations=pairs)

    def add_those_that_are_oifits(self, place: Path, files: list[Path]) -> None:
        others = []
        for path in files:
            try:
                self.add(path, is_named=False)
            except NotOifits:
                others.append(path.name)
        if len(others) == len(files):
            what = "the folder holds no OIFITS file" if place.is_dir() else "no OIFITS file matches"
            raise InputError(f"{place}: {what}. Check the path. For the folders below one, write FOLDER/**/*.fits.")
        if unread := beyond_reach(place):
            self._say(place)(f"did not look into {some(unread, 4)}. Name those too, if they hold its observations.")
        if others:
            self._say(place)(f"passed over {counted(len(others), 'file')} of other kinds: {some(others, 4)}.")

    def add(self, path: Path, is_named: bool = True) -> None:
        say = self._say(path)
        if path.resolve() in self._files:
            if is_named:
                say("is listed twice, and was read once.")
            return
        hdus = open_hdus(path, say)
        self._files[path.resolve()] = path
        try:
            tables: dict[str, list[Table]] = {name: [] for name in _READ}
            every = [Table(hdu, at, say) for at, hdu in enumerate(hdus) if not hdu.is_image]
            for table in every:
                if table.name in _READ and table.rows:
                    tables[table.name].append(table)
                elif not (table.rows and table.name in _POINTS_OF):
                    self._leave(table)
            self._correlations.begin_file(tables["OI_CORR"], say)
            data = [table for table in every if table.rows and table.name in (*_READ[:2], *_POINTS_OF)]
            for kind, (name, *_) in _TABLES.items():
                for table in tables[name]:
                    self._add_table(kind, table, tables, data, path)
            for table in (table for table in data if table.name in _POINTS_OF):
                self._add_further(table, tables, data, path)
            self._note_the_rest(hdus, every, path)
        except Unreadable as error:
            raise InputError(f"{path}: {error}.") from None
        except Exception as error:  # astropy has many errors for a damaged table
            raise InputError(
                f"{path}: not valid OIFITS: {str(error)[:200]}. Write it again from its pipeline."
            ) from None

    def _say(self, path: Path) -> Say:
        return lambda text: self._notes.setdefault(text, {}).setdefault(path)

    def _assume(self, path: Path) -> Say:
        """For what matters only where OI_VIS or OI_FLUX is used."""
        return lambda text: self._assumed.setdefault(text, {}).setdefault(path)

    def _note_the_rest(self, hdus: list[Any], tables: list[Table], path: Path) -> None:
        unlinked = self._correlations.unlinked(self._say(path))
        for table in tables:
            if table in unlinked or (table.name == "TELLURICS" and table.rows and "TELL_TRANS" not in table.read):
                self._leave(table)
            elif table.read:
                self._unread.setdefault(table.name, {}).update(dict.fromkeys(table.unread))
        for hdu in (hdu for hdu in hdus if hdu.is_image and hdu.size):
            self._unread.setdefault("images", {})[str(hdu.name) or "one without a name"] = None
        if (frame := str(hdus[0].header.get("SPECSYS") or "")) and not frame.upper().startswith("TOPO"):
            self._assume(path)(f"its SPECSYS is {frame}. A cube keeps those wavelengths, and is labelled TOPOCENT.")

    def _leave(self, table: Table) -> None:
        points = 0
        if table.rows and (column := next((one for one in _POINTS_OF.get(table.name, ()) if one in table), None)):
            points = table.numbers(column).size
        name = (table.name or "a table without a name") + " (empty)" * (not table.rows)
        tables, earlier = self._unused.get(name, Unused(0, 0))
        self._unused[name] = Unused(tables + 1, earlier + points)

    def _add_table(
        self, kind: str, table: Table, tables: dict[str, list[Table]], data: list[Table], path: Path
    ) -> None:
        _, value, error, unit, coordinates = _TABLES[kind]
        points = self._placed(table, (value, error, unit), coordinates, tables, data, path, self._say(path))
        points["amplitude"], points["amplitude_error"] = _amplitudes(table)
        points["table"] = len(self._points[kind])
        usable, reasons = _usable(table, points)
        self._dropped[kind] += reasons
        self._points[kind].append(points[usable])

    def _add_further(self, table: Table, tables: dict[str, list[Table]], data: list[Table], path: Path) -> None:
        """Most files can be imaged without it, so one that cannot be read is only left."""
        say, found = self._assume(path), {}
        try:
            for kind, columns, coordinates in further.columns_of(table):
                points = self._placed(table, columns, coordinates, tables, data, path, say)
                points["table"] = len(self._points[kind])
                if kind != "visphi":
                    to_one_unit(points, table, *columns[:2])
                if kind == "spectrum":  # a model's has no errors, or next to none
                    np.maximum(
                        points["error"], 1e-6 * np.abs(points["value"]), out=points["error"], where=points["error"] >= 0
                    )
                usable, _ = _usable(table, points) if kind == "visphi" else _usable(table, points, FAINTEST_FLUX)
                found[kind] = further.interpreted(kind, table, points, usable, tables["TELLURICS"], say)
        except (ValueError, TypeError, IndexError) as error:
            say(f"{table.name} was not used: {str(error)[:200]}.")
        for kind, points in found.items():
            self._points[kind].append(points)
        if not any(map(len, found.values())):
            self._leave(table)

    def _placed(
        self,
        table: Table,
        columns: tuple[str, str, str],
        coordinates: tuple[str, ...],
        tables: dict[str, list[Table]],
        data: list[Table],
        path: Path,
        say: Say,
    ) -> np.ndarray:
        """[row, channel], from the columns of the value and its error, and their unit."""
        value, error, unit = columns
        values = table.measured(value, unit)
        points = np.zeros(values.shape, POINT)
        points["value"], points["error"] = values, table.measured(error, unit, like=value)
        channels = axes.channels_of(table, values.shape[1], tables["OI_WAVELENGTH"], data, say)
        points["wavelength"], points["bandwidth"] = channels
        points["mjd"], points["file"] = axes.dates(table, say), len(self._files) - 1
        for at, name in enumerate(coordinates):
            points["legs"][:, :, at // 2, at % 2] = table.measured(name, "m")
        points["legs"][np.abs(points["legs"]) < 1 / _LARGEST_VALUE] = 0
        points["amplitude"] = points["amplitude_error"] = np.nan
        points["instrument"] = self._instruments.number(table.keyword("INSNAME"))
        found, rows = names.targets(table, tables["OI_TARGET"], data, say)
        points["target"] = np.array([_number(self._targets, target) for target in found])[rows, None]
        if coordinates:
            points["correlated"] = self._correlations.numbers(table, value, values.shape[1], data, say)
            fringe = 1 / np.nan_to_num(np.abs(frequencies_of(points.ravel()))).max()
            arrays = names.arrays_of(table, tables["OI_ARRAY"], data, say)
            points["field_of_view"], points["has_field_stop"] = names.field_of_view(arrays, fringe, say)
            stations, rows = names.stations(table, arrays, say)
            points["stations"] = np.array([self._stations.number(name) for name in stations])[rows[:, None]]
        return points


def _usable(
    table: Table, points: np.ndarray, least_error: float = 1 / _LARGEST_VALUE
) -> tuple[np.ndarray, Counter[str]]:
    """With the number that each reason rules out."""
    placed = (np.abs(points["legs"]) < _LONGEST_BASELINE).all(axis=(2, 3)) & (points["wavelength"] < _LARGEST_VALUE)
    usable, reasons = np.ones(points.shape, bool), Counter[str]()
    for reason, passes in (
        ("flagged", table.numbers("FLAG", 0) == 0),
        ("value not finite", np.abs(points["value"]) < _LARGEST_VALUE),
        ("error not positive and finite", (points["error"] > least_error) & np.isfinite(points["error"])),
        ("coordinates not finite", placed & (points["wavelength"] > 1 / _LARGEST_VALUE)),
    ):
        reasons[reason] = int(np.sum(usable & ~passes))
        usable &= passes
    return usable, reasons


def _amplitudes(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """T3AMP and its error, with NaN where they are unusable or a placeholder."""
    amplitude, error = np.broadcast_arrays(table.numbers("T3AMP", np.nan), table.numbers("T3AMPERR", np.nan))
    usable = np.isfinite(amplitude) & np.isfinite(error) & (error > 0)
    if np.isin(amplitude[usable], (0, 1, -1)).all():
        usable[:] = False
    return np.where(usable, amplitude, np.nan), np.where(usable, error, np.nan)
