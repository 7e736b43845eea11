"""Sums over one index of a tile (C is the plain sum), and the step that applies C† and positivity to it.

A group of blocks has three faces, one for each mode summed away: [mode, x, x', lane], over the other two.
"""

import functools

import numpy as np

from distoi.support.compiled import compiled, inner
from distoi.tensor.lanes import (
    LANES,
    add_scattered,
    filled,
    load,
    load_scattered,
    positive_part,
    room_for,
    store,
    total,
)
from distoi.tensor.layout import DTYPE, Layout, Tile


def contract(layout: Layout, tile: Tile, values: np.ndarray, image: np.ndarray | None, out: np.ndarray) -> None:
    """Add this tile's share of Σₖ X[i, j, k]·image[k] to `out`, up to `symmetrised`. None is all ones."""
    rows, copies = layout.blocks(tile)
    weights = (np.ones(layout.shape) if image is None else image)[rows].reshape(3, -1, LANES, layout.shape[1])
    _contract(values, weights.transpose(1, 0, 3, 2).astype(DTYPE, order="C"), face_corners(layout, tile), copies, out)


@functools.lru_cache(maxsize=8192)
def face_corners(layout: Layout, tile: Tile) -> np.ndarray:
    """Where each face starts in a flattened N×N matrix: [group × mode, lane]."""
    starts = layout.blocks(tile)[0].reshape(3, -1, LANES) * layout.shape[1]
    return (starts[[1, 0, 0]] * layout.pixels + starts[[2, 2, 1]]).transpose(1, 0, 2).reshape(-1, LANES).copy()


def symmetrised(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2


@compiled
def _contract(
    values: np.ndarray, weights: np.ndarray, corners: np.ndarray, copies: np.ndarray, out: np.ndarray
) -> None:
    width = values.shape[1]
    area, at = width * width, 0
    faces = room_for(3 * area)
    for group in range(len(values)):
        for place in range(2 * area):
            store(faces, place, filled(0))
        for a in range(width):
            for b in range(width):
                along_a, along_b = load(weights, 3 * group * width + a), load(weights, (3 * group + 1) * width + b)
                first, second, third = b * width, area + a * width, filled(0)
                for c in range(width):
                    value = load(values, at + c)
                    store(faces, first + c, load(faces, first + c) + along_a * value)
                    store(faces, second + c, load(faces, second + c) + along_b * value)
                    third += load(weights, (3 * group + 2) * width + c) * value
                store(faces, 2 * area + a * width + b, third)
                at += width
        _add_faces(faces, width, group, corners, copies, out)


@compiled
def positive_step(
    old: np.ndarray,
    new: np.ndarray,
    dual: np.ndarray,
    relaxation: float,
    corners: np.ndarray,
    copies: np.ndarray,
    summed: np.ndarray,
) -> tuple[float, float]:
    """With P = max(old + new − C†(dual), 0): new ← old + relaxation·(P − old), and C(P) is added to `summed`.

    Returns the tile's shares of ‖P − old‖² and ‖P‖². It is all one loop, so that the tile is read once.
    An empty `summed` is left alone.
    """
    width = old.shape[1]
    area, at, reach = width * width, 0, filled(relaxation)
    pulls, faces = room_for(3 * area), room_for(3 * area)
    total_change = total_size = 0.0
    for group in range(len(old)):
        _take_faces(dual, width, group, corners, pulls)
        for place in range(2 * area):
            store(faces, place, filled(0))
        for a in range(width):
            change = size = filled(0)
            for b in range(width):
                first, second, third = b * width, area + a * width, filled(0)
                common = load(pulls, 2 * area + a * width + b)
                for c in range(width):
                    before, pull = load(old, at + c), load(pulls, first + c) + load(pulls, second + c) + common
                    after = positive_part(before + load(new, at + c) - pull)
                    store(new, at + c, before + reach * (after - before))
                    store(faces, first + c, load(faces, first + c) + after)
                    store(faces, second + c, load(faces, second + c) + after)
                    third += after
                    change += (after - before) * (after - before)
                    size += after * after
                store(faces, 2 * area + a * width + b, third)
                at += width
            total_change += total(change * load(copies, group))
            total_size += total(size * load(copies, group))
        if len(summed):
            _add_faces(faces, width, group, corners, copies, summed)
    return total_change, total_size


@inner
def _add_faces(
    faces: np.ndarray, width: int, group: int, corners: np.ndarray, copies: np.ndarray, out: np.ndarray
) -> None:
    shares = load(copies, group) * filled(1 / 3)
    for line in range(3 * width):
        start, face = line % width * len(out), 3 * group + line // width
        for b in range(width):
            add_scattered(out, start + b, corners, face, shares * load(faces, line * width + b))


@inner
def _take_faces(matrix: np.ndarray, width: int, group: int, corners: np.ndarray, faces: np.ndarray) -> None:
    """The entries of C†(matrix) are the sum of these three faces, each spread along its mode."""
    for line in range(3 * width):
        start, face = line % width * len(matrix), 3 * group + line // width
        for b in range(width):
            store(faces, line * width + b, filled(1 / 3) * load_scattered(matrix, start + b, corners, face))
