"""Between dense tensors and the tiles that the engines hold."""

import itertools

import numpy as np

from distoi.tensor.engine import MemoryEngine, Version


def supersymmetric(tensor):
    return np.mean([tensor.transpose(order) for order in itertools.permutations(range(3))], axis=0)


def holding(layout, tensor):
    """A memory engine with `tensor` as its iteration 1."""
    engine = MemoryEngine(layout)
    for tile in layout.tiles():
        engine.write(Version("primal", 1), tile, layout.pack(tile, tensor[tuple(map(layout.band_pixels, tile))]))
    return engine


def assemble(layout, values_of):
    tensor = np.full((layout.pixels,) * 3, np.nan)
    for tile in layout.tiles():
        cube = layout.unpack(tile, values_of(tile))
        for order in itertools.permutations(range(3)):
            tensor[tuple(layout.band_pixels(tile[mode]) for mode in order)] = cube.transpose(order)
    return tensor


def held_by(engine, iteration):
    return assemble(engine.layout, lambda tile: engine.read(Version("primal", iteration), tile))
