"""Skies that change, and skies that only seem to.

    python benchmarks/epochs.py steady FOLDER [SKIES [FIRST_SEED]]    how often a steady sky is said to change
    python benchmarks/epochs.py orbits FOLDER [SKIES [FIRST_SEED]]    periods and errors of random orbits
    python benchmarks/epochs.py spots FOLDER [SKIES [FIRST_SEED]]     joint epochs against single nights and one image
    python benchmarks/epochs.py cost FOLDER                           the time that 4 to 40 epochs take

The data are direct sums over points, and Kepler's equation is solved by bisection: neither shares code with distoi.
Tuning used seeds below 1,000.
"""

import json
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.ndimage
import scipy.optimize
from components import cheap_sweep
from models import points_of
from rivals import FRINGE, LONGEST, measure, night, random_image, random_stations, random_truth, setting

import distoi
from distoi.oifits.write import to_hdus

ELEMENTS = "period semi_major_axis eccentricity inclination node_angle periastron_argument periastron_time".split()  # noqa: SIM905
SIDEREAL_DAY, FIRST_NIGHT = 0.99727, 60000.3


def campaign(days, apertures, exposures, points_at, miscalibrations, rng) -> distoi.Observations:
    """Each night also has a gain, and an error in its calibrator's size, that grow with its miscalibration."""
    stations, nights = random_stations(apertures, rng), []
    for day, count, miscalibration in np.broadcast(days, exposures, miscalibrations):
        hours = rng.uniform(-3, 3 - (count - 1) / 1.4) + np.arange(count) / 1.4
        nights.append(data := night(stations, hours, 6, FIRST_NIGHT + SIDEREAL_DAY * day))
        measure(data, points_at, miscalibration, rng)
        lengths = np.hypot(*data.vis2["legs"][:, 0].T) / LONGEST
        data.vis2["value"] *= 1 + miscalibration * (rng.normal(0, 0.03) + rng.normal(0, 0.02) * lengths**2)
    vis2, t3 = (np.concatenate([getattr(one, kind) for one in nights]) for kind in ("vis2", "t3"))
    return replace(nights[0], vis2=vis2, t3=t3)


def written(seeds: range, folder: Path, observed) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for seed in seeds:
        if not (path := folder / f"{seed}.oifits").exists():
            to_hdus(observed(seed)).writeto(path)


