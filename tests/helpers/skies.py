"""Simulated observations, and the sky conventions written out literally."""

import dataclasses

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.wcs import WCS

from distoi.oifits.write import to_hdus
from distoi.simulator.observing import simple_array

MAS = units.mas.to("rad")


def visibility(points, u, v):
    """Of (flux, East, North) sources, with offsets in mas."""
    flux, east, north = np.array(points).T
    return np.exp(-2j * np.pi * MAS * (np.multiply.outer(u, east) + np.multiply.outer(v, north))) @ flux


def model_columns(hdus, points):
    """V² and the triple product for every cell of a one-instrument file."""
    waves = hdus["OI_WAVELENGTH"].data["EFF_WAVE"].astype(float)
    u, v = (np.outer(hdus["OI_VIS2"].data[name], 1 / waves) for name in ("UCOORD", "VCOORD"))
    u1, v1, u2, v2 = (np.outer(hdus["OI_T3"].data[f"{name}COORD"], 1 / waves) for name in ("U1", "V1", "U2", "V2"))
    triple = visibility(points, u1, v1) * visibility(points, u2, v2) * visibility(points, u1 + u2, v1 + v2).conj()
    return np.abs(visibility(points, u, v)) ** 2, triple


def observed_points(points, snapshots=3, seed=0):
    """An OIFITS file of point sources, whose values owe nothing to distoi's transforms."""
    hdus, rng = to_hdus(simple_array("star", snapshots)), np.random.default_rng(seed)
    vis2, t3 = hdus["OI_VIS2"].data, hdus["OI_T3"].data
    squares, triple = model_columns(hdus, points)
    vis2["VIS2DATA"], vis2["VIS2ERR"] = squares + 0.01 * rng.normal(size=squares.shape), 0.01
    t3["T3PHI"], t3["T3PHIERR"] = np.degrees(np.angle(triple)) + rng.normal(size=triple.shape), 1
    t3["T3AMP"], t3["T3AMPERR"] = np.abs(triple) + 0.01 * rng.normal(size=triple.shape), 0.01
    return hdus


def observed_sky(sources, snapshots=3, seed=0, is_smeared=True, array=None, background=0):
    """`Observations` of (flux, East, North, spectral index) sources, by a literal sum over each channel's width."""
    data, rng = array or simple_array("star", snapshots), np.random.default_rng(seed)
    flux, east, north, index = np.array([(*source, 0)[:4] for source in sources], float).T

    def visibilities(points, legs):
        shares, steps = (
            flux * (points["wavelength"][:, None] / data.middle_wavelength) ** index,
            np.linspace(-0.45, 0.45, 10),
        )
        cycles = MAS * (legs / points["wavelength"][:, None]) @ (east, north)
        fringes = [
            np.exp(-2j * np.pi * cycles * (1 + step * points["bandwidth"][:, None]))
            for step in steps[: 10 * is_smeared]
        ]
        return np.sum(shares * np.mean(fringes or [np.exp(-2j * np.pi * cycles)], axis=0), axis=1) / (
            shares.sum(axis=1) + background
        )

    vis2, t3 = data.vis2.copy(), data.t3.copy()
    first, second = t3["legs"].transpose(1, 0, 2)
    triples = visibilities(t3, first) * visibilities(t3, second) * visibilities(t3, first + second).conj()
    vis2["value"], vis2["error"] = np.abs(visibilities(vis2, vis2["legs"][:, 0])) ** 2, 0.01
    t3["value"], t3["error"] = np.degrees(np.angle(triples)), 1
    for points in (vis2, t3):
        points["value"] += points["error"] * rng.normal(size=len(points))
    return dataclasses.replace(data, vis2=vis2, t3=t3)


def limb_darkened(diameter, darkening=0.3, flux=1, side=24):
    """As sources on rings, whose radii and weights are Gauss's in μ."""
    nodes, weights = np.polynomial.legendre.leggauss(side // 2)
    mu, angles = (nodes + 1) / 2, 2 * np.pi * np.arange(side) / side
    shares = weights * mu * (1 - darkening * (1 - mu))
    rings = zip(flux * shares / shares.sum() / side, diameter / 2 * np.sqrt(1 - mu**2), strict=True)
    return [(share, radius * np.sin(angle), radius * np.cos(angle)) for share, radius in rings for angle in angles]


def ring(flux, radius=1.6):
    """Tilted, a little wide, and brighter to the East."""
    angles = 2 * np.pi * np.arange(36) / 36
    return [
        (flux / 108 * (1 + 0.4 * np.sin(angle)), size * radius * np.sin(angle), 0.75 * size * radius * np.cos(angle))
        for size in (0.88, 1, 1.12)
        for angle in angles
    ]


#: The data decide everything, and the image itself is made quickly.
QUICKLY = {"method": "map", "automatic": True, "restarts": 1, "samples": 0, "quiet": True, "workers": 1}


def as_points(path):
    """Every pixel of a FITS image as a source, placed by astropy's WCS."""
    pixels, header = fits.getdata(path, header=True)
    world = WCS(header)
    rows, columns = np.indices(pixels.shape).reshape(2, -1)
    offsets = world.pixel_to_world(*(world.wcs.crpix - 1)).spherical_offsets_to(world.pixel_to_world(columns, rows))
    return np.column_stack([pixels.ravel(), *(offset.to_value("mas") for offset in offsets)])


def binary_in(path, radius):
    """The separation in mas, the position angle and the flux ratio of the two brightest spots of that radius."""
    points, spots = as_points(path), []
    for _ in range(2):
        bright = points[np.argsort(-points[:, 0])[:400]]
        near = np.linalg.norm(bright[:, None, 1:] - points[:, 1:], axis=2) < radius
        inside = near[np.argmax(near @ points[:, 0])]
        spots.append([points[inside, 0].sum(), *np.average(points[inside, 1:], axis=0, weights=points[inside, 0])])
        points = points[~inside]
    (primary, *here), (secondary, *there) = spots
    east, north = np.subtract(there, here)
    return np.hypot(east, north), np.degrees(np.arctan2(east, north)) % 360, secondary / primary


BINARY = [(0.75, 0, 0), (0.25, 2.4 * np.sin(np.radians(300)), 2.4 * np.cos(np.radians(300)))]


def lzw_packed(content):
    """As Unix's compress would be read: 9-bit codes, one for each byte, with the table cleared before it grows."""
    codes = [code for at in range(0, len(content), 247) for code in [*content[at : at + 247], 256]][:-1]
    bits = (np.array(codes)[:, None] >> np.arange(9) & 1).astype(np.uint8)
    return b"\x1f\x9d\x90" + np.packbits(bits, bitorder="little").tobytes()
