"""How large a store will grow, and whether its disk has room."""

import contextlib
import math
import shutil
from pathlib import Path

from distoi.support.errors import InputError, note
from distoi.support.location import Location
from distoi.support.wording import describe_bytes
from distoi.sweep.design.plan import Plan
from distoi.sweep.store import schema

# A cell's numbers and texts, and a pixel.
_CELL_BYTES, _PIXEL_BYTES = 100, 4
# Images seldom compress to less than this share.
_LEAST_SHARE = 0.25


def store_bytes(plan: Plan) -> float:
    """Before compression. A result that repeats along a dimension is stored at each position."""
    design, total = plan.design, 0.0
    axes = [variable.axes for name, variable in schema.variables(design).items() if name != "truth"]
    for case in plan.cases:
        cube = case.problem.cube.planes if case.problem.cube else 0
        planes = sum(
            cube if "plane" in own else case.problem.epochs if "epoch" in own else 1 for own in axes if "y" in own
        )
        repeats = math.prod(len(design.axes[name]) for name in design.idle(case.label, case.values))
        cells = repeats * len(design.variants[case.label].seeds)
        total += cells * (_CELL_BYTES + planes * _PIXEL_BYTES * math.prod(case.problem.shape))
    if "truth" in schema.variables(design):
        truths = math.prod(len(design.axes[name]) for name in schema.dimensions(design, "truth"))
        total += truths * _PIXEL_BYTES * math.prod(plan.image_shape)
    return total


def check_space(plan: Plan, store: Location) -> None:
    """Refuses a sweep that cannot fit, and warns of one that may not."""
    if not store.is_local:
        return
    path, needed = Path(store.path), store_bytes(plan)
    with contextlib.suppress(OSError, StopIteration):  # a place that cannot be written is refused elsewhere
        room = shutil.disk_usage(next(folder for folder in (path, *path.parents) if folder.exists())).free
        if needed > room:
            room += sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
        sizes = f"take up to {describe_bytes(needed)}, and the disk of {store} has room for {describe_bytes(room)}"
        if _LEAST_SHARE * needed > room:
            raise InputError(
                f"{plan.sweep.path}: the results {sizes}. Lower `size` or `seed`, or choose another --output."
            )
        if needed > room:
            note(f"{plan.sweep.path}: the results {sizes}. They will fit only if they compress well.")
