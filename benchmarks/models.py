"""How often `--model` finds its own way to the truth, and how often its errors cover that.

    python benchmarks/models.py [SKIES [FIRST_SEED]]

The data are direct sums over points, which share no code with distoi's components. Half of them have errors of
calibration that their files do not state.
"""

import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from components import Sky, coverage, write

import distoi

MODELS = ("star", "star+gaussian", "star+ring", "star+ring+background", "star+gaussian+background", "star+companion")
PERIODS = {"major_axis_angle": 180, "asymmetry_angle": 360}
#: A fit is lost if a number is this many errors off.
LOST = 5
FWHM = np.sqrt(8 * np.log(2))


def inclined(along: np.ndarray, across: np.ndarray, truth: dict[str, float]) -> np.ndarray:
    """[point, (East, North)]"""
    angle, across = np.radians(truth["major_axis_angle"]), across / truth["axis_ratio"]
    return np.column_stack(
        [along * np.sin(angle) + across * np.cos(angle), along * np.cos(angle) - across * np.sin(angle)]
    )


def blur(fwhm: float, count: int) -> np.ndarray:
    """Rows of weights and of two offsets, by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    places = fwhm / FWHM * np.array(np.meshgrid(nodes, nodes)).reshape(2, -1)
    kept = (weights := np.outer(weights, weights).ravel()) > 1e-7
    return np.vstack([weights, places])[:, kept]


def points_of(kind: str, truth: dict[str, float]) -> np.ndarray:
    """Rows of (flux, East, North, spectral index)."""
    if kind == "gaussian":
        light, along, across = blur(truth["diameter"], 60)
    elif kind == "ring":
        azimuths, side = (
            np.arange(48)[:, None] * 2 * np.pi / 48,
            np.radians(truth["asymmetry_angle"] - truth["major_axis_angle"]),
        )
        bright = np.arctan2(truth["axis_ratio"] * np.sin(side), np.cos(side))
        light, along, across = blur(truth["width"], 9)
        light = light * (1 + truth["asymmetry"] * np.cos(azimuths - bright))
        along, across = (
            along + truth["diameter"] / 2 * np.cos(azimuths),
            across + truth["diameter"] / 2 * np.sin(azimuths),
        )
    elif "diameter" in truth:
        (nodes, weights), azimuths = np.polynomial.legendre.leggauss(16), np.arange(32)[:, None] * 2 * np.pi / 32
        mu, radius = (nodes + 1) / 2, truth["diameter"] / 2
        light = weights * mu * (1 - truth["limb_darkening"] * (1 - mu)) + 0 * azimuths
        along, across = (radius * np.sqrt(1 - mu**2) * turn(azimuths) for turn in (np.cos, np.sin))
    else:  # a background is a point so far out that its channel smears it away
        east, north = (1e7, 3e6) if kind == "background" else (truth.get("east", 0), truth.get("north", 0))
        return np.array([[truth["flux"], east, north, truth.get("index", 0)]])
    places = inclined(along.ravel(), across.ravel(), truth)
    return np.column_stack(
        [truth["flux"] * light.ravel() / light.sum(), places, np.full(light.size, truth.get("index", 0))]
    )


def random_truth(seed: int) -> dict[str, dict[str, float]]:
    rng, fringe = np.random.default_rng([5, seed]), coverage(seed).scales[0]
    kinds = MODELS[seed // 2 % len(MODELS)].split("+")
    tilt = {"axis_ratio": rng.uniform(1.15, 2.2 if len(kinds) > 1 else 1.6), "major_axis_angle": rng.uniform(0, 180)}
    if kinds == ["star"]:
        face = {
            "diameter": fringe * rng.uniform(0.6, 2.5),
            "limb_darkening": float(np.clip(rng.normal(0.3, 0.15), 0, 1)),
        }
        return {"star": {"flux": 1.0} | face | tilt}
    truth = {"star": {"flux": 1.0}, kinds[1]: {"flux": rng.uniform(0.25, 0.6), "index": rng.uniform(0, 5)}}
    if kinds[1] == "companion":
        place = fringe * np.exp(rng.uniform(0, np.log(15)) + 1j * rng.uniform(0, 2 * np.pi))
        truth["companion"] |= {
            "flux": np.exp(rng.uniform(np.log(0.03), np.log(0.42))),
            "east": place.real,
            "north": place.imag,
        }
    else:
        truth[kinds[1]] |= tilt | {
            "diameter": fringe * (rng.uniform(1.5, 6) if "ring" in kinds else rng.uniform(0.7, 2.2))
        }
    if "ring" in kinds:
        truth["ring"] |= {"width": fringe * rng.uniform(0.3, 0.8), "asymmetry": rng.uniform(0.1, 0.8)}
        truth["ring"]["asymmetry_angle"] = rng.uniform(0, 360)
    if "background" in kinds:
        truth["background"] = {"flux": rng.uniform(0.05, 0.2), "index": rng.uniform(0, 4)}
    truth["star"]["flux"] = 2 - sum(one["flux"] for one in truth.values())
    return truth


def fitted(seed: int) -> tuple[dict[str, float], str, float]:
    """How many errors each number is off, the verdict, and the fit's CPU seconds."""
    warnings.simplefilter("ignore", distoi.InputWarning)  # about V² above 1, which a gain gives a point
    truth = random_truth(seed)
    sky = Sky(seed, "", bool(seed % 2), np.vstack([points_of(*entry) for entry in truth.items()]), {})
    with tempfile.TemporaryDirectory() as folder:
        write(sky, path := Path(folder, "sky.oifits"))
        started = time.process_time()
        found = distoi.image(path, model="+".join(truth), samples=0, workers=1, quiet=True).summary()
    misses = {}
    for part in found["components"]:
        for name, value in truth[part["kind"]].items():
            off, period = np.inf if part.get(name) is None else part[name] - value, PERIODS.get(name)
            off = (off + period / 2) % period - period / 2 if period and np.isfinite(off) else off
            if (name, value) != ("flux", 1):
                misses[f"{part['kind']} {name}"] = off / (part.get(f"{name}_error") or 1e-9)
    return misses, found["verdict"], time.process_time() - started


def main(count: int = 200, first: int = 0) -> None:
    seeds = range(first, first + count)
    with ProcessPoolExecutor() as pool:
        misses, verdicts, seconds = zip(*pool.map(fitted, seeds), strict=True)
    for seed, own, verdict in zip(seeds, misses, verdicts, strict=True):
        if lost := {name: round(off, 1) for name, off in own.items() if abs(off) > LOST}:
            print(f"seed {seed}, {'+'.join(random_truth(seed))}, {verdict}:", lost)
    print(f"{verdicts.count('good')} of {count} good. A fit takes {np.median(seconds):.1f} s in the median.")
    print(f"{'':28}numbers  within 1 sd: all  clean  miscalibrated")
    for name in [*sorted({name for own in misses for name in own}), "all"]:
        rows = [
            (seed % 2, off)
            for seed, own in zip(seeds, misses, strict=True)
            for key, off in own.items()
            if name in (key, "all")
        ]
        is_off, sizes = np.array(rows).T
        shares = (np.mean(np.abs(sizes[chosen]) <= 1) for chosen in (is_off >= 0, is_off == 0, is_off == 1))
        print(f"{name:28}{len(rows):7}", "{:17.0%}{:7.0%}{:15.0%}".format(*shares))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
