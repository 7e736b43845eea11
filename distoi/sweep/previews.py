"""The plot and the images on the dashboard's page, as plain values that the page draws."""

import base64
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from distoi.rasters.alignment import best_offset, shifted
from distoi.rasters.sources import display_name
from distoi.sweep.design.axes import Design
from distoi.sweep.design.backlog import PendingTrial
from distoi.sweep.design.trial import Record

_MOST_PANELS, _MOST_POINTS, _MOST_IMAGES, _LONGEST_SIDE = 6, 100, 12, 96


class Curves:
    """Each method's mean score along one dimension, in a panel for each image or data set."""

    def __init__(self, design: Design, labels: Sequence[str], listed: np.ndarray) -> None:
        self.variable, self._y_name = ("chi2", "log₁₀ χ² per point") if design.is_observed else ("snr", "SNR (dB)")
        self._labels, names = list(labels), list(design.axes)
        held = dict(zip(names, _places_of(listed), strict=True))
        held["method"] = np.array([design.positions["method"][label] for label in labels])
        across = _across(design, {name: len(places) for name, places in held.items()})
        facet, left_out = names[0] if across != names[0] else "", ""
        for name, most in ((across, _MOST_POINTS), (facet, _MOST_PANELS)):
            if name and len(held[name]) > most:
                left_out += f"; {most} of the {len(held[name]):,} values of {name}"
                held[name] = held[name][np.linspace(0, len(held[name]) - 1, most).astype(int)]
        self._kept = [name for name in (facet, "method", across) if name]
        self._order = [names.index(name) for name in self._kept]
        self._picked = np.ix_(*(held[name] for name in self._kept))
        # A trial shows at every place along the plot where it stands, and counts once there.
        self._wanted = listed.copy()
        for axis, (name, idle) in enumerate(design.idle_cells(design.axes).items()):
            if name != across:
                self._wanted &= ~(idle & (np.indices(listed.shape, sparse=True)[axis] > 0))
        self._x = [design.axes[across][at] for at in held[across]]
        self._titles = [_shown(facet, design.axes[facet][at]) for at in held[facet]] if facet else [""]
        pooled = [name for name in names if name not in self._kept and len(held[name]) > 1]
        self._caption = (f"mean ± sd over {', '.join(pooled)}" if pooled else "one trial a point") + left_out

    def of(self, scores: np.ndarray, done: np.ndarray) -> dict[str, Any]:
        if self.variable == "chi2":  # or one bad method would flatten the others
            scores = np.log10(np.where(scores > 0, scores, np.nan))
        is_used = self._wanted & done & np.isfinite(scores)
        values = np.where(is_used, scores, 0)
        counts, sums, squares = (self._summed(part) for part in (is_used, values, values**2))
        means = sums / np.maximum(counts, 1)
        deviations = np.sqrt(np.maximum(squares - sums * means, 0) / np.maximum(counts - 1, 1))
        points = np.stack([means, deviations, counts], axis=-1).tolist()
        panels = [
            {
                "title": title,
                "series": [
                    [point if point[2] and math.isfinite(point[1]) else None for point in curve] for curve in curves
                ],
            }
            for title, curves in zip(self._titles, points, strict=True)
        ]
        across, numbers = self._kept[-1], [float(value) for value in self._x if _is_number(value)]
        is_numeric = len(numbers) == len(self._x) and numbers == sorted(numbers)
        return {
            "x": numbers if is_numeric else [_shown(across, value) for value in self._x],
            "is_numeric": is_numeric,
            "is_log": is_numeric and 0 < 30 * numbers[0] < numbers[-1],
            "x_name": "M/N" if across == "ratio" else across,
            "y_name": self._y_name,
            "methods": self._labels,
            "panels": panels,
            "caption": self._caption,
        }

    def _summed(self, cells: np.ndarray) -> np.ndarray:
        """By panel, method and place along the plot."""
        sums = np.einsum(cells, list(range(cells.ndim)), self._order, dtype=float)
        return sums[self._picked].reshape(len(self._titles), len(self._labels), len(self._x))


def _places_of(cells: np.ndarray) -> list[np.ndarray]:
    """Along each axis, those at which some cell is marked."""
    return [np.flatnonzero(cells.any(axis=tuple({*range(cells.ndim)} - {axis}))) for axis in range(cells.ndim)]


def _across(design: Design, sizes: dict[str, int]) -> str:
    """The ratio if it varies, or else the longest dimension, by preference one of numbers."""
    names = [name for name in sizes if name not in ("seed", "method", "bootstrap")]
    return max(
        names,
        key=lambda name: (sizes[name] > 1, name == "ratio", any(map(_is_number, design.axes[name])), sizes[name]),
    )


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _shown(dimension: str, value: object) -> str:
    return display_name(str(value)) if dimension == "image" else str(value)


def latest_images(design: Design, latest: Sequence[tuple[PendingTrial, Record]]) -> dict[str, Any]:
    """`latest` has a trial of each method."""
    caption = "the truth, then the reconstruction, on the truth's scale"
    caption = "on a square-root scale" if design.is_observed else caption
    caption += "; North is up and East is left" * (design.kind != "ratio")
    caption += f"; {_MOST_IMAGES} of {len(latest)} methods" * (len(latest) > _MOST_IMAGES)
    return {"caption": caption, "shown": [_thumbnails(design, *one) for one in latest[:_MOST_IMAGES]]}


def _thumbnails(design: Design, trial: PendingTrial, record: Record) -> dict[str, Any]:
    image, truth = record.values["reconstruction"], record.values.get("truth")
    if truth is None:
        planes = [np.sqrt(image.clip(0) / (image.max() or 1))]
        score = f"χ²/N {record.values.get('chi2', math.nan):.3g}, {record.values.get('verdict', '')}"
    else:
        if record.values["snr_at_best_shift"] and image.shape == truth.shape:
            image = shifted(image, best_offset(image, truth))
        planes, score = [plane / (truth.max() or 1) for plane in (truth, image)], f"{record.values['snr']:.1f} dB"
    way = 1 if design.kind == "ratio" else -1  # on the sky, North is the last row
    caption = f"{trial.case.label}: {score}, at {trial.words} seed={trial.seed}"
    return {"caption": caption, "planes": [_levels(plane[::way]) for plane in planes]}


def _levels(plane: np.ndarray) -> dict[str, Any]:
    """A byte for each pixel. Where there are too many, each block shows its brightest, so that no star is lost."""
    step = math.ceil(max(plane.shape) / _LONGEST_SIDE)
    for axis, size in enumerate(plane.shape):
        plane = np.maximum.reduceat(plane, np.arange(0, size, step), axis)
    levels = np.rint(255 * np.nan_to_num(plane).clip(0, 1)).astype(np.uint8)
    return {"rows": plane.shape[0], "columns": plane.shape[1], "levels": base64.b64encode(levels.tobytes()).decode()}
