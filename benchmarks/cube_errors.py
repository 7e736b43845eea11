"""A cube's error against its channels imaged alone, and how often its error cube covers the truth.

    python benchmarks/cube_errors.py [FIRST_SEED [SEEDS]]

Each cube is scored at its first channel, a third of the way and the middle, after a blur of a quarter of a fringe.
A channel alone is imaged by `auto` with the true field given. Seeds 0 to 8 were used in tuning.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from random_cubes import KINDS, POINT, SIDE, case

import distoi
from distoi.imaging.error_map import ErrorMap
from distoi.rasters.alignment import best_offset, shifted
from distoi.rasters.at_resolution import blurred, seen_on_grid

# In fringes: the blur, and the radius within which a point at the centre is hidden, since it would outweigh the rest.
BLUR, HIDDEN = 0.25, 0.7


def step_of(image):
    return float(np.diff(image.north)[0])


def counted(cube, shape, step):
    """The pixels that are not hidden."""
    point = seen_on_grid(POINT, cube.pixel, shape, step, step)
    distances = step * np.hypot(*(np.indices(shape).T - np.unravel_index(point.argmax(), shape)).T)
    return distances >= HIDDEN * cube.data.scales[0] * cube.has_point


def miss(image, cube, channel):
    """Relative, at the best shift and scale."""
    shape, blur = (2 * SIDE, 2 * SIDE), BLUR * cube.data.scales[0]
    found = seen_on_grid(image.values, step_of(image), shape, cube.pixel, blur)
    true, counts = (
        seen_on_grid(cube.planes[channel], cube.pixel, shape, cube.pixel, blur),
        counted(cube, shape, cube.pixel),
    )
    found, true = shifted(found, best_offset(found, true))[counts], true[counts]
    return np.linalg.norm(found * (found @ true) / (found @ found) - true) / np.linalg.norm(true)


def coverage(sky, cube, channel):
    plane, step, blur = sky.cube[channel].values.astype(float), step_of(sky.cube), BLUR * cube.data.scales[0]
    found, true = blurred(plane, blur / step), seen_on_grid(cube.planes[channel], cube.pixel, plane.shape, step, blur)
    offset = best_offset(true, found)
    counts = np.roll(counted(cube, plane.shape, step), offset.round().astype(int), (0, 1))
    return ErrorMap(counts * found, sky.cube_error[channel].values).against(counts * shifted(true, offset))


def measured(kind, seed):
    warnings.simplefilter("ignore", distoi.InputWarning)  # that one channel has no use for OI_VIS
    cube, rows = case(kind, seed), []
    blur, count = BLUR * cube.data.scales[0], len(cube.wavelengths)
    sky = distoi.image(cube.data, cube=True, resolution=blur, workers=1, quiet=True)
    for channel in (0, count // 3, count // 2):
        band = "{}..{}".format(*1e6 * cube.wavelengths[channel] * np.array([1 - 1e-5, 1 + 1e-5]))
        alone = distoi.image(cube.data, band=band, fov=SIDE * cube.pixel, samples=0, workers=1, quiet=True)
        misses = {"cube": miss(sky.cube[channel], cube, channel), "alone": miss(alone.image, cube, channel)}
        rows.append(coverage(sky, cube, channel) | misses)
    table = pd.DataFrame(rows)
    row = {**(table**2).mean() ** 0.5, "coverage": table["coverage"].mean()}
    print(f"{cube.name:14}{sky.verdict:10}", *(f"{name} {value:.3f} " for name, value in row.items()), flush=True)
    return row | {"kind": kind.__name__, "all": "all", "gain": row["cube"] / row["alone"]}


def main(first=9, count=3):
    wanted = [(kind, seed) for seed in range(first, first + count) for kind in KINDS]
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(measured, *zip(*wanted, strict=True)))
    print(f"{'':10}  error  alone  ratio  worst  within 2 sd  worst  sd / error")
    for name, rows in (group for by in ("kind", "all") for group in table.groupby(by)):
        means, shares = np.exp(np.log(rows[["cube", "alone", "gain", "error_ratio"]]).mean()), rows["coverage"]
        errors = f"{means['cube']:7.3f}{means['alone']:7.3f}{means['gain']:7.2f}{rows['gain'].max():7.2f}"
        print(f"{name:10}{errors}{shares.mean():13.0%}{shares.min():7.0%}{means['error_ratio']:12.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
