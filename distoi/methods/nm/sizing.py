"""What NM needs of memory and scratch space, and the choice of engine and chunk size that follows."""

from distoi.methods.interface import Cost
from distoi.methods.nm.options import NmOptions
from distoi.tensor.layout import DEFAULT_BAND, Layout


def cost(shape: tuple[int, int], measurements: int, options: NmOptions) -> Cost:
    """On the memory engine."""
    layout = memory_layout(shape, options)
    held = layout.tensor_bytes + (2 * layout.cubes_bytes if options.lowrank == "unfolding" else 0)
    return Cost(1.1 * held + _working_bytes(layout, measurements, options), 1e-7 * held * options.inner_steps)


def spread_cost(shape: tuple[int, int], measurements: int, options: NmOptions, memory: float) -> Cost | None:
    """On the zarr engine, if that is the one to use."""
    in_memory = cost(shape, measurements, options)
    if options.engine == "memory" or (
        options.engine == "auto" and not options.keep_tensor and in_memory.memory <= memory
    ):
        return None
    layout = zarr_layout(shape, measurements, options, memory)
    # Three iterations can be there at once: one being dropped, one read and one written.
    scratch = 3 * (layout.tensor_bytes + (2 * layout.cubes_bytes if options.lowrank == "unfolding" else 0))
    scratch += 4 * layout.pixels**3 * options.keep_tensor
    return Cost(_working_bytes(layout, measurements, options), 2 * in_memory.seconds, scratch, options.scratch)


def memory_layout(shape: tuple[int, int], options: NmOptions) -> Layout:
    return Layout(shape, DEFAULT_BAND if options.chunk_rows == "auto" else options.chunk_rows)


def zarr_layout(shape: tuple[int, int], measurements: int, options: NmOptions, memory: float) -> Layout:
    """Chunks as large as is useful, and small enough to leave a worker room for other threads and trials."""
    layout = memory_layout(shape, options)
    while (
        options.chunk_rows == "auto" and layout.band > 1 and _working_bytes(layout, measurements, options) > memory / 2
    ):
        layout = Layout(shape, layout.band - 1)
    return layout


def _working_bytes(layout: Layout, measurements: int, options: NmOptions) -> float:
    """The chunks that a pass has in hand, and the N×N matrices."""
    chunks = 12 + 4 * layout.band_count if options.lowrank == "unfolding" else 6
    return chunks * layout.tile_bytes + 60 * layout.pixels**2 + 2000 * measurements
