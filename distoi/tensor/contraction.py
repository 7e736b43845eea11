"""Sums over one index of the tensor (C is the plain sum), and the adjoint of C, one tile at a time.

A tile has three faces, one for each mode summed away. `faces[m]` is [x, x', block] over the other two.
"""

import numpy as np

from distoi.support.compiled import compiled
from distoi.tensor.layout import DTYPE, Layout, Tile


def contract(layout: Layout, tile: Tile, values: np.ndarray, image: np.ndarray | None, out: np.ndarray) -> None:
    """Add this tile's share of Σₖ X[i, j, k]·image[k] to `out`, up to `symmetrised`. None is all ones."""
    rows, copies = layout.blocks(tile)
    width = layout.shape[1]
    if image is None:
        ones = np.ones(width, DTYPE)
        faces = np.stack(
            [(ones @ values.reshape(width**mode, width, -1)).reshape(values.shape[1:]) for mode in range(3)]
        )
    else:
        faces = _weighted_faces(values, image[rows].transpose(0, 2, 1).astype(DTYPE, order="C"))
    _add_faces(faces, rows, copies, out)


def symmetrised(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2


def summation_adjoint(layout: Layout, tile: Tile, matrix: np.ndarray) -> np.ndarray:
    """The faces of C†(matrix): its entries are the sum of the three, each spread along its mode."""
    return _take_faces(matrix, layout.blocks(tile)[0], layout.shape[1])


@compiled
def _weighted_faces(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    width, blocks = values.shape[2:]
    faces = np.zeros((3, width, width, blocks), np.float32)
    for a in range(width):
        for b in range(width):
            for c in range(width):
                for block in range(blocks):
                    faces[0, b, c, block] += values[a, b, c, block] * weights[0, a, block]
                for block in range(blocks):
                    faces[1, a, c, block] += values[a, b, c, block] * weights[1, b, block]
                for block in range(blocks):
                    faces[2, a, b, block] += values[a, b, c, block] * weights[2, c, block]
    return faces


@compiled
def _add_faces(faces: np.ndarray, rows: np.ndarray, copies: np.ndarray, out: np.ndarray) -> None:
    width = faces.shape[1]
    for mode, (first, second) in enumerate(((1, 2), (0, 2), (0, 1))):
        for a in range(width):
            for block in range(len(copies)):
                line = out[rows[first, block] * width + a, rows[second, block] * width :]
                share = np.float64(copies[block]) / 3
                for b in range(width):
                    line[b] += share * faces[mode, a, b, block]


@compiled
def _take_faces(matrix: np.ndarray, rows: np.ndarray, width: int) -> np.ndarray:
    faces = np.empty((3, width, width, rows.shape[1]), np.float32)
    for mode, (first, second) in enumerate(((1, 2), (0, 2), (0, 1))):
        for a in range(width):
            for block in range(rows.shape[1]):
                line = matrix[rows[first, block] * width + a, rows[second, block] * width :]
                for b in range(width):
                    faces[mode, a, b, block] = line[b] / 3
    return faces
