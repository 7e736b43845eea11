"""A trial stands in several cells where a dimension has no effect on it. This finds one cell for each trial."""

import math

import numpy as np

from distoi.sweep.design.axes import Design, Grid
from distoi.sweep.store import schema


def standing_cells(design: Design, grid: Grid, status: np.ndarray) -> np.ndarray:
    """For each cell, the flat position of the cell that stands for its trial: the first that is done, or else ran.

    They need not all be filled: 1.1.0 ran some of them as trials of their own, and a selection may blank any.
    """
    cells = first = np.arange(status.size).reshape(status.shape)
    for axis, idle in enumerate(design.idle_cells(grid).values()):
        if idle.any():
            first = first - idle * np.indices(status.shape, sparse=True)[axis] * math.prod(status.shape[axis + 1 :])
    if first is cells:
        return cells
    order = cells + status.size * np.where(status == schema.DONE, 0, np.where(status == schema.FAILED, 1, 2))
    best = np.full(status.size, 3 * status.size)
    np.minimum.at(best, first.ravel(), order.ravel())
    return best[first] % status.size


def copied_cells(design: Design, grid: Grid, status: np.ndarray) -> np.ndarray:
    """Marks all but one of each trial's cells."""
    return standing_cells(design, grid, status) != np.arange(status.size).reshape(status.shape)


def listed_cells(plan: Design, design: Design, grid: Grid) -> np.ndarray:
    """Marks every cell of the trials that the plan lists. `design` is that of the whole store."""
    shape, idle = tuple(map(len, grid.values())), design.idle_cells(grid)
    listed = np.zeros(shape, bool)
    for label in plan.variants:
        values, own = plan.values_of(label), np.ones(shape, bool)
        for name, places in zip(grid, np.indices(shape, sparse=True), strict=True):
            wanted = set(values.get(name, grid[name]))
            own &= np.array([value in wanted for value in grid[name]], bool)[places] | idle[name]
        listed |= own
    for gap in plan.gaps:
        inside = ([at for at, value in enumerate(grid[name]) if gap.get(name, value) == value] for name in grid)
        listed[np.ix_(*inside)] = False
    return listed
