"""How often the error maps cover the truth, and what the shapes gain, on skies that nothing was tuned on.

    python benchmarks/error_maps.py FOLDER [SKIES]

Two sweeps observe 18 skies of twelve kinds with three random arrays, at two levels of noise. Other skies of the last
nine kinds, behind other arrays, were used in tuning.
"""

import json
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.ndimage

import distoi
from distoi.oifits.write import to_hdus
from distoi.simulator.observing import simple_array

Y, X = (np.mgrid[:128, :128] - 63.5) / 64
#: The numbers of telescopes and of snapshots.
ARRAYS = {"four": (4, 9), "five": (5, 3), "eight": (8, 2)}
SKIES, FRINGE, FOV = 18, 1.0, 7.5


def blob(x, y, width):
    return np.exp(-((X - x) ** 2 + (Y - y) ** 2) / (2 * width**2))


def disc(x, y, radius, flattening=1.0):
    return np.maximum(1 - ((X - x) ** 2 + ((Y - y) / flattening) ** 2) / radius**2, 0)


def crescent(draw):
    radius = draw(0.35, 0.55)
    return scipy.ndimage.gaussian_filter(
        1.0 * (disc(0, 0, radius) > 0) * (disc(draw(0.05, 0.15), 0, 0.7 * radius) == 0), 2
    )


def jet(draw):
    knots = (draw(0.2, 1) * blob(at, draw(-0.04, 0.04), 0.03 + 0.1 * abs(at)) for at in np.linspace(-0.3, 0.6, 7))
    return sum(knots) + 2 * blob(0, 0, 0.04)


def shell(draw):
    radius, flattening = draw(0.45, 0.65), draw(0.6, 1)
    outer, inner = (size * np.sqrt(disc(0, 0, size, flattening)) for size in (radius, draw(0.7, 0.85) * radius))
    return (outer - inner) * (1 + draw(0, 0.8) * X)


def contact_binary(draw):
    first, second = draw(0.25, 0.35), draw(0.15, 0.25)
    return np.maximum(
        disc(-0.9 * first, 0, first, 0.9) ** 0.2, draw(0.5, 1) * disc(0.9 * second, 0, second, 0.85) ** 0.2
    )


def transit(draw):
    return disc(0, 0, draw(0.4, 0.6)) ** 0.15 * (disc(draw(0, 0.3), draw(0, 0.2), draw(0.08, 0.16)) == 0)


def edge_on_disc(draw):
    height = 0.05 + draw(0.1, 0.25) * X**2
    lobes = np.exp(-(((Y - height) / 0.07) ** 2)) + draw(0.2, 0.7) * np.exp(-(((Y + height + 0.08) / 0.07) ** 2))
    return lobes * np.exp(-((X / draw(0.3, 0.5)) ** 2))


def bow_shock(draw):
    front = np.exp(-(((X - 0.3 + draw(1.5, 3) * Y**2) / draw(0.05, 0.1)) ** 2) - (Y / 0.35) ** 2)
    return front + draw(1, 3) * blob(0, 0, 0.06)


def gapped_disc(draw):
    radius, gap = np.hypot(X, Y / draw(0.5, 0.9)), draw(0.25, 0.4)
    light = np.exp(-radius / 0.25 - (radius / 0.75) ** 8) * (1 - 0.95 * np.exp(-(((radius - gap) / 0.08) ** 2)))
    return light + draw(0.3, 0.8) * blob(gap, 0, 0.03)


def clumpy_wind(draw):
    clumps = (draw(0.1, 0.4) * blob(draw(-0.5, 0.5), draw(-0.5, 0.5), draw(0.06, 0.14)) for _ in range(8))
    return sum(clumps) + 1.5 * disc(0, 0, draw(0.15, 0.25)) ** 0.3


def bipolar_lobes(draw):
    length, width = draw(0.25, 0.35), draw(0.5, 0.8)
    lobes = (shade * disc(side * length, 0, length, width) ** 0.5 for side, shade in ((1, 1), (-1, draw(0.3, 0.8))))
    return sum(lobes) + draw(1, 3) * blob(0, 0, 0.05)


