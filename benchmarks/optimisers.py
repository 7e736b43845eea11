"""Our two optimisers against SciPy's, on one thread: the L-BFGS of pixels, and the search for a noise level.

usage: python benchmarks/optimisers.py
"""

from unittest import mock

import numpy as np
import scipy.optimize
from threadpoolctl import threadpool_limits
from timing import fastest

import distoi
from distoi.inference.noise import batch
from distoi.inference.noise.layout import Layout
from distoi.inference.noise.noise_fit import NoiseFit
from distoi.inference.settings import SkySettings
from distoi.model import Grid
from distoi.regularisation import lbfgs, pixel_fit
from distoi.regularisation.starts import blob
from distoi.simulator.observing import observe, simple_array

STEPS = 300


def scipys_lbfgs(function, point, tolerance, steps, progress):
    options = {"maxiter": steps, "maxcor": lbfgs.MEMORY, "ftol": 0, "gtol": 0}
    found = scipy.optimize.minimize(function, point, method="L-BFGS-B", jac=True, options=options)
    return lbfgs.Minimum(found.x, found.fun, found.nit, False)


def scipys_level(method):
    def least_costly(cost, level, free):
        def at(logs):
            return level._replace(
                **{level._fields[one]: value for one, value in zip(free, np.exp(logs).tolist(), strict=True)}
            )

        if not free:
            return level
        least = np.log(batch._LEAST)[free]
        start, bounds = np.log(np.array(level)[free]).clip(least), [(one, 10) for one in least]
        tolerances = {"xatol": 0.04, "fatol": 0.01} if method == "Nelder-Mead" else {"ftol": 1e-5}
        return at(
            scipy.optimize.minimize(
                lambda logs: cost(at(logs)), start, method=method, bounds=bounds, options=tolerances
            ).x
        )

    return least_costly


def against(name, module, attribute, theirs, run):
    ours, our_seconds = run(), fastest(run)
    with mock.patch.object(module, attribute, theirs):
        print(
            f"{name}: SciPy takes {fastest(run) / our_seconds:.2f}× as long, and reaches {run():.1f} for our {ours:.1f}"
        )


def main():
    for side in (32, 64, 128):
        observations = observe(distoi.load_image("eta_carinae", side), 8 / side, simple_array("star"))
        data, start = (
            SkySettings().likelihood(observations, Grid((side, side), 8 / side)),
            blob((side, side), np.full(2, 0.2), np.zeros(2)),
        )

        def fitted(data=data, start=start):
            return pixel_fit.fit(data, "root_tv", 3, start, pixel_fit.Effort(0, STEPS, lambda *_: None)).value

        against(f"{STEPS} steps at {side}×{side}", pixel_fit, "minimise", scipys_lbfgs, fitted)
    layout, rng = Layout(data), np.random.default_rng(0)
    shared = 0.03 * rng.normal(size=layout.row_count)[layout.rows] * np.where(data.has_phase, 1, data.terms.values)
    differences = 1.5 * data.noise.errors * rng.normal(size=len(shared)) + shared
    for method in ("Nelder-Mead", "L-BFGS-B"):
        against(
            f"The noise, by {method}",
            batch,
            "least_costly",
            scipys_level(method),
            lambda: NoiseFit(data, layout, differences).cost,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
