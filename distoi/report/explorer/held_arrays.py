"""The images and curves of as many trials as the page has room for."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from distoi.rasters.alignment import best_offset, shifted
from distoi.report.drawing import unpadded
from distoi.report.explorer.packing import packed, size_of
from distoi.sweep.store.schema import STEP

# Of images once they are unpacked, which a browser holds all at once.
_MOST_PIXELS = 60_000_000
_MOST_STEPS = 200
_FIRST_TRY = 256
Held = dict[str, Any]


def held_images(results: xr.Dataset, table: pd.DataFrame, order: np.ndarray, room: int) -> Held:
    """`order` has rows of the table, the most wanted first. Each pixel is a byte: the root of its share of the peak."""
    has_truth, is_sky = "truth" in results, "pixel_size" in table

    def hold(rows: np.ndarray) -> Held:
        cells, pictures = table.index.to_numpy()[rows], dict[tuple[int, int, float, bytes], int]()

        def number(image: np.ndarray) -> int:
            """Many trials share a truth."""
            peak = float(image.max(initial=0)) or 1.0
            levels = np.rint(255 * np.sqrt(image.clip(0) / peak)).astype(np.uint8)
            rising = (
                levels[:, ::-1] if is_sky else levels
            )  # Bokeh draws along rising axes, and East is the first column
            return pictures.setdefault((len(image), image.shape[1], peak, rising.tobytes()), len(pictures))

        truths = {at: unpadded(one) for at, one in _read(results, "truth", cells)} if has_truth else {}
        numbers = np.full((2, len(rows)), -1)
        is_shifted = has_truth & (table.get("snr_at_best_shift", table["status"]).to_numpy()[rows] == 1)
        for at, stored in _read(results, "reconstruction", cells):
            image = unpadded(stored)
            if is_shifted[at]:
                image = shifted(image, best_offset(image, truths[at]))
            numbers[:, at] = number(image), number(truths[at]) if has_truth else -1
        heights, widths, peaks, levels = zip(*pictures, strict=True)
        return {
            "trials": packed(rows),
            "image": packed(numbers[0]),
            "truth": packed(numbers[1]),
            "pixel": packed(table["pixel_size"].to_numpy(float)[rows]) if is_sky else None,
            "heights": packed(np.array(heights)),
            "widths": packed(np.array(widths)),
            "peaks": packed(np.array(peaks)),
            "levels": packed(np.frombuffer(b"".join(levels), np.uint8)),
        }

    most = _MOST_PIXELS // (results.sizes["y"] * results.sizes["x"] * (1 + has_truth))
    return _as_many_as_fit(hold, order[: max(most, 1)], room)


def held_curves(results: xr.Dataset, table: pd.DataFrame, order: np.ndarray, room: int) -> list[Held]:
    """Those that the users' methods returned. A long one is thinned, and least at its start."""
    names = [str(name) for name, variable in results.data_vars.items() if f"{name}{STEP}" in variable.dims]
    return [_held_curve(results, table, name, order, room // len(names)) for name in names]


def _held_curve(results: xr.Dataset, table: pd.DataFrame, name: str, order: np.ndarray, room: int) -> Held:
    length = results.sizes[name + STEP]
    spread = np.r_[np.linspace(1, length, _MOST_STEPS // 2), np.geomspace(1, length, _MOST_STEPS // 2)]
    steps = np.arange(length) if length <= _MOST_STEPS else np.unique(spread.round().astype(int)) - 1

    def hold(rows: np.ndarray) -> Held:
        values = np.full((len(rows), len(steps)), np.nan, np.float32)
        for at, curve in _read(results, name, table.index.to_numpy()[rows]):
            # A trial that has ended keeps its last value, or the slowest alone would set the end of a median.
            last = np.flatnonzero(~np.isnan(curve)).max(initial=0)
            values[at] = curve[np.minimum(steps, last)]
        return {
            "name": name,
            "length": length,
            "steps": packed(steps),
            "trials": packed(rows),
            "values": packed(values),
        }

    return _as_many_as_fit(hold, order[: _MOST_PIXELS // (4 * len(steps))], room)


def _as_many_as_fit(hold: Callable[[np.ndarray], Held], order: np.ndarray, room: int) -> Held:
    """How well they compress shows only by trying. At least one is held."""
    held = hold(order[: (count := min(_FIRST_TRY, len(order)))])
    may_grow = count < len(order)
    while (size := size_of(held)) > room and count > 1 or may_grow:
        count, may_grow = int(np.clip(0.95 * count * room / size, 1, len(order))), False
        held = hold(order[:count])
    return held


def _read(results: xr.Dataset, name: str, cells: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """The values at these flat positions of `status`, each with its place among them. No chunk is read twice."""
    status, variable = results["status"], results[name].variable
    dims = [dim for dim in status.dims if dim in variable.dims]
    places = np.array(np.unravel_index(cells, status.shape))[[status.dims.index(dim) for dim in dims]].T
    chunks = variable.encoding.get("preferred_chunks", {})
    steps = np.array([chunks.get(dim, variable.sizes[dim]) for dim in dims])
    starts, chunk_of = np.unique(places - places % steps, axis=0, return_inverse=True)
    for chunk, members in pd.Series(chunk_of.ravel()).groupby(chunk_of.ravel()).indices.items():
        start = starts[chunk]
        block = variable.isel(dict(zip(dims, map(slice, start, start + steps), strict=True))).load()
        values = block.transpose(*dims, ...).values
        yield from ((at, values[tuple(places[at] - start)]) for at in members.tolist())
