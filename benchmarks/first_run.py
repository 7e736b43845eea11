"""What compiling adds to the first solve of each method after an install, each in a process of its own.

usage: python benchmarks/first_run.py
"""

import os
import subprocess
import sys
import tempfile

from timing import timed

SOLVE = "import distoi; distoi.reconstruct(distoi.simulate(distoi.load_image('eta_carinae')), {!r})"

if __name__ == "__main__":
    for method in ("am", "nm", "auto"):
        with tempfile.TemporaryDirectory() as cache:
            command, environment = [sys.executable, "-c", SOLVE.format(method)], os.environ | {"NUMBA_CACHE_DIR": cache}
            first, later = (timed(subprocess.run, command, env=environment, check=True)[1] for _ in range(2))
        print(f"{method}: {first:.1f} s at first and {later:.1f} s later, so {first - later:.1f} s of compiling")
