"""The data tables beside OI_VIS2 and OI_T3: OI_VIS and OI_FLUX."""

from collections.abc import Iterator, Sequence

import numpy as np

from distoi.oifits.conventions import amplitude_form, phase_form, reference_factors
from distoi.oifits.exposures import rows_of
from distoi.oifits.fluxes import holds_tellurics, is_flux_density, transmission_for
from distoi.oifits.observations import ABSOLUTE, DIFFERENTIAL
from distoi.oifits.tables import Say, Table

# So many values that are all alike are a placeholder.
_FEWEST_ALIKE = 10
# A TELLURICS table with so many times the channels was not meant for these, as a fringe tracker's.
_FINER = 20


def columns_of(table: Table) -> Iterator[tuple[str, tuple[str, str, str], tuple[str, ...]]]:
    """Each kind that the table holds, with the columns of its value and error, their unit, and its coordinates."""
    if table.name == "OI_FLUX":
        yield "spectrum", ("FLUXDATA" if "FLUXDATA" in table else "FLUX", "FLUXERR", ""), ()
        return
    for kind, unit in (("visamp", ""), ("visphi", "deg")):
        if kind.upper() in table:
            yield kind, (kind.upper(), f"{kind.upper()}ERR", unit), ("UCOORD", "VCOORD")


def interpreted(
    kind: str, table: Table, points: np.ndarray, usable: np.ndarray, tellurics: Sequence[Table], say: Say
) -> np.ndarray:
    """The usable points, with their `form`. The arrays are [row, channel]."""
    values = points["value"][usable]
    is_placeholder = (len(values) >= _FEWEST_ALIKE and not np.ptp(values)) or np.all(values == points["error"][usable])
    if not len(values) or (is_placeholder and kind != "spectrum"):
        return points[:0, 0]
    if kind == "spectrum":
        return _spectrum(table, points, usable, tellurics, say)
    if kind == "visamp":
        points["form"] = amplitude_form(table, values, say)
        return points[usable]
    if not (usable := usable & points["legs"].any(axis=(2, 3))).any():  # at no baseline there is no phase
        return points[:0, 0]
    points["form"] = form = phase_form(table, points, usable, say)
    if form == ABSOLUTE:
        return points[usable]
    if (factors := reference_factors(table, points.shape[1])) is None:
        say("its VISREFMAP gives each channel other references, so those phases were not used.")
        return points[:0, 0]
    for column in ("value", "error"):
        points[column] *= factors
    # A row with no more channels than the terms that it has lost says nothing.
    rows = rows_of(points := points[usable])
    if not len(points := points[np.bincount(rows)[rows] > form]):
        say("its differential phases have no more channels than the terms that they have lost, and were not used.")
    return points


def _spectrum(table: Table, points: np.ndarray, usable: np.ndarray, tellurics: Sequence[Table], say: Say) -> np.ndarray:
    is_calibrated = table.keyword("CALSTAT").upper().startswith("C")
    if not table.keyword("CALSTAT"):  # a calibrated spectrum belongs to no telescope
        is_calibrated = is_flux_density(table, "FLUXDATA") and "STA_INDEX" not in table
        say(f"OI_FLUX has no CALSTAT, and was taken as {'not ' * (not is_calibrated)}calibrated.")
    points["form"], points["gain"] = ABSOLUTE if is_calibrated else DIFFERENTIAL, 1 + np.arange(len(points))[:, None]
    if (transmission := transmission_for(table, points["wavelength"][0], tellurics)) is None:
        if any(one.rows < _FINER * points.shape[1] for one in tellurics):
            say(f"no TELLURICS table gives a transmission at the channels of '{table.keyword('INSNAME')}'.")
        return points[usable]
    if holds_tellurics(np.where(usable, points["value"], np.nan), transmission):
        points["transmission"] = transmission
    else:
        say("its OI_FLUX is already free of the lines in TELLURICS, so it was not divided by them.")
    return points[usable]
