"""On observations with a known truth: one `map` solve against one MiRA run, and how honest the bootstrap is.

usage: python benchmarks/scenes.py FOLDER      (with index.json, NAME.oifits and NAME.truth.fits)
"""

import json
import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from timing import fastest

import distoi
from distoi.rasters.alignment import aligned
from distoi.rasters.on_sky import place_on_sky
from distoi.rasters.pixels import resample
from distoi.support.units import factor

SIDE, DRAWS = 64, 20


def truth_on_grid(path, fov):
    placed = place_on_sky(str(path), "auto", Path())
    pixels, own_fov = placed.source.pixels, placed.width * factor(placed.unit or "deg", "mas")
    margin = round(len(pixels) * (fov / own_fov - 1) / 2)
    pixels = np.pad(pixels, margin) if margin >= 0 else pixels[-margin:margin, -margin:margin]
    return resample(pixels, (SIDE, SIDE))


def coverage(data, truth, fov):
    """The share of pixels within two deviations of the mean: of all, and of those above 1 % of the peak."""
    found = distoi.image(data, size=SIDE, fov=fov, bootstrap=DRAWS, automatic=False, samples=0, quiet=True)
    mean, deviation = found.mean.values, found.stddev.values
    truth = aligned(truth, mean)
    inside = np.abs(truth - mean) <= 2 * deviation
    return inside.mean(), inside[truth > 0.01 * truth.max()].mean()


def main(folder):
    scenes, tensor = json.loads((folder / "index.json").read_text()), np.ones((16,) * 6, complex)
    yardstick = fastest(lambda: np.fft.fftn(tensor), 4)  # the unit of MiRA's recorded cost
    for name, peer in scenes.items():
        data, fov = distoi.read_oifits(folder / f"{name}.oifits"), peer["fov"]
        seconds = fastest(lambda data=data, fov=fov: distoi.reconstruct(data, "map", size=SIDE, fov=fov))
        everywhere, bright = coverage(data, truth_on_grid(folder / f"{name}.truth.fits", fov), fov)
        print(
            f"{name}: map {seconds:.2f} s, {peer['mira_run_cost'] * yardstick / seconds:.0f}× one MiRA run; "
            f"truth within 2 sd on {everywhere:.0%} of all pixels and {bright:.0%} of bright ones",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main(Path(sys.argv[1]))
