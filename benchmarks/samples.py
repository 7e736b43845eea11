"""What the error map adds to a run of `distoi image`, and the memory of many samples of many points.

python benchmarks/samples.py FOLDER      (with index.json and NAME.oifits)
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from distoi.oifits.write import to_hdus
from distoi.rasters.models import render
from distoi.simulator.observing import observe, simple_array

SNAPSHOTS, FRINGES = 172, 16  # 30,100 points


def run(data, output, *flags):
    """CPU seconds, and the peak memory in MB."""
    command = [sys.executable, "-m", "distoi", "image", data, "--output", output, *map(str, flags)]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main(folder, scratch):
    output, scenes = scratch / "image.fits", json.loads((folder / "index.json").read_text())
    for method in ("auto", "map"):
        ratios = []
        for name in scenes:
            flags = folder / f"{name}.oifits", output, "--method", method, "--workers", 1
            ratios.append(run(*flags)[0] / run(*flags, "--samples", 0)[0])
        print(
            f"{method}: the error map adds {np.mean(ratios) - 1:.0%} to a run, and at most {max(ratios) - 1:.0%}",
            flush=True,
        )

    array = simple_array("star", SNAPSHOTS)
    fov = FRINGES * array.scales[0]
    data = observe(render("eta_carinae", (128, 128)), fov / 128, array)
    to_hdus(data).writeto(scratch / "large.oifits")
    flags = "--size", 128, "--fov", fov, "--no-binning", "--samples", 50
    seconds, memory = run(scratch / "large.oifits", output, *flags)
    print(f"50 samples at 128×128 on {len(data.vis2) + len(data.t3):,} points: {memory:.0f} MB, {seconds:.0f} s of CPU")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]), Path(temporary))
