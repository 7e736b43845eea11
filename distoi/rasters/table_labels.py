"""Numbers in a text table that are not pixels: labels of rows and columns, and the coordinates of a list."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from distoi.support.errors import InputError, note

# Fewer evenly spaced numbers are too easily an accident.
_FEWEST_LABELS = 4
_MOST_LIST_COLUMNS = 8
_ACROSS, _DOWN = ("x", "ix", "dx", "col", "column", "j"), ("y", "iy", "dy", "row", "i")
_ON_SKY = ("ra", "dec", "dra", "ddec", "alpha", "delta", "east", "north", "sep", "pa", "u", "v")
_SAVE_PLAIN = "Save the pixels alone, one image row a line, or save them as .npy or FITS."


def is_evenly_spaced(values: np.ndarray, fewest: int = _FEWEST_LABELS) -> bool:
    """To within the rounding of printed numbers."""
    if len(values) < fewest or not np.isfinite(values).all() or values[0] == values[-1]:
        return False
    step = (values[-1] - values[0]) / (len(values) - 1)
    digit = next((10.0**-places for places in range(5) if np.allclose(values, values.round(places), 0, 1e-9)), 0.0)
    return bool(
        np.abs(np.diff(values) - step).max() <= max(0.02 * abs(step), digit if digit < min(1, abs(step) / 2) else 0)
    )


def without_labels(path: Path, table: np.ndarray) -> np.ndarray:
    """Drops a first row or column that counts, or both where they are coordinates. A ramp's next line is even too."""
    if min(table.shape) < 3:
        return table

    def labels(lines: np.ndarray, skip: int) -> bool:
        return is_evenly_spaced(lines[0, skip:]) and not is_evenly_spaced(lines[1, skip:])

    if labels(table, 1) and labels(table.T, 1):
        note(f"{path}: its first row and column are evenly spaced, so they were taken as labels, and not as pixels.")
        return table[1:, 1:]
    for name, lines, rest in (
        ("first row", table, table[1:]),
        ("first column", table.T, table[:, 1:]),
        ("last row", table[::-1], table[:-1]),
        ("last column", table.T[::-1], table[:, :-1]),
    ):
        if labels(lines, 0):
            first, second = lines[0, :2]
            if min(first, lines[0, -1]) not in (0, 1) or abs(second - first) != 1:
                raise InputError(
                    f"{path}: its {name} ({first:g}, {second:g} and so on) is evenly spaced, "
                    f"so it could be labels or pixels. {_SAVE_PLAIN}"
                )
            note(f"{path}: its {name} counts from {first:g}, so it was taken as labels, and not as pixels.")
            return rest
    if table.shape[1] <= _FEWEST_LABELS <= len(table) / table.shape[1]:
        note(f"{path}: read as an image of {len(table)}×{table.shape[1]}. A list of pixels needs the heading x y flux.")
    return table


def from_list(path: Path, table: np.ndarray, heading: Sequence[str]) -> np.ndarray | None:
    """The image, if the table lists one pixel a line with its two coordinates."""
    if not 3 <= table.shape[1] <= _MOST_LIST_COLUMNS or len(table) < _FEWEST_LABELS:
        return None
    heading = [name for name in heading if not name.startswith(("(", "["))]  # units that stood apart
    names = [re.split(r"[^a-z]", name.lower())[0] for name in heading] if len(heading) == table.shape[1] else []
    across, down = ([names.index(name) for name in known if names.count(name) == 1] for known in (_ACROSS, _DOWN))
    if len(on_sky := [name for name in _ON_SKY if name in names]) > 1:
        raise InputError(f"{path}: lists points by {' and '.join(on_sky)}, and not pixels by x and y. {_SAVE_PLAIN}")
    if not (across and down):
        if _has_coordinates(table):
            raise InputError(
                f"{path}: lists pixels by two coordinates, and either could run across the image. "
                "Give the columns the heading x y flux, or y x flux."
            )
        return None
    if table.shape[1] > 3:
        others = ", ".join(name for at, name in enumerate(heading) if at not in (across[0], down[0]))
        raise InputError(f"{path}: lists several values for each pixel ({others}). Keep only the flux.")
    (columns, x), (rows, y) = (np.unique(table[:, at[0]], return_inverse=True) for at in (across, down))
    if not _fills_grid(table[:, across[0]], table[:, down[0]]):
        raise InputError(f"{path}: lists points by x and y that do not fill an even grid. {_SAVE_PLAIN}")
    image = np.empty((len(rows), len(columns)))
    image[y, x] = table[:, 3 - across[0] - down[0]]
    note(
        f"{path}: lists one pixel a line, so it was read as a {len(rows)}×{len(columns)} image, "
        f"with {heading[down[0]]} rising from row to row and {heading[across[0]]} from column to column."
    )
    return image


def _has_coordinates(table: np.ndarray) -> bool:
    """Two columns fill a grid, or the first two are whole numbers that place fractions, as in a sparse list."""
    if any(_fills_grid(table[:, at], table[:, at + 1]) for at in range(table.shape[1] - 1)):
        return True
    places, is_long = table[:, :2], len(table) > table.shape[1] == 3
    is_whole = (places == np.rint(places)).all() and (table[:, 2] != np.rint(table[:, 2])).any()
    return bool(
        is_long and is_whole and len(np.unique(places, axis=0)) == len(table) and places.max() > table[:, 2].max()
    )


def _fills_grid(first: np.ndarray, second: np.ndarray) -> bool:
    sides = [np.unique(values) for values in (first, second)]
    if len(sides[0]) * len(sides[1]) != len(first) or not all(is_evenly_spaced(side, 2) for side in sides):
        return False
    return len(np.unique(np.column_stack([first, second]), axis=0)) == len(first)
