"""From the rival that won to the series that is delivered, and what is quoted of each epoch."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distoi.inference.companions import Sensitivity
from distoi.inference.epochs.following import Followed, followed, sought_in
from distoi.inference.epochs.of_components import keys_of, series_of
from distoi.inference.epochs.orbits import Orbit, best_orbit, moving_companion
from distoi.inference.epochs.pool import Pool
from distoi.inference.epochs.series import Series, with_best_priors
from distoi.inference.epochs.tuning import Changes
from distoi.inference.estimates import Estimate, estimates_from, quoting_order
from distoi.inference.linearised import Linearised
from distoi.inference.search.moves import has_colours
from distoi.inference.settings import SkySettings
from distoi.inference.unknowns import Key
from distoi.model.component import Component
from distoi.model.components import Background, Companion
from distoi.model.orbit import Orbiting
from distoi.model.sky import Sky


def refined(series: Series, sky: SkySettings) -> Series:
    """All the epochs together decide on the parts and the parameters that one of them may have missed or imagined."""
    pool = replace(series.pool, is_wary=False)
    best = series_of(pool, series.models, keys_of(series)).with_noise(series.noise).settled()
    while best.is_within_calibration:
        starts = (series_of(pool, *kind).with_noise(best.noise) for kind in _other_kinds(best, sky))
        fits = [one.settled() for one in starts if _forecast(one) < _forecast(best) + pool.whole.margin]
        if not fits or (rival := min(fits, key=lambda one: one.score)).score > best.score - 1:
            break
        best = rival
    return best


def _forecast(series: Series) -> float:
    """Of its score once it is fitted, at the noise in force."""
    return series.chi2 + series.smoother.cost + series.charge + sum(one.margin for one in series.changing)


def _other_kinds(series: Series, sky: SkySettings) -> Iterator[tuple[list[Sky], set[Key]]]:
    """Each with the features that change in it."""
    first, changing = series.models[0], keys_of(series)

    def with_part(at: int, parts: Iterable[Component | None]) -> list[Sky]:
        pairs = zip(series.models, parts, strict=False)
        return [one.with_others(*one.others[:at], *filter(None, [own]), *one.others[at + 1 :]) for one, own in pairs]

    for at, part in enumerate(first.others):
        own = [model.others[at] for model in series.models]
        for name in (name for name in part.undecided if name != "axis_ratio"):
            yield with_part(at, (one.freed(name) for one in own)), changing
        for name in sorted(part.fitted.intersection(part.open)):
            yield with_part(at, (one.held(**{name: part.parameters[name].default}) for one in own)), changing
        if at and not (sky.requires(part) or isinstance(part, Orbiting)):
            kept = {(other - (other > at), name) for other, name in changing if other != at}
            yield with_part(at, itertools.repeat(None)), kept
    if sky.background == "auto" and not first.all_of(Background) and first.remainder is not None:
        background = Background(index="auto" if has_colours(series.pool.whole) else 0).changed(flux=0)
        yield with_part(len(first.others), itertools.repeat(background)), changing


class Motion(NamedTuple):
    found: Followed
    orbit: Orbit | None
    #: Whether a companion moves too far within an epoch for one place to stand for it.
    is_blurred: bool


def motion_in(found: Followed, sky: SkySettings) -> Motion:
    """Epochs are halved while that pays, until an orbit passes through the places of the parts."""
    if moving_companion(found.series) is None:
        return Motion(_refined(found, sky), None, False)
    pieces = found = _refined(found, sky)
    orbit = best_orbit(pieces, pool := found.series.pool)
    for _ in range(Changes.HALVINGS):
        series, halves = pieces.series, pieces.series.pool.halved()
        needs_more = _is_blurred(orbit, series.pool) if orbit else not series.is_within_calibration
        if halves is series.pool or (orbit and not needs_more):
            break
        finer = followed(halves, [pieces.starts[at] for at in series.pool.epochs.numbers_at(halves.times)])
        if finer.series.score > series.score and not needs_more:
            break
        rivals = filter(None, [orbit, best_orbit(pieces := _refined(finer, sky), pool)])
        orbit = min(rivals, key=lambda one: one.series.score, default=None)
    orbit = orbit and Orbit(refined(with_best_priors(orbit.series)[0], sky), orbit.rivals)
    return Motion(found, orbit, pieces.series.is_within_calibration and not found.series.is_within_calibration)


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


def with_own_errors(series: Series, pool: Pool) -> Series:
    """The pool has the same points without a floor on their errors. It ends with the faulty ones set aside."""
    own = series_of(pool, series.models, keys_of(series)).with_fitted_noise().refitted()
    return without_faults(own)


def without_faults(series: Series) -> Series:
    if not (found := series.noise_fit):
        return series
    noise = found.without_faults(series.pool.data.terms.stated_errors)
    return series.with_noise(found.counted_once(noise) if series.models[0].has_image else noise).refitted()


def estimates_by_epoch(series: Series) -> list[list[Estimate]]:
    """Their errors allow for correlated residuals as those of one sky do, by the excess of the median epoch."""
    arounds = []
    for at, (model, noise) in enumerate(zip(series.models, series.noises, strict=True)):
        arounds.append(Linearised(series.pool.part(at, model).with_noise(noise), model.image.planes[0]))
    separation = next((one.separation for one in series.models[0].all_of(Companion)), np.inf)
    excess = np.median([Sensitivity(one).excess(separation) for one in arounds])
    roots = (excess**0.5 * root[: len(arounds[0].parameters.keys)] for root in series.smoother.spreads)
    order = quoting_order(series.models[0].others)
    return [estimates_from(around, root, order) for around, root in zip(arounds, roots, strict=True)]
