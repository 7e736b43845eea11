"""The points of a store's searches: an array for each searched option, by method and point."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from distoi.sweep.design.ranges import Range
from distoi.sweep.design.search import Choices, Point
from distoi.sweep.store.writer import ResultArrays


def read_points(arrays: ResultArrays, label: str) -> list[Point]:
    """Up to the first that lacks an option, as one may after a crash."""
    design, points = arrays.design, list[Point]()
    if not (search := design.variants[label].search):
        return []
    rows = [arrays[design.name_of_searched(name)][design.positions["method"][label]].tolist() for name in search.space]
    for stored in zip(*rows, strict=True):
        if any(value == "" or value != value for value in stored):
            break
        points.append({name: _meant(span, one) for (name, span), one in zip(search.space.items(), stored, strict=True)})
    return points


def write_points(arrays: ResultArrays, label: str, points: Sequence[Point]) -> None:
    design = arrays.design
    for name in points[0] if points else ():
        array = arrays[design.name_of_searched(name)]
        values = [point[name] if array.dtype.kind == "f" else str(point[name]) for point in points]
        array[design.positions["method"][label], : len(points)] = np.array(values, array.dtype)


def _meant(span: Range | Choices, stored: Any) -> Any:
    if isinstance(span, Choices):
        return next(one for one in span.extremes if (str(one) if isinstance(stored, str) else float(one)) == stored)
    return int(float(stored)) if span.is_whole else float(stored)
