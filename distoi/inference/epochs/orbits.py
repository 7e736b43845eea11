"""From a companion's places to its orbit, which is finally fitted to the visibilities themselves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distoi.inference.epochs.following import Followed, companion_in, sought_in
from distoi.inference.epochs.of_components import PLACE, keys_of, series_of
from distoi.inference.epochs.periods import Places, are_rivals, fitted, solutions
from distoi.inference.epochs.pool import Pool
from distoi.inference.epochs.series import Series
from distoi.inference.epochs.tuning import Periods
from distoi.inference.estimates import LEAST_SIGNIFICANCE
from distoi.inference.tuning import Score
from distoi.model.orbit import MOTION, Elements, Orbiting
from distoi.model.sky import Sky


class Orbit(NamedTuple):
    #: With one orbit for all the epochs.
    series: Series
    #: Other periods that fit about as well, in days.
    rivals: list[float]

    @property
    def motion(self) -> Orbiting:
        return self.series.models[0].all_of(Orbiting)[0]

    @property
    def at(self) -> int:
        """The companion's place among the sky's other components."""
        return self.series.models[0].others.index(self.motion)

    @property
    def is_closed(self) -> bool:
        """Whether the epochs cover enough of it to tell its period."""
        return self.motion.period < Periods.LONGEST_QUOTED * self.series.pool.span


class QuotedOrbit(NamedTuple):
    elements: Elements
    errors: Elements
    rivals: list[float]
    #: Of the places about it, for each degree of freedom. Above 1 it has widened the errors.
    chi2: float

    @property
    def is_determined(self) -> bool:
        return self.elements.semi_major_axis > LEAST_SIGNIFICANCE * self.errors.semi_major_axis


def moving_companion(series: Series) -> int | None:
    """The brightest."""
    return next((at for at in sought_in(series.models[0]) if (at, PLACE) in keys_of(series)), None)


def places_in(series: Series, at: int, ties: Sequence[Sequence[Sky]] | None = None) -> Places:
    rows, rivals = _rows(series, at, "east", "north"), ties or [[]] * len(series.models)
    most = max(map(len, rivals)) + 1
    skies = ([model, *tied, *[model] * most][:most] for model, tied in zip(series.models, rivals, strict=True))
    options = [[[one.others[at].values[axis] for axis in ("east", "north")] for one in own] for own in skies]
    covariances = [root[rows] @ root[rows].T for root in series.smoother.spreads]
    return Places(series.pool.times, np.array(options), np.array(covariances))


def best_orbit(pieces: Followed, pool: Pool) -> Orbit | None:
    """The `pieces` are the pool's epochs, or parts of them. None if places of their own fit the data better."""
    free, at = pieces.series, moving_companion(pieces.series)
    if at is None or pool.epochs.size < Periods.FEWEST_EPOCHS:
        return None
    found = solutions(places := places_in(free, at, pieces.ties), pool.whole.progress)
    finalists = [one.orbit for one in found[: Periods.FINALISTS] if one.cost < found[0].cost + Periods.NEAR]
    if found[0].cost > places.cost_if_free + Periods.NEAR:
        return None
    fits = sorted((_on_orbit(free, at, one, pool) for one in finalists), key=lambda one: one.score)
    measured = with_measured_places(best := Orbit(fits[0], [])).settled()
    places = places_in(measured, at)
    if best.series.score > free.score:
        # Places have errors that the visibilities cannot show, as of the wavelengths. So those may still bear it out.
        is_dragged = measured.score > free.score + pool.whole.margin * pool.epochs.size
        is_dragged &= not len(free.pool.poor_epochs(free.differences))  # where a free place only chases the noise
        if is_dragged or fitted(best.motion, places, Periods.JITTERS[1]).cost > places.cost_if_free - Score.MARGIN:
            return None
    tied = (one for one in fits[1:] if one.score < fits[0].score + Score.TIE * max(_chi2(best, places), 1))
    periods = (Orbit(one, []).motion.period for one in tied)
    return best._replace(rivals=[one for one in periods if are_rivals(one, best.motion.period, pool.span)])


def _on_orbit(free: Series, at: int, orbit: Orbiting, pool: Pool) -> Series:
    elements, fringe, models = orbit.elements, pool.data.finest_fringe, []
    # A step of the period that moves the furthest epochs by about a sixth of a fringe.
    step = elements.period * min(elements.period * fringe / (20 * elements.semi_major_axis * pool.span), 0.1)
    for time in pool.times:
        model = free.models[np.abs(free.pool.times - time).argmin()]
        moving = Orbiting.of(companion_in(model, at), elements, orbit.time)
        models.append(_with(model, at, moving.with_period_step(step)))
    return series_of(pool, models, keys_of(free) - {(at, PLACE)}).with_tails().settled()


def with_measured_places(orbit: Orbit) -> Series:
    """Each epoch has a place of its own again. Only the motion within it comes from the orbit."""
    series, at, elements, models = orbit.series, orbit.at, orbit.motion.elements, []
    for model, time in zip(series.models, series.pool.times, strict=True):
        there = Orbiting.of(companion_in(model, at), elements, time)
        models.append(_with(model, at, there.held(**{name: there.values[name] for name in MOTION})))
    return series_of(series.pool, models, keys_of(series) | {(at, PLACE)}).with_noise(series.noise).refitted()


def quoted(orbit: Orbit, measured: Series) -> QuotedOrbit:
    """Each error holds 68 % of the draws. A linear one would be wrong for a nearly round or face-on orbit."""
    motion, names, chi2 = orbit.motion, ("east", "north", *MOTION), _chi2(orbit, places_in(measured, orbit.at))
    root = max(chi2, 1) ** 0.5 * orbit.series.smoother.spreads[0][_rows(orbit.series, orbit.at, *names)]
    changes = np.random.default_rng(0).standard_normal((Periods.DRAWS, root.shape[1])) @ root.T
    draws = changes + [motion.values[name] for name in names]
    middle = orbit.series.pool.times.mean()
    best = _near(motion.elements, middle, motion.elements.node_angle)
    others = (motion.changed(**dict(zip(names, one, strict=True))).elements for one in draws)
    misses = np.array([_near(one, best.periastron_time, best.node_angle) for one in others]) - best
    misses[:, 5] = (misses[:, 5] + 180) % 360 - 180
    return QuotedOrbit(best, Elements(*np.quantile(np.abs(misses), 0.683, axis=0).tolist()), orbit.rivals, chi2)


def _near(elements: Elements, time: float, node: float) -> Elements:
    """The same orbit, by the passage that is nearest to this time and the node that is nearest to this angle."""
    turn = 180 * round((node - elements.node_angle) / 180)
    passage = elements.periastron_time + elements.period * round((time - elements.periastron_time) / elements.period)
    argument = (elements.periastron_argument + turn) % 360
    return elements._replace(
        node_angle=elements.node_angle + turn, periastron_argument=argument, periastron_time=passage
    )


def _chi2(orbit: Orbit, places: Places) -> float:
    misses = places.whitener(0) @ (orbit.motion.places(places.times) - places.options[:, 0])[..., None]
    return float(np.sum(misses**2)) / (misses.size - len(Elements._fields))


def _rows(series: Series, at: int, *names: str) -> list[int]:
    return [series.skies[0].unknowns.keys.index((at, name)) for name in names]


def _with(model: Sky, at: int, companion: Orbiting) -> Sky:
    return model.with_others(*model.others[:at], companion, *model.others[at + 1 :])
