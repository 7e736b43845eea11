"""How a companion moves: its place in each epoch, and its orbit if it has one."""

from typing import NamedTuple

import numpy as np

from distoi.inference.epochs.following import Followed, sought_in
from distoi.inference.epochs.kinds import refined
from distoi.inference.epochs.orbits import Orbit, best_orbit, moving_companion
from distoi.inference.epochs.pool import Pool
from distoi.inference.epochs.series import with_best_priors
from distoi.inference.epochs.tuning import Changes
from distoi.inference.settings import SkySettings


class Motion(NamedTuple):
    found: Followed
    orbit: Orbit | None
    #: Whether parts of the epochs, with a place for each, score better than the epochs do.
    is_blurred: bool


def motion_in(pieces: Followed, pool: Pool, sky: SkySettings) -> Motion:
    """The `pieces` are the pool's epochs or parts of them. They are halved while that pays, until an orbit fits."""
    found = pieces = _refined(pieces, sky)
    if pieces.series.pool.epochs.size > pool.epochs.size:
        found = _refined(pieces.through(pool), sky)
    orbit, most = best_orbit(pieces, pool := found.series.pool), pool.epochs.size * 2**Changes.HALVINGS
    while moving_companion(series := pieces.series) is not None and (not orbit or _is_blurred(orbit, series.pool)):
        if not series.pool.epochs.size < (halves := series.pool.halved()).epochs.size <= most:
            break
        if (finer := pieces.through(halves)).series.score > series.score and not orbit:
            break
        rivals = filter(None, [orbit, best_orbit(pieces := _refined(finer, sky), pool)])
        orbit = min(rivals, key=lambda one: one.series.score, default=None)
    orbit = orbit and Orbit(refined(with_best_priors(orbit.series)[0], sky), orbit.rivals)
    return Motion(found, orbit, pieces.series.score < found.series.score)


def _is_blurred(orbit: Orbit, pool: Pool) -> bool:
    """Whether the orbit fits poorly, or moves so far within these epochs that their places may have misled it."""
    tracks = (orbit.motion.places(np.unique(pool.data.terms.points["mjd"][own])) for own in pool.points)
    farthest = max(np.linalg.norm(np.ptp(track, axis=0)) for track in tracks)
    return bool(farthest > Changes.BLUR * pool.data.finest_fringe) or not orbit.series.is_within_calibration


def _refined(found: Followed, sky: SkySettings) -> Followed:
    """Ties hold only while the components keep their order."""
    series = refined(found.series, sky)
    is_same = sought_in(series.models[0])[:1] == sought_in(found.series.models[0])[:1]
    return found._replace(series=series) if is_same else Followed.unsought(series)