def steady_sky(seed: int) -> distoi.Observations:
    """All are miscalibrated. In a third, one night is four times as badly so."""
    rng = np.random.default_rng([11, seed])
    is_image, days = setting(seed)[0] == "image", np.sort(rng.choice(60, rng.integers(2, 9), replace=False))
    points = random_image(seed) if is_image else np.vstack([points_of(*one) for one in random_truth(seed)])
    miscalibrations = 1 + 3 * (seed // 6 % 3 == 0) * (np.arange(len(days)) == rng.integers(len(days)))
    return campaign(days, rng.integers(3, 7), rng.integers(1, 5), lambda mjd: points, miscalibrations, rng)


def steady(seeds: range, folder: Path) -> None:
    written(seeds, folder, steady_sky)
    results, false = cheap_sweep(list(seeds), folder, overwrite=False), 0
    for seed, findings, error in zip(seeds, results["findings"].values, results["error"].values, strict=True):
        said = [one["text"] for one in json.loads(findings or "[]") if one["cause"] == "time"]
        false += bool(said)
        if said or error:
            print(seed, setting(seed)[0], *said, error)
    print(f"{false} of {len(seeds)} steady skies were said to change")


def random_orbit(seed: int) -> dict[str, float]:
    """A quarter are circles."""
    rng = np.random.default_rng([12, seed])
    period, axis = 2 * 150 ** rng.random(), FRINGE * 2 * 5 ** rng.random()
    eccentricity, inclination = rng.uniform(0, 0.8) * bool(seed // 2 % 4), np.degrees(np.arccos(rng.uniform(-1, 1)))
    values = period, axis, eccentricity, inclination, *rng.uniform(0, 360, 2), FIRST_NIGHT + period * rng.random()
    return dict(zip(ELEMENTS, values, strict=True))


def place_on(orbit: dict[str, float], mjd: float) -> tuple[float, float]:
    """East and North."""
    e, mean = orbit["eccentricity"], 2 * np.pi * ((mjd - orbit["periastron_time"]) / orbit["period"] % 1)
    anomaly = scipy.optimize.bisect(lambda guess: guess - e * np.sin(guess) - mean, -0.1, 6.4)
    true = 2 * np.arctan2(np.sqrt(1 + e) * np.sin(anomaly / 2), np.sqrt(1 - e) * np.cos(anomaly / 2))
    radius, from_node = (
        orbit["semi_major_axis"] * (1 - e * np.cos(anomaly)),
        true + np.radians(orbit["periastron_argument"]),
    )
    along, across = radius * np.cos(from_node), radius * np.sin(from_node) * np.cos(np.radians(orbit["inclination"]))
    node = np.radians(orbit["node_angle"])
    return along * np.sin(node) + across * np.cos(node), along * np.cos(node) - across * np.sin(node)


def binary(seed: int, count: int | None = None) -> distoi.Observations:
    """Half are miscalibrated. The nights span 1.5 to 30 periods, and 20 to 1,000 days."""
    rng, orbit = np.random.default_rng([13, seed]), random_orbit(seed)
    span, flux = np.clip(orbit["period"] * 1.5 * 20 ** rng.random(), 20, 1000), 0.03 * 14 ** rng.random()
    disc = {"diameter": FRINGE * rng.uniform(0.1, 0.5), "limb_darkening": 0.3, "axis_ratio": 1, "major_axis_angle": 0}
    star, (apertures, exposures, usual) = (
        points_of("star", disc | {"flux": 1 - flux}),
        rng.integers([4, 1, 8], [7, 5, 13]),
    )
    days = np.sort(rng.choice(max(int(span), 50 * bool(count)), count or usual, replace=False))
    return campaign(
        days, apertures, exposures, lambda mjd: np.vstack([star, [flux, *place_on(orbit, mjd), 0]]), seed % 2, rng
    )


def misses_of(found, true: dict[str, float]) -> dict[str, float]:
    """In errors. A circle has no periastron."""
    misses = {name: float(found[f"orbit_{name}"]) - true[name] for name in ELEMENTS}
    turn = 180 * round(misses["node_angle"] / 180)
    misses["node_angle"] -= turn
    misses["periastron_argument"] = (misses["periastron_argument"] - turn + 180) % 360 - 180
    misses["periastron_time"] -= true["period"] * round(misses["periastron_time"] / true["period"])
    names = ELEMENTS if true["eccentricity"] else [*ELEMENTS[:2], *ELEMENTS[3:5]]
    return {name: misses[name] / float(found[f"orbit_{name}_error"]) for name in names}


def orbits(seeds: range, folder: Path) -> None:
    written(seeds, folder, binary)
    sweep = {"data": [str(folder / f"{seed}.oifits") for seed in seeds], "method": "auto", "epochs": True, "samples": 0}
    results = distoi.submit({"sweep": sweep}, output=folder / "results.zarr", quiet=True).drop_dims(["y", "x"]).load()
    misses, misled = [], 0
    for at, seed in enumerate(seeds):
        found, true = results.isel(data=at).squeeze(), random_orbit(seed)
        span, period = float(found["epoch_mjd"].max() - found["epoch_mjd"].min()), float(found["orbit_period"])
        causes = [one["cause"] for one in json.loads(found["findings"].item() or "[]")]
        if abs(span / period - span / true["period"]) < 0.1:  # turns
            misses.append(misses_of(found, true))
        else:
            misled += not np.isnan(period) and "ambiguous" not in causes
            print(
                seed, f"{period:.5g} d for {true['period']:.5g}", found["verdict"].item(), causes, found["error"].item()
            )
    print(f"{len(misses)} of {len(seeds)} have the right period, and {misled} a wrong one without `ambiguous`")
    good, seconds = int((results["verdict"] == "good").sum()), float(results["seconds"].median())
    print(f"{good} are called good. One takes {seconds:.1f} s in the median")
    for name, own in [*((name, [name]) for name in ELEMENTS), ("all", ELEMENTS)]:
        sizes = np.abs([one[element] for one in misses for element in own if element in one])
        print(f"{name:20} {len(sizes):4}: {np.mean(sizes <= 1):.0%} within 1 sd, {np.mean(sizes <= 3):.0%} within 3")


def spotted_face(seed: int, mjd: float, east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """A sphere of radius 1, which turns in 50 days about an axis in the sky's plane."""
    rng, squares = np.random.default_rng([14, seed]), east**2 + north**2
    depth = np.sqrt(np.maximum(1 - squares, 0))
    light = (squares < 1) * (0.7 + 0.3 * depth)
    for longitude in 2 * np.pi * ((np.arange(7) + rng.random(7)) / 7 + (mjd - FIRST_NIGHT) / 50):
        latitude, width, contrast = rng.uniform([-0.7, 0.2, 0.4], [0.7, 0.35, 0.8])
        nearness = np.cos(latitude) * (east * np.sin(longitude) + depth * np.cos(longitude)) + north * np.sin(latitude)
        light = light * (1 - contrast * np.exp((nearness - 1) / width**2))
    return light / light.sum()


def spot_errors(seed: int) -> tuple[float, float, float, float]:
    """Of joint epochs, single nights and one image, over the true image's norm. And the errors' coverage at 2 sd."""
    rng, (east, north) = np.random.default_rng([15, seed]), np.meshgrid(*[np.linspace(-1, 1, 40)] * 2)
    radius, days = FRINGE * rng.uniform(1.2, 1.7), np.sort(rng.choice(18, 6, replace=False))

    def points_at(mjd: float) -> np.ndarray:
        columns = spotted_face(seed, mjd, east, north), radius * east, radius * north, 0 * east
        return np.column_stack([one.ravel() for one in columns])

    def misses(image, mjd: float) -> tuple[np.ndarray, np.ndarray]:
        """And the truth. Both are blurred to half a fringe, on the image's pixels, and about their centres of light."""
        pixel, blur, points = abs(float(image.east[1] - image.east[0])), FRINGE / 2 / 2.355, points_at(mjd)
        centres = [float((image * image[axis]).sum() / image.sum()) for axis in ("east", "north")]
        places = points[:, 1:3] - points[:, 0] @ points[:, 1:3] + centres
        across, down = (
            np.exp(-0.5 * ((image[axis].values[:, None] - own) / blur) ** 2)
            for axis, own in zip(("east", "north"), places.T, strict=True)
        )
        truth = down * points[:, 0] @ across.T * pixel**2 / (2 * np.pi * blur**2)
        return scipy.ndimage.gaussian_filter(image.values / float(image.sum()), blur / pixel) - truth, truth

    def error(images) -> float:
        pairs = (misses(image, mjd) for image, mjd in zip(images, joint["mjd"].values, strict=True))
        return float(np.mean([np.linalg.norm(miss) / np.linalg.norm(truth) for miss, truth in pairs]))

    data, quick = (
        campaign(days, 6, rng.integers(1, 5, len(days)), points_at, seed % 2, rng),
        {"quiet": True, "workers": 1},
    )
    joint = distoi.image(data, epochs=True, **quick).epochs
    alone = [distoi.image(data, dates=(mjd - 0.4, mjd + 0.4), samples=0, **quick).image for mjd in joint["mjd"].values]
    covered = []
    for image, errors, mjd in zip(joint["image"], joint["error"].values, joint["mjd"].values, strict=True):
        miss, truth = misses(image, mjd)
        covered.append(np.mean((np.abs(miss) < 2 * errors)[truth > 0.05 * truth.max()]))
    pooled = distoi.image(data, samples=0, **quick).image
    return error(joint["image"]), error(alone), error([pooled] * len(days)), float(np.mean(covered))


def spots(seeds: range, folder: Path) -> None:
    print("seed   joint  nights alone  one image  within 2 sd")
    with ProcessPoolExecutor(2) as pool:
        rows = list(pool.map(spot_errors, seeds))
    for seed, row in [*zip(seeds, rows, strict=True), ("mean", np.mean(rows, axis=0))]:
        print(f"{seed:>4}", "{:7.3f} {:13.3f} {:10.3f} {:12.0%}".format(*row))


def cost(seeds: range, folder: Path) -> None:
    """Of a binary, and of a spotted star. Each runs once before it is timed."""
    east, north = np.meshgrid(*[np.linspace(-1, 1, 40)] * 2)

    def face(count: int) -> distoi.Observations:
        def points_at(mjd: float) -> np.ndarray:
            columns = spotted_face(0, mjd, east, north), 1.4 * FRINGE * east, 1.4 * FRINGE * north, 0 * east
            return np.column_stack([one.ravel() for one in columns])

        return campaign(3 * np.arange(count), 6, 3, points_at, 0, np.random.default_rng(0))

    for name, observed in (("binary", lambda count: binary(4, count)), ("spotted star", face)):
        seconds = {}
        for count in (5, 4, 10, 20, 40):
            data, started = observed(count), time.perf_counter()
            assert distoi.image(data, epochs=True, quiet=True).summary()["changing"]
            seconds[count] = time.perf_counter() - started
        ratios = (f"{count} take {seconds[count] / seconds[4]:.1f}" for count in (10, 20, 40))
        print(f"{name}: 4 epochs take {seconds[4]:.1f} s, and {', '.join(ratios)} times as long")


if __name__ == "__main__":
    warnings.simplefilter("ignore", distoi.InputWarning)  # about V² above 1, which a gain gives a point
    run, usual = {"steady": (steady, 200), "orbits": (orbits, 100), "spots": (spots, 8), "cost": (cost, 0)}[sys.argv[1]]
    count, first = (int(sys.argv[at]) if len(sys.argv) > at else own for at, own in ((3, usual), (4, 1000)))
    run(range(first, first + count), Path(sys.argv[2]).resolve())
