"""What the figures share. They use no pyplot, so they need no display and leave no state behind."""

import io
import textwrap
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure

COLOUR_MAP = "inferno"
VERDICT_COLOURS = {"good": "#1a7f37", "doubtful": "#b26a00", "poor": "#c62828"}
_SERIES_COLOURS = [matplotlib.colormaps["tab20"](at) for at in (*range(0, 20, 2), *range(1, 20, 2))]


class NotebookFigure(Figure):
    """Shows itself in a notebook even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


def new_figure(width: float, height: float) -> Figure:
    return NotebookFigure(figsize=(width, height), layout="constrained")


def plain(text: object, width: int = 48) -> str:
    """Users' text as it stands: matplotlib would read a pair of $ as mathematics."""
    lines = [part for line in str(text).split("\n") for part in textwrap.wrap(line, width, max_lines=3) or [""]]
    return "\n".join(lines).replace("$", r"\$")


def draw_sky(axes: Axes, image: np.ndarray, pixel: float, scale: Normalize | None = None) -> Any:
    """East to the left and North up, in mas, by default on a square-root scale."""
    rows, columns = image.shape
    east, north = (columns // 2 + 0.5) * pixel, -(rows // 2 + 0.5) * pixel
    extent = (east, east - columns * pixel, north, north + rows * pixel)
    norm = scale or PowerNorm(0.5, 0, image.max() or 1)
    return axes.imshow(image, origin="lower", extent=extent, cmap=COLOUR_MAP, norm=norm, interpolation="nearest")


def panels(
    count: int,
    most: int,
    columns: int = 3,
    size: tuple[float, float] = (4.2, 3.3),
    if_none: str = "No finished trial has these figures.",
) -> tuple[Figure, list[Axes]]:
    """A grid of up to `most` panels, with a note if that leaves some out."""
    shown = max(min(count, most), 1)
    columns = min(columns, shown)
    rows = -(-shown // columns)
    figure = new_figure(size[0] * columns + 1.2, size[1] * rows + 0.5)
    grid = list(figure.subplots(rows, columns, squeeze=False).flat)
    for unused in grid[shown:]:
        unused.remove()
    if count > most:
        figure.suptitle(f"{most} of {count} panels. Select from the results to draw the others.", fontsize="medium")
    if count == 0:
        grid[0].set_axis_off()
        grid[0].text(0.5, 0.5, if_none, ha="center", transform=grid[0].transAxes)
    return figure, grid[:shown]


def add_legend(figure: Figure) -> None:
    """One legend for all the panels. A series has its name as its gid, since a label may not start with _."""
    series = {line.get_gid(): line for axes in figure.axes for line in axes.lines if line.get_gid()}
    if series:
        figure.legend(list(series.values()), [plain(name, 30) for name in series], loc="outside right center")


def series_style(number: int) -> dict[str, Any]:
    return {"color": _SERIES_COLOURS[number % len(_SERIES_COLOURS)], "marker": "osD^v<>PX"[number % 9], "markersize": 4}


def unpadded(image: np.ndarray) -> np.ndarray:
    """Without the NaN that fills it up to the sweep's largest size."""
    held = np.isfinite(image)
    return image[held.any(axis=1)][:, held.any(axis=0)].astype(float)
