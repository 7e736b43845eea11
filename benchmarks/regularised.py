"""How the cost of one `map` iteration grows with the image and with the data, on one thread.

usage: python benchmarks/regularised.py
"""

import numpy as np
from threadpoolctl import threadpool_limits
from timing import fastest, timed

import distoi
from distoi.inference.settings import SkySettings
from distoi.model.grid import Grid
from distoi.model.transform import GriddedTransform, NufftTransform, continuous_transform
from distoi.regularisation.pixel_fit import Effort, fit
from distoi.regularisation.starts import blob
from distoi.simulator.observing import observe, simple_array


def iteration_seconds(data):
    start, effort = blob(data.shape, np.full(2, 0.2), np.zeros(2)), Effort(0, 30, lambda *_: None)
    return fastest(lambda: fit(data, "root_tv", 3, start, effort)) / 30


def with_pixels():
    for side in (32, 64, 128, 256):
        truth = distoi.load_image("eta_carinae", side)
        data = distoi.simulate(truth, 0.5)
        each = iteration_seconds(data)
        per_unit = 1e9 * each / (side**2 * np.log2(side**2))
        result, seconds = timed(distoi.reconstruct, data, "map")
        print(
            f"{side}×{side}: {1e3 * each:.2f} ms an iteration, {per_unit:.1f} ns per N log N; "
            f"a solve {seconds:.1f} s, {distoi.snr(result.image, truth):.1f} dB"
        )


def with_points():
    """At 128×128."""
    for snapshots in (17, 172, 1715):
        observations = observe(distoi.load_image("m51", 128), 0.1, simple_array("m51", snapshots))
        data = SkySettings().likelihood(observations, Grid((128, 128), 0.1))
        each = iteration_seconds(data)
        print(f"{data.count:,.0f} points: {1e3 * each:.2f} ms an iteration, {1e9 * each / data.count:.0f} ns a point")


def choice_of_transform():
    rng = np.random.default_rng(0)
    for side, count, reach in np.array(np.meshgrid([64, 128, 256], [300, 3000, 30_000], [12, 33])).reshape(3, -1).T:
        shape, frequencies, times = (int(side),) * 2, rng.uniform(-reach, reach, (count, 2)) / 100, {}
        for transform in (kind(shape, frequencies) for kind in (GriddedTransform, NufftTransform)):
            times[type(transform)] = fastest(lambda t=transform, s=shape: t.adjoint(t.forward(np.ones(s))), 5)
        chosen = times[type(continuous_transform(shape, frequencies))] / min(times.values())
        shown = ", ".join(f"{kind.__name__} {1e3 * seconds:.2f} ms" for kind, seconds in times.items())
        print(f"{side}×{side}, {count} frequencies to {reach / 100}: {shown}; the choice takes {chosen:.2f}× the best")


if __name__ == "__main__":
    with threadpool_limits(1):
        with_pixels()
        with_points()
        choice_of_transform()
