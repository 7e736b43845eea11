"""AM and NM against the plain NumPy transcription, on one thread, and how their time grows with N.

usage: python benchmarks/solvers.py [SIDE]      (16 by default, where the transcription takes minutes)
"""

import os
import sys

import numpy as np
import transcription
from large_nm import on_workers, problem
from threadpoolctl import threadpool_limits
from timing import peak_memory, timed

import distoi


def growth(method, sides):
    """At a fixed 40 iterations."""
    times = []
    for side in sides:
        with peak_memory([os.getpid()]) as peaks:
            _, seconds = timed(distoi.reconstruct, problem(side)[0], method, tolerance=0, max_iterations=40)
        times.append(seconds)
        peak = peaks[os.getpid()]
        print(f"{method} {side}×{side}: {seconds:.3f} s" + (f", process peak {peak / 1e6:.0f} MB" if peak else ""))
    print(f"{method}: time grows as N^{np.polyfit(np.log(np.square(sides)), np.log(times), 1)[0]:.2f}")


def against_transcription(method, side, seeds):
    rows = []
    for data, truth in (problem(side, seed) for seed in range(seeds)):
        result, ours = timed(distoi.reconstruct, data, method)
        # Left to itself the transcription of NM takes more iterations, so this understates the ratio.
        limit = {"most": result.iterations} if method == "nm" else {}
        image, plain = timed(getattr(transcription, method), data, **limit)
        rows.append([ours, distoi.snr(result.image, truth), plain, distoi.snr(image, truth)])
    ours, our_snr, plain, plain_snr = np.mean(rows, axis=0)
    print(f"{method}: {ours:.3f} s, {our_snr:.1f} dB; NumPy {plain:.1f} s, {plain_snr:.1f} dB; {plain / ours:.0f}×")
    return plain


if __name__ == "__main__":
    side = int(sys.argv[1]) if len(sys.argv) > 1 else 16
    for method in ("am", "nm"):
        distoi.reconstruct(problem(8)[0], method)  # compiles, untimed
    with threadpool_limits(1):
        growth("am", [16, 32, 64, 128])
        growth("nm", [8, 12, 16, 20])
        against_transcription("am", side, 5)
        plain = against_transcription("nm", side, 1)
    print(f"nm on the zarr engine and two workers: {plain / on_workers(side, 2)[1]:.0f}×")
