"""What NM needs of memory and scratch space, and the choice of engine and chunk size that follows."""

import math

from distoi.methods.interface import Cost
from distoi.methods.nm.options import NmOptions
from distoi.tensor.layout import DEFAULT_BAND, Layout

# Two rows along each mode make one group of lanes, and a tile is never smaller than that.
_LEAST_BAND = 2
# Of a slab of the whole tensor. A task holds some ten arrays of that size, and Dask keeps a few more.
_SLAB_BYTES, _SLABS_AT_ONCE = 8e6, 25


def cost(shape: tuple[int, int], measurements: int, options: NmOptions) -> Cost:
    """On the memory engine."""
    layout = memory_layout(shape, options)
    held = layout.tensor_bytes + (2 * layout.cubes_bytes if options.lowrank == "unfolding" else 0)
    return Cost(1.1 * held + _working_bytes(layout, measurements, options), 3e-8 * held * options.inner_steps)


def spread_cost(shape: tuple[int, int], measurements: int, options: NmOptions, memory: float) -> Cost | None:
    """On the zarr engine, if that is the one to use."""
    in_memory = cost(shape, measurements, options)
    if options.engine == "memory" or (
        options.engine == "auto" and not options.needs_zarr and in_memory.memory <= memory
    ):
        return None
    if options.transform == "fft":
        return _fft_cost(shape, measurements, options)
    layout = zarr_layout(shape, measurements, options, memory)
    # Three iterations can be there at once: one being dropped, one read and one written.
    scratch = 3 * (layout.tensor_bytes + (2 * layout.cubes_bytes if options.lowrank == "unfolding" else 0))
    scratch += 4 * layout.pixels**3 * options.keep_tensor
    return Cost(_working_bytes(layout, measurements, options), 4 * in_memory.seconds, scratch, options.scratch)


def slab_thickness(shape: tuple[int, int], options: NmOptions) -> int:
    """With `transform = "fft"`: how many pixels of the first mode a chunk has."""
    pixels = shape[0] * shape[1]
    wanted = int(_SLAB_BYTES / (4 * pixels**2)) if options.chunk_rows == "auto" else options.chunk_rows * shape[1]
    return math.ceil(pixels / math.ceil(pixels / max(wanted, 1)))


def _fft_cost(shape: tuple[int, int], measurements: int, options: NmOptions) -> Cost:
    pixels, tensors = shape[0] * shape[1], 3 if options.lowrank == "unfolding" else 1
    slabs = _SLABS_AT_ONCE * tensors * 4 * slab_thickness(shape, options) * pixels**2
    pairs = 4 * 8 * pixels * min(6 * measurements, pixels**2)
    scratch = 4 * pixels**3 * (3 * tensors + options.keep_tensor)
    return Cost(slabs + pairs + 60 * pixels**2, 3e-6 * tensors * pixels**3, scratch, options.scratch)


def memory_layout(shape: tuple[int, int], options: NmOptions) -> Layout:
    return Layout(shape, DEFAULT_BAND if options.chunk_rows == "auto" else max(options.chunk_rows, _LEAST_BAND))


def zarr_layout(shape: tuple[int, int], measurements: int, options: NmOptions, memory: float) -> Layout:
    """Chunks as large as is useful, and small enough to leave a worker room for other threads and trials."""
    layout = memory_layout(shape, options)
    while (
        options.chunk_rows == "auto"
        and layout.band > _LEAST_BAND
        and _working_bytes(layout, measurements, options) > memory / 2
    ):
        layout = Layout(shape, layout.band - 1)
    return layout


def _working_bytes(layout: Layout, measurements: int, options: NmOptions) -> float:
    """The chunks that a pass has in hand, and the N×N matrices."""
    chunks = 12 + 4 * layout.band_count if options.lowrank == "unfolding" else 6
    return chunks * layout.tile_bytes + 60 * layout.pixels**2 + 2000 * measurements
