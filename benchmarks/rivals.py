"""Which kind of sky is chosen for each true kind, and how often a wrong one is called good.

    python benchmarks/rivals.py FOLDER [SKIES [FIRST_SEED]]

One sweep of random skies, behind random arrays of three to seven apertures, as a snapshot or over a night. Half have
errors of calibration that their files do not state: for each row, exposure and track, and smooth in wavelength. The
data are direct sums over points, which share no code with distoi's components. Tuning used seeds below 168
and from 10,000 on.
"""

import itertools
import json
import sys
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from components import MAS, Sky, cheap_sweep, visibilities
from models import points_of

import distoi
from distoi.oifits.observations import POINT, baselines
from distoi.oifits.write import to_hdus
from distoi.simulator.observing import simple_array

KINDS = ("star", "binary", "triple", "ellipse", "ring", "image")
SIMPLE = KINDS[:-1]
#: The longest baseline in metres, and the middle of the band.
LONGEST, WAVELENGTH = 200, 1.65e-6
FRINGE = WAVELENGTH / LONGEST / MAS


def setting(seed: int) -> tuple[str, int, bool, bool]:
    """The kind, the apertures, whether it is a snapshot, and whether it is miscalibrated."""
    rng = np.random.default_rng([6, seed])
    return KINDS[seed % 6], int(rng.integers(3, 8)), bool(seed // 6 % 2), bool(seed // 12 % 2)


def coverage(seed: int) -> distoi.Observations:
    """The array turns as the night goes on. A snapshot has more channels."""
    (_, apertures, is_snapshot, _), rng = setting(seed), np.random.default_rng([7, seed])
    return night(random_stations(apertures, rng), *(([0, 0.3], 16) if is_snapshot else (np.linspace(-3, 3, 5), 6)))


def random_stations(apertures: int, rng: np.random.Generator) -> np.ndarray:
    angles = 2 * np.pi * (np.arange(apertures) + rng.uniform(-0.3, 0.3, apertures) + rng.random()) / apertures
    stations = rng.permutation(np.geomspace(0.25, 1, apertures)) * np.exp(1j * angles)
    return stations * (LONGEST / np.abs(stations[:, None] - stations).max())


def night(stations: np.ndarray, hours, channels: int, transit: float = 60000.3) -> distoi.Observations:
    apertures = len(stations)
    waves, tables = WAVELENGTH * (1 + 0.18 * (np.arange(channels) + 0.5 - channels / 2) / channels), []
    for size in (2, 3):
        cells = list(itertools.product(hours, itertools.combinations(range(apertures), size), waves))
        tables.append(points := np.zeros(len(cells), POINT))
        for point, (hour, ends, wave) in zip(points, cells, strict=True):
            ends = (*ends, ends[-1])[:3]
            legs = np.diff(stations[list(ends)]) * np.exp(1j * np.radians(15 * hour))
            point["legs"], point["stations"] = np.column_stack([legs.real, legs.imag]), ends
            point["mjd"], point["wavelength"], point["bandwidth"] = transit + hour / 24, wave, 0.18 / channels
        points["amplitude"] = points["amplitude_error"] = np.nan
    names = tuple(f"T{number}" for number in range(apertures))
    return replace(simple_array("sky", 1), vis2=tables[0], t3=tables[1], stations=names)


def random_truth(seed: int) -> list[tuple[str, dict[str, float]]]:
    kind, rng = setting(seed)[0], np.random.default_rng([8, seed])

    def between(low: float, high: float) -> float:
        return float(low * (high / low) ** rng.random())

    tilt = {"axis_ratio": rng.uniform(1.2, 1.6 if kind == "ellipse" else 2), "major_axis_angle": rng.uniform(0, 180)}
    size = {"star": between(0.1, 2), "ellipse": between(0.8, 2)}.get(kind, between(0.1, 0.7))
    star = {"diameter": FRINGE * size, "limb_darkening": float(np.clip(rng.normal(0.3, 0.15), 0, 1))}
    star |= tilt if kind == "ellipse" else {"axis_ratio": 1, "major_axis_angle": 0}
    others, turn = [], rng.uniform(0, 2 * np.pi)
    for number in range({"binary": 1, "triple": 2}.get(kind, 0)):
        place = FRINGE * between(1.5, 12) * np.exp(1j * (turn + number * rng.uniform(1.5, 4.8)))
        flux = between(0.02, 0.42 if kind == "binary" else 0.25)
        others.append(("companion", {"flux": flux, "east": place.real, "north": place.imag}))
    if kind == "ring":
        ring = {"flux": rng.uniform(0.25, 0.6), "index": rng.uniform(0, 5), "diameter": FRINGE * rng.uniform(1.5, 5)}
        ring |= {"width": FRINGE * rng.uniform(0.3, 0.7), "asymmetry": rng.uniform(0, 0.8)}
        others.append(("ring", ring | tilt | {"asymmetry_angle": rng.uniform(0, 360)}))
    return [("star", star | {"flux": 1 - sum(one["flux"] for _, one in others)}), *others]


def random_image(seed: int) -> np.ndarray:
    """A face with strong spots, or a clumpy cloud."""
    rng, (east, north) = np.random.default_rng([9, seed]), np.meshgrid(*[np.linspace(-1, 1, 36)] * 2)
    is_face, squares = rng.random() < 0.5, east**2 + north**2
    light = (squares < 1) * (0.7 + 0.3 * np.sqrt(np.abs(1 - squares))) if is_face else 0.2 * np.exp(-4 * squares)
    for _ in range(rng.integers(4, 8)):
        x, y = rng.uniform(-0.6, 0.6, 2)
        spot = np.exp(-((east - x) ** 2 + (north - y) ** 2) / rng.uniform(0.03, 0.12))
        light = light * (1 + rng.choice([-0.6, 1]) * spot) if is_face else light + rng.uniform(0.3, 1) * spot
    radius = FRINGE * (rng.uniform(1, 1.8) if is_face else rng.uniform(1.5, 2.5))
    return np.column_stack([one.ravel() for one in (light / light.sum(), radius * east, radius * north, 0 * east)])


def write(seed: int, path: Path) -> None:
    (kind, *_, is_miscalibrated), data, rng = setting(seed), coverage(seed), np.random.default_rng([10, seed])
    points = random_image(seed) if kind == "image" else np.vstack([points_of(*one) for one in random_truth(seed)])
    measure(data, lambda mjd: points, is_miscalibrated, rng)
    to_hdus(data).writeto(path, overwrite=True)


def measure(data: distoi.Observations, points_at, miscalibration: float, rng: np.random.Generator) -> None:
    """Fills in one night's values and errors. `points_at` gives the sky at an MJD, as in `Sky.points`."""

    def seen(legs: np.ndarray, table: np.ndarray) -> np.ndarray:
        found = np.empty(len(table), complex)
        for mjd in np.unique(table["mjd"]):
            own, points = table["mjd"] == mjd, points_at(mjd)
            found[own] = visibilities(
                Sky(0, "", False, points[points[:, 0] > 1e-8], {}), legs[own], table[own], WAVELENGTH
            )
        return found

    vis2, t3 = data.vis2, data.t3
    squares = np.abs(seen(vis2["legs"][:, 0], vis2)) ** 2
    sides = np.array([seen(side, t3) for side in baselines(t3).transpose(1, 0, 2)])
    vis2["error"], t3["error"] = 5e-4 + 0.015 * squares, np.minimum(0.5 + np.linalg.norm(0.1 / sides, axis=0), 90)

    def calibration(points: np.ndarray, *deviations: float) -> np.ndarray:
        """Of a row, an exposure and a track, and the amplitude of a wave of random period along a row."""

        def drawn(*columns: np.ndarray) -> np.ndarray:
            blocks = np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()
            return rng.normal(size=blocks.max() + 1)[blocks]

        row, place = (points["mjd"], points["stations"]), (points["wavelength"] / WAVELENGTH - 1) / 0.18
        wave = drawn(*row) * np.sin(4 * drawn(*row) * place + 2 * drawn(*row))
        return miscalibration * np.dot(deviations, [drawn(*row), drawn(row[0]), drawn(row[1]), wave])

    vis2["value"] = squares * (1 + calibration(vis2, 0.025, 0.025, 0.02, 0.015))
    t3["value"] = np.degrees(np.angle(sides.prod(axis=0))) + calibration(t3, 0.6, 0, 0.5, 0.6)
    for table in (vis2, t3):
        table["value"] += table["error"] * rng.normal(size=len(table))


def chosen_kind(parts: list[dict]) -> str:
    """A background, or a total flux, is no other kind of sky."""
    kinds = Counter(part["kind"] for part in parts if part["kind"] != "background")
    if sum(part["flux"] or 0 for part in parts) < 0.999:
        return "image"
    if kinds.keys() <= {"star", "companion"} and kinds["companion"] < 3:
        return "ellipse" if parts[0]["axis_ratio"] and len(kinds) == 1 else KINDS[kinds["companion"]]
    return "ring" if kinds == Counter(["star", "ring"]) else "other"


def is_right(seed: int, parts: list[dict]) -> bool:
    """The kind, each place to half a fringe, and each size to that or to a fifth."""

    def is_found(kind: str, true: dict[str, float], part: dict) -> bool:
        place, size = (
            np.hypot(*(part[axis] - true.get(axis, 0) for axis in ("east", "north"))),
            true.get("diameter", 0),
        )
        return (
            part["kind"] == kind
            and place < FRINGE / 2
            and abs((part["diameter"] or 0) - size) < max(FRINGE / 2, size / 5)
        )

    truths = [] if (kind := setting(seed)[0]) == "image" else random_truth(seed)
    sources = [part for part in parts if part["kind"] != "background"]
    return chosen_kind(parts) == kind and all(any(is_found(*true, part) for part in sources) for true in truths)


def swept(seeds: range, folder: Path) -> list[tuple[list[dict], str]]:
    """It resumes the folder's store."""
    folder.mkdir(parents=True, exist_ok=True)
    for seed in seeds:
        if not (path := folder / f"{seed}.oifits").exists():
            write(seed, path)
    results = cheap_sweep(list(seeds), folder, overwrite=False)
    pairs = zip(results["components"].values, results["verdict"].values, strict=True)
    return [(json.loads(parts or "[]"), verdict or "failed") for parts, verdict in pairs]


def report(seeds: range, found: list[tuple[list[dict], str]]) -> None:
    rows = [
        (seed, chosen_kind(parts), is_right(seed, parts), verdict)
        for seed, (parts, verdict) in zip(seeds, found, strict=True)
    ]
    table, columns = Counter((setting(seed)[0], chosen) for seed, chosen, *_ in rows), (*KINDS, "other")
    print(f"{'true / chosen':14}", *(f"{name:>8}" for name in columns), " right and good  wrong and good")
    for kind in KINDS:
        good = Counter(right for seed, _, right, verdict in rows if setting(seed)[0] == kind and verdict == "good")
        print(f"{kind:14}", *(f"{table[kind, name]:8}" for name in columns), f"{good[True]:15} {good[False]:15}")
    for seed, chosen, right, verdict in rows:
        if verdict == "failed" or (verdict == "good" and not right):
            print(seed, *setting(seed), "was taken for:", chosen, verdict)
    for name, apertures in (("all", range(8)), *((f"{count} apertures", [count]) for count in range(3, 8))):
        own = [
            (setting(seed)[0], right, verdict == "good")
            for seed, _, right, verdict in rows
            if setting(seed)[1] in apertures
        ]
        misled, served = (
            [good and not right for _, right, good in own],
            [right and good for kind, right, good in own if kind in SIMPLE],
        )
        print(
            f"{name}: {np.mean(misled):.1%} of {len(own)} wrong and called good;",
            f"{np.mean(served):.1%} of the simple ones right and good",
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", distoi.InputWarning)  # about V² above 1, which a gain gives a point
    count, first = (int(sys.argv[at]) if len(sys.argv) > at else usual for at, usual in ((2, 500), (3, 1000)))
    report(seeds := range(first, first + count), swept(seeds, Path(sys.argv[1])))
