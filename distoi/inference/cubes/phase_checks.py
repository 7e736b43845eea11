"""What the phases of single baselines need before a fit: the right sign, and the point that they refer to."""

import numpy as np
import scipy.spatial

from distoi.inference.cubes.data import CubeData
from distoi.inference.cubes.tuning import Phases
from distoi.model.grid import Grid
from distoi.oifits.exposures import rows_of
from distoi.oifits.observations import ABSOLUTE, Observations, baselines, frequencies_of


def agreement_with_closures(observations: Observations) -> float:
    """In deviations: how the phases' sum round each triangle follows its closure phase along the spectrum.

    It is negative if the two tables have opposite signs, and 0 if they cannot be compared.
    """
    phases, t3 = observations.visphi, observations.t3[~observations.t3["is_derived"]]
    if not (len(phases) and len(t3)):
        return 0.0
    length = Phases.SAME_BASELINE * np.abs(phases["legs"]).max()

    def keys(points: np.ndarray, legs: np.ndarray) -> np.ndarray:
        when = np.nan_to_num(points["mjd"]) / Phases.SAME_TIME
        return np.column_stack([legs / length, when, np.log(points["wavelength"]) * 1e6, 2.0 * points["instrument"]])

    tree = scipy.spatial.KDTree(np.vstack([keys(phases, sign * phases["legs"][:, 0]) for sign in (1, -1)]))
    sides = np.column_stack([tree.query(keys(t3, baselines(t3)[:, at]), distance_upper_bound=1)[1] for at in range(3)])
    is_whole = (sides < 2 * len(phases)).all(axis=1)
    if not len(t3 := t3[is_whole]):
        return 0.0
    signs, members = np.where(sides[is_whole] < len(phases), 1, -1), phases[sides[is_whole] % len(phases)]
    rows, is_relative = rows_of(t3), (members["form"] != ABSOLUTE).any(axis=1)
    weights = 1 / (t3["error"] * np.linalg.norm(members["error"], axis=1))

    def mean(values: np.ndarray) -> np.ndarray:
        return (np.bincount(rows, weights * values) / np.bincount(rows, weights))[rows]

    def changes(degrees: np.ndarray) -> np.ndarray:
        """Less the offset and the slope that differential phases have lost."""
        turns, places = np.exp(1j * np.radians(degrees)), 1e-6 / t3["wavelength"]
        angles, places = np.angle(turns * (mean(turns.real) - 1j * mean(turns.imag))), places - mean(places)
        angles -= mean(angles) + places * mean(angles * places) / (mean(places**2) + 1e-30)
        return np.where(is_relative, angles, turns.imag)

    products = weights * changes(t3["value"]) * changes((signs * members["value"]).sum(axis=1))
    products = np.clip(products, *np.quantile(np.abs(products), 0.99) * np.array([-1, 1]))
    return float(products.sum() / (np.linalg.norm(products) + 1e-30))


def best_place(data: CubeData, visibilities: np.ndarray) -> tuple[np.ndarray, float]:
    """East and North in mas to which a sky must move to give the absolute phases, and the mean cosine there."""
    phases, sky = data.phases, data.sky
    is_absolute, pixel = phases.points["form"] == ABSOLUTE, sky.finest_fringe / Phases.STEPS_PER_FRINGE
    weights = (phases.sizes(visibilities) / np.hypot(phases.noise.errors, Phases.LEAST_ERROR))[is_absolute]
    side = 2 * int(max(sky.shape) * sky.pixel / pixel) + 2
    grid, turns = Grid((side, side), pixel), np.exp(-1j * phases.differences(visibilities)[is_absolute])
    cosines = grid.transform(frequencies_of(phases.points[is_absolute])).adjoint(weights * turns / weights.sum())
    (row, column), (north, east) = np.unravel_index(cosines.argmax(), grid.shape), grid.offsets
    return np.array([east[column], north[row]]), float(cosines.max())
