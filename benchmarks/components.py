"""How often a companion is invented or missed, and how often the quoted errors cover the truth.

    python benchmarks/components.py FOLDER [SKIES]

Two sweeps image random skies: first without a companion, then with one at twice the limit that the first run stated.
The data come from a direct sum over points, which shares no code with distoi's model.
"""

import json
import sys
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import distoi
from distoi.oifits.observations import baselines
from distoi.oifits.write import to_hdus
from distoi.simulator.observing import simple_array

KINDS = ("point", "plain star", "spotted star", "ring", "ring", "envelope")
MAS = np.pi / 180 / 3600e3


@dataclass(frozen=True)
class Sky:
    seed: int
    kind: str
    is_miscalibrated: bool
    #: Rows of (flux, East, North, spectral index).
    points: np.ndarray
    #: The star's true values, by name.
    star: dict[str, float]
    companion: dict[str, float] | None = None


def coverage(seed: int) -> distoi.Observations:
    """Six telescopes or four, on three to eight occasions."""
    rng = np.random.default_rng([1, seed])
    has_six = rng.random() < 0.5
    data = simple_array("sky", int(rng.integers(3, 6) if has_six else rng.integers(6, 13)))
    absent = [] if has_six else [2, 4]
    return data.without("absent", *(np.isin(one["stations"], absent).any(axis=1) for one in (data.vis2, data.t3)))


