"""Simulated observations: a simple array, and the noisy V² and triple products of an image behind any coverage."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np

from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.model.grid import Grid
from distoi.model.sky import Sky
from distoi.oifits.observations import POINT, Observations, Target
from distoi.support.randomness import Stream, generator

_LATITUDE, _DECLINATION = np.radians(35), np.radians(45)
_WAVELENGTHS = np.linspace(1.5e-6, 1.75e-6, 5)
_VIS2_ERROR, _RELATIVE_VIS2_ERROR, _PHASE_ERROR = 2e-4, 0.03, 1.0

# Six telescopes on three arms, as (distance in metres, bearing in degrees).
_DISTANCES, _BEARINGS = np.array([(25, 0), (170, 10), (50, 125), (130, 115), (85, 235), (190, 250)]).T
_EAST, _NORTH = _DISTANCES * np.sin(np.radians(_BEARINGS)), _DISTANCES * np.cos(np.radians(_BEARINGS))
#: Towards the meridian on the equator, towards the East, and towards the pole.
STATION_POSITIONS = np.column_stack([-np.sin(_LATITUDE) * _NORTH, _EAST, np.cos(_LATITUDE) * _NORTH])


def simple_array(
    name: str, snapshots: int = 7, positions: np.ndarray = STATION_POSITIONS, wavelengths: np.ndarray = _WAVELENGTHS
) -> Observations:
    """One night, from 3 hours before transit to 3 after. The values and errors are left to `observe`."""
    tables = []
    for corners in (2, 3):
        groups = list(itertools.combinations(range(len(positions)), corners))
        hours = np.linspace(-3, 3, snapshots)
        points = np.zeros((snapshots, len(groups), len(wavelengths)), POINT)
        stations = np.array(groups)[:, np.minimum([0, 1, 2], corners - 1)]
        legs = np.diff(positions[stations], axis=1)
        points["legs"] = np.einsum("tux,glx->tglu", np.array([_projection(hour) for hour in hours]), legs)[:, :, None]
        points["stations"], points["mjd"] = stations[:, None], 60_000.25 + hours[:, None, None] / 24
        points["wavelength"], points["error"], points["amplitude"] = wavelengths.astype(np.float32), np.nan, np.nan
        points["bandwidth"] = np.gradient(wavelengths) / wavelengths
        tables.append(points.ravel())
    names = tuple(f"T{number}" for number in range(1, len(positions) + 1))
    target = Target(name, 150.0, float(np.degrees(_DECLINATION)))
    instrument = "SIMULATED_H" if wavelengths is _WAVELENGTHS else "SIMULATED"
    return Observations(
        name, tables[0], tables[1], (target,), (instrument,), names, {"vis2": Counter(), "t3phi": Counter()}
    )


def _projection(hour: float) -> np.ndarray:
    sine, cosine = np.sin(np.radians(15 * hour)), np.cos(np.radians(15 * hour))
    return np.array(
        [[sine, cosine, 0], [-np.sin(_DECLINATION) * cosine, np.sin(_DECLINATION) * sine, np.cos(_DECLINATION)]]
    )


def observe(
    image: np.ndarray, pixel: float, coverage: Observations, noise: float = 1, seed: int = 0, smearing: bool = False
) -> Observations:
    """`image` has unit flux and pixels of `pixel` mas. The coverage's errors are kept, if it has any.

    `noise` scales the noise and the errors together, and 0 leaves the errors but adds no noise.
    """
    model = SkyLikelihood(coverage, Sky.on(Grid(image.shape, pixel)))
    transform = model.model.grid.transform(model.frequencies.uv, model.frequencies.bandwidths if smearing else None)
    return measured(coverage, *model.predictions(transform.forward(np.ascontiguousarray(image))), noise, seed)


def measured(coverage: Observations, squares: np.ndarray, triples: np.ndarray, noise: float, seed: int) -> Observations:
    """These V² and triple products, with independent noise. Nothing else that the coverage measured is kept."""
    vis2, t3, rng = coverage.vis2.copy(), coverage.t3.copy(), generator(seed, Stream.NOISE)
    vis2["value"], vis2["is_derived"], t3["is_derived"] = squares, False, False
    t3["value"], t3["amplitude"] = np.degrees(np.angle(triples)), np.abs(triples)
    typical = (
        _VIS2_ERROR + _RELATIVE_VIS2_ERROR * vis2["value"],
        _PHASE_ERROR * (1 + 0.05 / np.sqrt(t3["amplitude"] + 1e-6)),
    )
    for points, errors in zip((vis2, t3), typical, strict=True):
        points["error"] = np.where(np.isnan(points["error"]), errors, points["error"])
    t3["amplitude_error"] = np.radians(t3["error"]) * t3["amplitude"] + 1e-9
    for points, value, error in (
        (vis2, "value", "error"),
        (t3, "value", "error"),
        (t3, "amplitude", "amplitude_error"),
    ):
        points[value] += noise * points[error] * rng.normal(size=len(points))
        points[error] *= noise or 1
    t3["value"] = (t3["value"] + 180) % 360 - 180
    bare = coverage.with_further(lambda points: points[:0])
    return replace(bare, vis2=vis2, t3=t3, assumed=(), correlations=coverage.correlations[:0])
