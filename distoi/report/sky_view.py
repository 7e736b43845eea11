"""Showing a sky so that its source can be seen: how far to zoom, on what scale, and where its stars are."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.ndimage
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, LogNorm, Normalize, PowerNorm
from matplotlib.patches import Ellipse

from distoi.model.components import Disc
from distoi.model.grid import Grid
from distoi.model.source import Source
from distoi.rasters.at_resolution import FWHM_PER_SIGMA

MARK_COLOUR = "#35e0ff"
_LABEL_BOX = {"facecolor": "black", "alpha": 0.65, "linewidth": 0, "pad": 1.5}
# The automatic scale gives the brightness of half the flux this share of the colours, with a power in these bounds.
_TYPICAL_SHADE, _POWERS = 0.6, (0.45, 3.0)
# A knot may be this many times as bright as four fifths of the flux before it saturates.
_KNOT = 2.5
# The view holds whatever has this share of the colours, and is this many times as wide.
_VISIBLE, _MARGIN = 0.22, 1.3
# It also holds this share of the flux, since a star in the pixels can outshine a disc that has most of the light.
_HELD_FLUX = 0.75
#: No view is narrower.
LEAST_FRINGES = 3
_MODEL_SIDE = 300


def colour_scale(image: np.ndarray, stretch: str = "auto", may_be_a_face: bool = True) -> Normalize:
    """A star's face gets a steep scale, which shows its spots, and a ring with a halo a flat one."""
    peak = float(image.max()) if image.max() > 0 else 1.0
    if stretch == "log":
        return LogNorm(peak / 1000, peak, clip=True)
    if stretch == "asinh":
        return AsinhNorm(peak / 30, 0, peak)
    if stretch != "auto":
        return PowerNorm({"linear": 1, "sqrt": 0.5, "squared": 2}[stretch], 0, peak)
    pixels = np.sort(image[image > 0]) if image.max() > 0 else np.ones(1)
    typical, bright = np.interp([0.5, 0.8], np.cumsum(pixels) / pixels.sum(), pixels)
    top = min(peak, _KNOT * bright)
    power = np.clip(np.log(_TYPICAL_SHADE) / np.log(min(typical / top, 0.99)), *_POWERS)
    return PowerNorm(power if may_be_a_face else min(power, 1), 0, top)