def random_sky(seed: int) -> Sky:
    rng, fringe = np.random.default_rng([2, seed]), coverage(seed).scales[0]
    kind, star = KINDS[seed // 2 % len(KINDS)], {}
    east, north = np.meshgrid(*[np.linspace(-1, 1, 60)] * 2)
    if kind == "point":
        points = np.array([[1.0, 0, 0, 0]])
    elif kind.endswith("star"):
        radius = fringe * (rng.uniform(0.2, 1.2) if kind == "plain star" else rng.uniform(0.9, 2))
        mu = np.sqrt(np.maximum(1 - east**2 - north**2, 0))
        light = (mu > 0) * (1 - np.clip(rng.normal(0.3, 0.15), 0, 1) * (1 - mu))
        for _ in range(rng.integers(2, 7) if kind == "spotted star" else 0):
            x, y = rng.uniform(-0.6, 0.6, 2)
            light *= 1 + rng.uniform(-0.5, 0.8) * np.exp(
                -((east - x) ** 2 + (north - y) ** 2) / rng.uniform(0.03, 0.15)
            )
        points = np.column_stack(
            [one.ravel() for one in (light / light.sum(), radius * east, radius * north, 0 * east)]
        )
        star = {"diameter": 2 * radius}
    else:
        radius, turn, tilt = fringe * rng.uniform(2, 5), rng.uniform(0, np.pi), rng.uniform(0.5, 1)
        along, across = east * np.cos(turn) + north * np.sin(turn), (north * np.cos(turn) - east * np.sin(turn)) / tilt
        distance = np.hypot(along, across)
        light = np.exp(
            -0.5 * ((distance - 0.55) / rng.uniform(0.05, 0.14)) ** 2 if kind == "ring" else -7 * distance**2
        )
        light *= 1 + rng.uniform(0, 0.6) * np.cos(np.arctan2(across, along) - rng.uniform(0, 6.3))
        star = {"flux": rng.uniform(0.25, 0.7), "index": rng.uniform(-5, 0)}
        light *= (1 - star["flux"]) / light.sum()
        points = np.column_stack([one.ravel() for one in (light, radius * east, radius * north, 0 * east)])
        points = np.vstack([points, [star["flux"], 0, 0, star["index"]]])
    return Sky(seed, kind, bool(seed % 2), points[points[:, 0] > 1e-7], star)


def with_companion(sky: Sky, limits: list[dict[str, float]]) -> Sky:
    rng = np.random.default_rng([3, sky.seed])
    separations, fluxes = np.log([(one["separation"], one["flux"]) for one in limits]).T
    at, angle = rng.uniform(separations[0], separations[-1]), rng.uniform(0, 2 * np.pi)
    flux = min(2 * np.exp(np.interp(at, separations, fluxes)), 0.45)
    east, north = np.exp(at) * np.sin(angle), np.exp(at) * np.cos(angle)
    origin = np.zeros(2) if sky.kind != "spotted star" else sky.points[:, 0] @ sky.points[:, 1:3]
    points = np.vstack([sky.points * (1 - flux, 1, 1, 1), [flux, east, north, 0]])
    star = sky.star | ({"flux": sky.star["flux"] * (1 - flux)} if "flux" in sky.star else {})
    return replace(
        sky, points=points, star=star, companion={"flux": flux, "east": east - origin[0], "north": north - origin[1]}
    )


def visibilities(sky: Sky, legs: np.ndarray, points: np.ndarray, middle: float) -> np.ndarray:
    """Each is the mean over its channel, in which a point's fringe is drawn out to a sinc."""
    keys, index = np.unique(
        np.column_stack([legs, points["wavelength"], points["bandwidth"]]), axis=0, return_inverse=True
    )
    wavelengths, bandwidths = keys[:, 2:3], keys[:, 3:]
    shares = sky.points[:, 0] * (wavelengths / middle) ** sky.points[:, 3]
    cycles = (keys[:, :2] * MAS / wavelengths) @ sky.points[:, 1:3].T
    sums = np.sum(shares * np.exp(-2j * np.pi * cycles) * np.sinc(cycles * bandwidths), axis=1)
    return (sums / shares.sum(axis=1))[index.ravel()]


def write(sky: Sky, path: Path) -> None:
    data, rng = coverage(sky.seed), np.random.default_rng([4, sky.seed, bool(sky.companion)])
    vis2, t3, middle = data.vis2, data.t3, data.middle_wavelength
    squares = np.abs(visibilities(sky, vis2["legs"][:, 0], vis2, middle)) ** 2
    triples = np.prod([visibilities(sky, side, t3, middle) for side in baselines(t3).transpose(1, 0, 2)], axis=0)
    vis2["error"], t3["error"] = 5e-4 + 0.02 * squares, 0.7 + 0.1 / np.abs(triples) ** (1 / 3)

    def shared(points: np.ndarray, deviation: float, by_stations: bool = True) -> np.ndarray:
        keys = np.column_stack([points["mjd"], points["stations"] * by_stations])
        blocks = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        return sky.is_miscalibrated * rng.normal(0, deviation, blocks.max() + 1)[blocks]

    gains = 1 + shared(vis2, 0.04) + shared(vis2, 0.03, by_stations=False)
    vis2["value"] = squares * gains + vis2["error"] * rng.normal(size=len(vis2))
    t3["value"] = np.degrees(np.angle(triples)) + shared(t3, 1.0) + t3["error"] * rng.normal(size=len(t3))
    to_hdus(data).writeto(path, overwrite=True)


def cheap_sweep(seeds: list[int], folder: Path, overwrite: bool):
    """Of each seed's file. The components come before the method and do not depend on it, so the cheapest will do."""
    names = json.dumps([f"{seed}.oifits" for seed in seeds])
    (folder / "sweep.toml").write_text(
        f'[sweep]\ndata = {names}\nmethod = "map"\nfolds = 0\nrestarts = 1\nautomatic = true\nsamples = 0\n'
    )
    return distoi.submit(
        folder / "sweep.toml", output=folder / "results.zarr", overwrite=overwrite, quiet=True
    ).squeeze()


def swept(skies: list[Sky], folder: Path) -> list[dict[str, list[dict]]]:
    folder.mkdir(parents=True, exist_ok=True)
    for sky in skies:
        if not (path := folder / f"{sky.seed}.oifits").exists():
            write(sky, path)
    results = cheap_sweep([sky.seed for sky in skies], folder, overwrite=True)
    lists = zip(results["components"].values, results["limits"].values, strict=True)
    return [{"components": json.loads(parts), "limits": json.loads(limits)} for parts, limits in lists]


def of_kind(found: dict[str, list[dict]], kind: str) -> list[dict]:
    return [part for part in found["components"] if part["kind"] == kind]


def star_in(found: dict[str, list[dict]]) -> dict:
    """With its index against the light round it, whichever of the two is the reference."""
    star = next(iter(of_kind(found, "star")), {})
    for other in (one for one in of_kind(found, "ring") + of_kind(found, "gaussian") if one["index"]):
        star = star | {"index": -other["index"], "index_error": other["index_error"]}
    return star


def matching(sky: Sky, found: dict[str, list[dict]]) -> dict | None:
    near = coverage(sky.seed).scales[0] / 2
    offsets = (
        (one, np.hypot(*(one[axis] - sky.companion[axis] for axis in ("east", "north"))))
        for one in of_kind(found, "companion")
    )
    return next((one for one, offset in offsets if offset < near), None)


def main(folder: Path, count: int) -> None:
    warnings.simplefilter("ignore", distoi.InputWarning)  # about V² above 1, which a gain gives a point
    skies = [random_sky(seed) for seed in range(count)]
    alone = swept(skies, folder / "alone")
    false = [f"{sky.seed} ({sky.kind})" for sky, found in zip(skies, alone, strict=True) if of_kind(found, "companion")]
    print(f"{len(false)} of {count} skies without a companion got one", *false)

    pairs = [with_companion(sky, found["limits"]) for sky, found in zip(skies, alone, strict=True) if found["limits"]]
    for old in (folder / "pairs").glob("*.oifits"):
        old.unlink()
    injected = swept(pairs, folder / "pairs")
    matches = [matching(sky, found) for sky, found in zip(pairs, injected, strict=True)]
    missed = [f"{sky.seed} ({sky.kind})" for sky, match in zip(pairs, matches, strict=True) if not match]
    print(f"{len(pairs) - len(missed)} of {len(pairs)} companions at twice the limit were found. Missed:", *missed)

    misses: dict[str, list[tuple[bool, float]]] = {}
    cases = [(f"{sky.kind}'s", sky, sky.star, star_in(found)) for sky, found in zip(skies, alone, strict=True)]
    cases += [("companion's", sky, sky.companion, match) for sky, match in zip(pairs, matches, strict=True) if match]
    for owner, sky, truth, part in cases:
        for name, value in truth.items():
            error = part.get(f"{name}_error")
            misses.setdefault(f"{owner} {name}", []).append(
                (sky.is_miscalibrated, (part[name] - value) / error if error else np.nan)
            )
    misses["all"] = [entry for entries in misses.values() for entry in entries]
    print(f"{'':26}quoted  within 1 sd: all  clean  miscalibrated  median miss")
    for name, entries in sorted(misses.items()):
        is_off, sizes = np.array(entries).T
        quoted = np.isfinite(sizes)
        shares = (np.mean(np.abs(sizes[quoted & chosen]) <= 1) for chosen in (True, is_off == 0, is_off == 1))
        print(
            f"{name:24}{quoted.sum():4}/{len(sizes):<4}",
            "{:15.0%}{:7.0%}{:15.0%}".format(*shares),
            f"{np.median(sizes[quoted]):+9.1f} sd",
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 300)
