"""One NM iteration at 16×16: where its time goes, and how far it is from this machine's arithmetic and memory.

usage: python benchmarks/nm_limits.py
"""

import cProfile
import pstats
import timeit

import numpy as np
from large_nm import problem
from threadpoolctl import threadpool_limits

import distoi
from distoi.tensor.layout import Layout

SIDE, ITERATIONS = 16, 40
PARTS = {"T†": "_adjoint", "T": "_forward", "positivity, C and C†": "positive_step", "eigenvalues": "_ascend"}


def least_seconds(function):
    return min(timeit.repeat(function, number=1, repeat=20))


def operations(data, blocks):
    """Floating-point operations of the pass over the tensor, with a multiply-add as two."""
    columns = data.triplets % SIDE
    kept, half = len(np.unique(np.minimum(columns, SIDE - columns))), SIDE // 2
    modes = 8 * 2 * (kept * half**3 + kept**2 * half**2 + kept**3 * half)
    fold, triplets, step = 3 * SIDE**3, 6 * len(data.triplets) * 36, 15 * SIDE**3
    return blocks * (2 * (fold + modes + triplets) + step)


if __name__ == "__main__":
    data, layout = problem(SIDE)[0], Layout((SIDE, SIDE))
    with threadpool_limits(1):
        matrix, tensor = np.ones((768, 768), np.float32), np.ones(layout.tensor_bytes // 4, np.float32)
        peak = 2 * len(matrix) ** 3 / least_seconds(lambda: matrix @ matrix)
        streaming = least_seconds(lambda: np.negative(tensor, out=tensor))
        distoi.reconstruct(data, "nm", max_iterations=2)  # compiles, untimed
        with cProfile.Profile() as profile:
            distoi.reconstruct(data, "nm", tolerance=0, max_iterations=ITERATIONS, extraction="sum")
    stats = pstats.Stats(profile).get_stats_profile()
    whole = stats.total_tt / ITERATIONS
    parts = {name: stats.func_profiles[function].cumtime / ITERATIONS for name, function in PARTS.items()}
    print(f"an iteration: {1e3 * whole:.1f} ms")
    for name, seconds in (parts | {"the rest": whole - sum(parts.values())}).items():
        print(f"  {name}: {seconds / whole:.0%}")
    work, one_pass = operations(data, layout.tensor_bytes / 4 / SIDE**3), sum(list(parts.values())[:3])
    print(f"the pass over the tensor: {1e3 * one_pass:.1f} ms")
    print(f"  {one_pass * peak / work:.1f}× its {work / 1e6:.0f} Mflop at the {peak / 1e9:.0f} Gflop/s of BLAS")
    print(f"  {one_pass / streaming:.0f}× reading and writing the tensor once, in {1e3 * streaming:.2f} ms")