def visible_corners(image: np.ndarray, pixel: float) -> np.ndarray:
    """The least and the greatest East and North of what the automatic scale shows, in mas."""
    shades = np.asarray(colour_scale(image, may_be_a_face=False)(scipy.ndimage.gaussian_filter(image, 1)))
    faintest = np.quantile(shades, 1 - _HELD_FLUX, weights=image.clip(1e-300), method="inverted_cdf")
    rows, columns = np.nonzero(shades >= min(_VISIBLE, faintest))
    places = pixel * np.column_stack([image.shape[1] // 2 - columns, rows - image.shape[0] // 2])
    return np.array([places.min(axis=0), places.max(axis=0)])


def corners(sources: Sequence[Source], fringe: float) -> np.ndarray:
    """East and North."""
    return np.array(
        [np.add((one.east, one.north), side * (one.extent + fringe) / 2) for one in sources for side in (-1, 1)]
    )


def picture_of(sources: list[Source], fringe: float, with_room_for: Sequence[Source] = ()) -> tuple[np.ndarray, float]:
    """Finer than the FITS image. A point is drawn a few pixels wide, and no brighter than what is resolved."""
    width = 2.7 * max(np.abs(corners([*sources, *with_room_for], fringe)).max(), LEAST_FRINGES * fringe / 2)
    grid = Grid((_MODEL_SIDE, _MODEL_SIDE), width / _MODEL_SIDE)
    least = 4 * grid.pixel
    seen = (one.changed(diameter=max(one.diameter, least)) if isinstance(one, Disc) else one for one in sources)
    pictures = [one.render(grid) for one in seen]
    peaks = [picture.max() for picture, one in zip(pictures, sources, strict=True) if one.extent > least]
    return np.minimum(sum(pictures, np.zeros(grid.shape)), sum(peaks) or np.inf), grid.pixel


def zoom(axes: Axes, places: np.ndarray, least: float, within: bool = True) -> None:
    """To a square round these (East, North), at least `least` wide. `within` keeps it inside the present view."""
    low, high = places.min(axis=0), places.max(axis=0)
    half = max(_MARGIN * float((high - low).max()), least) / 2
    limits = []
    for middle, now in zip((low + high) / 2, (axes.get_xlim(), axes.get_ylim()), strict=True):
        first, last = (min(now), max(now)) if within else (-np.inf, np.inf)
        own = min(half, (last - first) / 2)
        middle = min(max(middle, first + own), last - own)
        limits.append((middle - own, middle + own))
    axes.set(xlim=limits[0][::-1], ylim=limits[1])


def convolved(image: np.ndarray, pixel: float, major: float, minor: float, angle: float) -> np.ndarray:
    """With a Gaussian of these FWHMs in mas, whose major axis is at `angle` East of North."""
    reach = min(int(2 * major / pixel) + 1, max(image.shape))
    north, west = pixel * np.mgrid[-reach : reach + 1, -reach : reach + 1]
    sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    along, across = (north * cosine - west * sine) / major, (north * sine + west * cosine) / minor
    kernel = np.exp(-0.5 * FWHM_PER_SIGMA**2 * (along**2 + across**2))
    shape = image.shape[0] + 2 * reach, image.shape[1] + 2 * reach
    blurred = np.fft.irfft2(np.fft.rfft2(image, shape) * np.fft.rfft2(kernel / kernel.sum(), shape), shape)
    return blurred[reach:-reach, reach:-reach].clip(0)


def mark(axes: Axes, kind: str, place: np.ndarray, label: str, size: float = 1) -> None:
    """A star or a companion. One outside the view gets an arrow from its edge."""
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    middle, half = limits.mean(axis=1), np.abs(np.diff(limits)).ravel() / 2
    beyond = float(np.abs((place - middle) / half).max())
    text: dict[str, Any] = {"color": MARK_COLOUR, "fontsize": 10 * size, "bbox": _LABEL_BOX}
    if beyond > 1:
        tip, tail = (tuple(middle + share * (place - middle) / beyond) for share in (0.97, 0.72))
        arrow = {"arrowstyle": "->", "color": MARK_COLOUR}
        side = (
            "left"
            if tail[0] - middle[0] > 0.3 * half[0]
            else "right"
            if middle[0] - tail[0] > 0.3 * half[0]
            else "center"
        )
        axes.annotate("", tip, tail, arrowprops=arrow)
        axes.annotate(label, tail, (0, -14 if tip[1] > tail[1] else 6), textcoords="offset points", ha=side, **text)
        return
    shape: dict[str, Any] = {"marker": "*", "markeredgecolor": "black", "markeredgewidth": 0.5}
    if kind == "companion":
        shape = {"marker": "o", "fillstyle": "none", "markeredgewidth": 1.2}
    axes.plot(*place, color=MARK_COLOUR, markersize=12 * size, scalex=False, scaley=False, **shape)
    axes.annotate(label, tuple(place), (0, 10 * size), textcoords="offset points", ha="center", **text)


def draw_beam(axes: Axes, major: float, minor: float, angle: float) -> None:
    (east, west), (south, north) = axes.get_xlim(), axes.get_ylim()
    if major > 0.6 * (north - south):
        text = f"beam {major:.3g} × {minor:.3g} mas at {angle:.0f}°"
        axes.text(0.02, 0.02, text, transform=axes.transAxes, color="white", bbox=_LABEL_BOX)
        return
    margin = 0.55 * major + 0.02 * (east - west)
    axes.add_patch(Ellipse((east - margin, south + margin), minor, major, angle=-angle, fill=False, color="white"))
