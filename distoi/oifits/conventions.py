"""What the numbers of an OI_VIS table are. Version 2 says so in AMPTYP and PHITYP, and version 1 does not."""

import numpy as np
import scipy.spatial

from distoi.oifits.correlated_fluxes import LARGEST_AMPLITUDE, NOISY_SHARE
from distoi.oifits.fluxes import is_flux_density
from distoi.oifits.observations import ABSOLUTE, CORRELATED_FLUX, DIFFERENTIAL
from distoi.oifits.tables import Say, Table

# In degrees: a pipeline that took a row's mean phase out has left less than this.
_CENTRED = 15.0
# The mean cosine between the phases of neighbouring baselines at which they are the sky's, and not the air's.
_AGREEMENT, _FEWEST_ROWS = 0.7, 6
# Past this, a polynomial would take up any line.
_HIGHEST_ORDER = 20
# Over a band wider than this share of its wavelength, the air's dispersion bends a row's phases. It grows as the
# square: MIRC-X's 14 % leave up to 30° in β Ari's rows, so this leaves about 1°.
_DISPERSED_BAND = 0.03


def amplitude_form(table: Table, amplitudes: np.ndarray, say: Say) -> int:
    """`amplitudes` are the usable ones."""
    stated, has_unit = table.keyword("AMPTYP").lower(), is_flux_density(table, "VISAMP")
    pass_one = np.mean(amplitudes > LARGEST_AMPLITUDE) > NOISY_SHARE
    for start, form in (("abs", ABSOLUTE), ("corr", CORRELATED_FLUX), ("diff", DIFFERENTIAL)):
        if stated.startswith(start) and not (form == ABSOLUTE and has_unit and pass_one):
            return form
    pass_one |= "MIDI" in table.keyword("INSNAME").upper() and amplitudes.max() > 1
    reading = "correlated fluxes, since they " + (f"are in {table.unit('VISAMP')}" if has_unit else "pass 1")
    what = "an AMPTYP that its values belie" if stated.startswith("abs") else _lacking(table, "AMPTYP")
    is_flux = has_unit or pass_one
    say(
        f"OI_VIS has {what}, so its amplitudes were taken as {reading if is_flux else 'visibilities'}. "
        "To overrule that, give --visamp."
    )
    return CORRELATED_FLUX if is_flux else ABSOLUTE


def phase_form(table: Table, points: np.ndarray, usable: np.ndarray, say: Say) -> int:
    """ABSOLUTE, or the number of terms of the polynomial that each row has lost. Both are [row, channel]."""
    stated = table.keyword("PHITYP").lower()
    if stated.startswith("abs"):
        return ABSOLUTE
    # What the air adds. Leaving a term free that was not taken out only loses a little.
    wavelengths = points["wavelength"][usable]
    of_air = 1 + bool(np.ptp(wavelengths) > _DISPERSED_BAND * wavelengths.min())
    if stated.startswith("diff"):
        order = _stated_order(table, say)
        return DIFFERENTIAL + (of_air if order is None else order)
    is_absolute = _are_the_skys(points, usable)
    lost = "an offset and a slope" if of_air == 1 else "an offset, a slope and the air's dispersion"
    reading = "absolute, since neighbouring baselines agree" if is_absolute else f"differential, less {lost}"
    what = _lacking(table, "PHITYP")
    say(f"OI_VIS has {what}, so its phases were taken as {reading}. To overrule that, give --visphi.")
    return ABSOLUTE if is_absolute else DIFFERENTIAL + of_air


def _lacking(table: Table, keyword: str) -> str:
    return f"the unknown {keyword} '{stated}'" if (stated := table.keyword(keyword)) else f"no {keyword}"


def _stated_order(table: Table, say: Say) -> int | None:
    if not (stated := table.keyword("PHIORDER")):
        return None
    try:
        order = float(stated)
    except ValueError:
        order = np.nan
    if order in range(_HIGHEST_ORDER + 1):
        return int(order)
    say(f"PHIORDER is {stated}, and must be a whole number from 0 to {_HIGHEST_ORDER}. It was taken as missing.")
    return None


def _are_the_skys(points: np.ndarray, usable: np.ndarray) -> bool:
    means = np.where(usable, np.exp(1j * np.radians(np.nan_to_num(points["value"]))), 0).sum(axis=1)
    phases, places = np.angle(means[usable.any(axis=1)]), points["legs"][usable.any(axis=1), 0, 0]
    if len(phases) < _FEWEST_ROWS or (points.shape[1] > 1 and np.quantile(np.abs(phases), 0.9) < np.radians(_CENTRED)):
        return False
    nearest = scipy.spatial.KDTree(np.vstack([places, -places])).query(places, 2)[1][:, 1]
    return bool(np.mean(np.cos(phases - np.concatenate([phases, -phases])[nearest])) > _AGREEMENT)


def reference_factors(table: Table, channels: int) -> np.ndarray | None:
    """[row, channel]: what undoes a VISREFMAP that leaves each channel out of its own reference.

    Any reference that a row's channels share is only an offset. None for a map of neither kind.
    """
    if "VISREFMAP" not in table:
        return np.ones((table.rows, channels))
    maps = table.flags("VISREFMAP")
    if maps.shape[1] != channels**2:
        return None
    maps, others = maps.reshape(-1, channels, channels), ~np.eye(channels, dtype=bool)
    shared = maps.max(axis=1)
    if ((maps != shared[:, None]) & others).any():
        return None
    counts = np.maximum(shared.sum(axis=1, keepdims=True), 2)
    return np.where(shared & ~np.diagonal(maps, axis1=1, axis2=2), 1 - 1 / counts, 1)