def comet(draw):
    tail = np.exp(-((Y / (0.05 + draw(0.15, 0.35) * np.abs(X + 0.3))) ** 2) - (X + 0.3) / draw(0.2, 0.4)) * (X > -0.3)
    return scipy.ndimage.gaussian_filter(tail * (X < 0.75), 2) + draw(0.5, 1.5) * blob(-0.3, 0, 0.07)


def barred_ring(draw):
    radius = draw(0.4, 0.55)
    ring = np.exp(-(((np.hypot(X, Y / draw(0.7, 1)) - radius) / 0.09) ** 2)) * (1 + draw(0, 0.7) * Y / radius).clip(0)
    return ring + draw(1, 2) * np.exp(-((X / (0.6 * radius)) ** 2) - (Y / 0.09) ** 2)


KINDS = bipolar_lobes, comet, barred_ring
KINDS += crescent, jet, shell, contact_binary, transit, edge_on_disc, bow_shock, gapped_disc, clumpy_wind


def write_skies(folder, count):
    for number in range(count):
        rng, kind = np.random.default_rng([15, number]), KINDS[number % len(KINDS)]
        image = scipy.ndimage.rotate(kind(rng.uniform), rng.uniform(0, 360), reshape=False, order=1)
        np.save(folder / (name := f"{kind.__name__}-{number // len(KINDS)}.npy"), image)
        yield name


def write_arrays(folder):
    """Each is scaled so that its finest fringe is `FRINGE` mas."""
    for name, (telescopes, snapshots) in ARRAYS.items():
        places = np.random.default_rng([16, telescopes]).uniform(-100, 100, (telescopes, 3))
        data = simple_array(name, snapshots, places * simple_array(name, snapshots, places).scales[0] / FRINGE)
        vis2, t3 = data.vis2.copy(), data.t3.copy()
        vis2["value"], vis2["error"], t3["value"], t3["error"] = 0.5, 0.002, 0, 1.5
        to_hdus(replace(data, vis2=vis2, t3=t3)).writeto(folder / f"{name}.oifits", overwrite=True)
        yield f"{name}.oifits"


def swept(folder, name, count, **keys):
    keys |= {"image": list(write_skies(folder, count)), "like": list(write_arrays(folder)), "noise": [1, 4], "fov": FOV}
    lines = (f"{key} = {json.dumps(value)}" for key, value in keys.items())
    (sweep := folder / f"{name}.toml").write_text("\n".join(["[sweep]", 'method = "auto"', *lines]))
    return distoi.submit(sweep, output=folder / f"{name}.zarr", quiet=True).squeeze(drop=True)


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))


def main(folder, count=SKIES):
    warnings.simplefilter("ignore", distoi.InputWarning)  # about the arrays' values, which are placeholders
    folder.mkdir(parents=True, exist_ok=True)
    shaped = swept(folder, "shaped", count, resolution=FRINGE / 4)
    plain = swept(folder, "plain", count, resolution=FRINGE / 4, samples=0, shape="none")
    shaped["gain"] = 10 ** ((plain["snr"] - shaped["snr"]) / 20)
    table = shaped[["coverage", "error_ratio", "gain", "verdict"]].to_dataframe().reset_index()
    table["kind"], table["all"] = table["image"].str.split("-").str[0], "all"
    print(f"{'':16}skies  within 2 sd  worst  below 75 %  sd / error  error against shape = none")
    for name, rows in (group for by in ("kind", "like", "noise", "verdict", "all") for group in table.groupby(by)):
        coverage, ratios = rows["coverage"], (geometric_mean(rows[one]) for one in ("error_ratio", "gain"))
        shares = f"{len(rows):5}{coverage.mean():13.0%}{coverage.min():7.0%}{np.sum(coverage < 0.75):12}"
        print(f"{name!s:16}{shares}", "{:11.2f}{:7.2f}".format(*ratios))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
