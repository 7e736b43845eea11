"""Which parts and parameters all the epochs together demand."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

from distoi.inference.epochs.of_components import keys_of, series_of
from distoi.inference.epochs.series import Series
from distoi.inference.search.moves import has_colours
from distoi.inference.settings import SkySettings
from distoi.inference.unknowns import Key
from distoi.model.component import Component
from distoi.model.components import Background
from distoi.model.orbit import Orbiting
from distoi.model.sky import Sky


def refined(series: Series, sky: SkySettings) -> Series:
    """The epoch that gave it its kind may have missed some, or imagined them."""
    pool = replace(series.pool, is_wary=False)
    best = series_of(pool, series.models, keys_of(series)).with_noise(series.noise).settled()
    while True:
        starts = (series_of(pool, *kind).with_noise(best.noise) for kind in _other_kinds(best, sky))
        fits = [one.settled() for one in starts if _forecast(one) < _forecast(best) + pool.whole.margin]
        if not fits or (rival := min(fits, key=lambda one: one.score)).score > best.score - 1:
            return best
        best = rival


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
        if at and series.is_within_calibration and not (sky.requires(part) or isinstance(part, Orbiting)):
            kept = {(other - (other > at), name) for other, name in changing if other != at}
            yield with_part(at, itertools.repeat(None)), kept
    if sky.background == "auto" and not first.all_of(Background) and first.remainder is not None:
        background = Background(index="auto" if has_colours(series.pool.whole) else 0).changed(flux=0)
        yield with_part(len(first.others), itertools.repeat(background)), changing
