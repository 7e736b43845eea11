"""Ranges of wavelengths, lengths and dates, as people write them."""

import re

import numpy as np

from distoi.oifits.dates import mjd_of
from distoi.support.units import quantity, unit_in

Range = tuple[float, float]
#: In µm. They meet between the atmosphere's windows, so that no channel of an instrument is lost at an edge.
BANDS = {
    "B": (0.38, 0.49),
    "V": (0.49, 0.59),
    "R": (0.59, 0.73),
    "I": (0.73, 0.95),
    "Y": (0.95, 1.12),
    "J": (1.12, 1.4),
    "H": (1.4, 1.9),
    "K": (1.9, 2.6),
    "L": (2.6, 4.3),
    "M": (4.3, 6.0),
    "N": (6.0, 15.0),
}
_BAND_NAMES = re.compile(rf"(?:(?:KS|[{''.join(BANDS)}]'?)[\s,+]*+)++[-_]?")
_EXAMPLES = {
    "band": "1.5..1.8 in µm, 1500..1800nm, or H",
    "baselines": "20..150",
    "dates": "2019-06-01..2019-06-30, one day, or MJDs",
}


def names_bands(text: str) -> bool:
    return bool(_BAND_NAMES.fullmatch(text.strip().upper().replace("BAND", "")))


def ranges(setting: str, text: str) -> list[Range]:
    """Of `band`, `baselines` or `dates`. Several are parted by semicolons, or by commas where that is clear."""
    found = []
    if all(".." in part for part in text.split(",")):  # then no comma is a decimal one
        text = text.replace(",", ";")
    for part in re.split(r";|,(?=\s*\d{4}-)|(?<=\d{5}),(?=\s*[4-9]\d{4}\b)" if setting == "dates" else ";", text):
        if setting == "band" and names_bands(part):
            found += [BANDS[letter] for letter in part.upper().replace("BAND", "") if letter in BANDS]
        elif part.strip() or not text.strip():
            found.append(_range(setting, part))
    return found


def within(values: np.ndarray, limits: list[Range]) -> np.ndarray:
    inside = np.zeros(values.shape, bool)
    for low, high in limits:
        inside |= (values >= low) & (values <= high)
    return inside


def _range(setting: str, text: str) -> Range:
    is_dates = setting == "dates"
    ends = [
        end.strip() for end in re.split(r"\.\." if is_dates else r"\.\.|(?<![eE])-|:", text.replace(",", ".") or "..")
    ]
    try:
        first, last = ends * 2 if is_dates and len(ends) == 1 else ends
        if is_dates:
            low, high = _moment(first, 0) if first else -np.inf, _moment(last, 1) if last else np.inf
        else:  # a unit at the end holds for both
            unit = "um" if setting == "band" else "m"
            low = quantity(first, unit, unit_in(last)) if first else -np.inf
            high = quantity(last, unit) if last not in ("", "inf") else np.inf
    except (ValueError, OverflowError):
        raise ValueError(f"write a range, as in {_EXAMPLES[setting]}") from None
    if not low <= high:
        raise ValueError("put the lower end first")
    return low, high


def _moment(text: str, day_end: int) -> float:
    """As an MJD. A whole day at the end of a range is included."""
    if re.fullmatch(r"\d{1,6}(\.\d*)?", text):
        return float(text) + day_end * text.isdigit()
    return mjd_of(text.upper()) + day_end * (len(text) <= 10)
