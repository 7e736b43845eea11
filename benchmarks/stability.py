"""Whether real data keep their verdict and their kinds of component when nothing that matters has changed.

    python benchmarks/stability.py ../shared/data/stars ../shared/data/oifits [--method METHOD]

Each file's largest target is imaged as it is, with the array turned by 37°, without 3 % of its rows, and with another
seed. The components do not depend on the method, and `map` is the cheapest.
"""

import argparse
import functools
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

import distoi
from distoi.oifits.exposures import rows_of

TURN, LOST = np.radians(37), 0.03


def turned(data: distoi.Observations) -> distoi.Observations:
    vis2, t3 = data.vis2.copy(), data.t3.copy()
    for points in (vis2, t3):
        points["legs"] = points["legs"] @ [[np.cos(TURN), np.sin(TURN)], [-np.sin(TURN), np.cos(TURN)]]
    return replace(data, vis2=vis2, t3=t3)


def thinned(data: distoi.Observations) -> distoi.Observations:
    rng = np.random.default_rng(0)
    return data.without("lost", *((rng.random(len(points)) < LOST)[rows_of(points)] for points in (data.vis2, data.t3)))


def outcomes(method: str, path: Path) -> str:
    warnings.simplefilter("ignore")
    try:
        data = distoi.read_oifits(path)
        data = distoi.read_oifits(path, target=data.targets[np.bincount(data.column("target")).argmax()].name)
        data.only_target()
    except distoi.InputError:
        return f"-        {path.name}: cannot be imaged"
    found, options = {}, {"folds": 0, "restarts": 1} if method == "map" else {}
    for name, one, seed in (
        ("as it is", data, 0),
        ("turned", turned(data), 0),
        ("thinned", thinned(data), 0),
        ("seed", data, 1),
    ):
        sky = distoi.image(
            one, method=method, automatic=True, seed=seed, samples=0, workers=1, quiet=True, **options
        ).summary()
        kinds = [part["kind"] for part in sky["components"] if part["flux"]] + ["image"] * (sky["image_flux"] > 0)
        found[name] = f"{'+'.join(kinds)}, {sky['verdict']}"
    changes = [f"{name}: {text}" for name, text in found.items() if text != found["as it is"]]
    return "; ".join([f"{'changes' if changes else 'holds':9}{path.name}: {found['as it is']}", *changes])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("places", nargs="+", type=Path)
    parser.add_argument("--method", default="auto")
    options = parser.parse_args()
    paths = [path for place in options.places for path in sorted(place.glob("*fits*")) or [place]]
    with ProcessPoolExecutor() as pool:
        for line in pool.map(functools.partial(outcomes, options.method), paths):
            print(line, flush=True)


if __name__ == "__main__":
    main()
