"""NM on the zarr engine: finding a solve's scratch store, resuming it, and clearing it away."""

import hashlib
from dataclasses import replace

from distoi.grid.triple_products import TripleProducts
from distoi.methods.interface import Result
from distoi.methods.nm.options import NmOptions
from distoi.methods.nm.sizing import slab_thickness, zarr_layout
from distoi.methods.nm.solver import solve_on
from distoi.regularisation.context import Context
from distoi.support.location import Location
from distoi.tensor.dense_scratch import DenseScratch
from distoi.tensor.fft_engine import FftEngine
from distoi.tensor.scratch import LostChunk, Scratch
from distoi.tensor.zarr_engine import ZarrEngine, check_scratch, current_client, memory_per_thread
from distoi.version import RELEASE


def solve(data: TripleProducts, options: NmOptions, context: Context, scratch_bytes: float) -> Result:
    place, name = Location(options.scratch or context.scratch), _name(data, options, context.scratch)
    client = current_client(context.client)
    check_scratch(place, scratch_bytes, client)
    layout = zarr_layout(data.shape, len(data.values), options, memory_per_thread(client, context.memory))
    scratch, kind = Scratch(place / f"{name}.solving", layout, options.lowrank == "unfolding"), ZarrEngine
    if options.transform == "fft":
        thickness, kind = slab_thickness(data.shape, options), FftEngine
        scratch = DenseScratch(place / f"{name}-{thickness}.solving", layout, scratch.with_duals, thickness)
    latest = (0, 0.0)

    def progress(iteration: int, residual: float) -> None:
        nonlocal latest
        latest = iteration, residual
        context.progress(*latest)

    def run(resume: bool) -> Result:
        engine = kind(scratch, client, lambda: context.progress(*latest), resume)
        try:
            result = solve_on(engine, data, options, replace(context, progress=progress))
            details = {**result.details, "bytes_moved": engine.bytes_moved}
            if options.keep_tensor:
                details["tensor"] = (kept := place / f"{name}.zarr").address
                engine.export(result.iterations, kept)
        except BaseException:
            engine.pause()
            raise
        engine.discard(and_empty_parent=not options.scratch)
        return replace(result, details=details)

    try:
        return run(resume=True)
    except LostChunk:  # chunks are not synced, so a power cut can leave a checkpoint without them
        return run(resume=False)


def _name(data: TripleProducts, options: NmOptions, owner: str) -> str:
    """The same for the same problem, so that a second attempt finds the first one's checkpoint.

    `owner` keeps apart two sweeps that share a scratch place.
    """
    settings = options.model_dump_json(exclude=set(options.execution) - {"transform"})
    digest = hashlib.sha256(f"{RELEASE} {owner} {data.shape} {data.sigma} {settings}".encode())
    digest.update(data.triplets.tobytes() + data.values.tobytes())
    return f"nm-{digest.hexdigest()[:16]}"
