"""Following a sky from epoch to epoch where it changes by too much for a fit to find its way."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from distoi.inference.companions import candidates, threshold
from distoi.inference.epochs.of_components import PLACE, series_of
from distoi.inference.epochs.pool import Pool
from distoi.inference.epochs.series import Series
from distoi.inference.epochs.tuning import Changes
from distoi.inference.fit import Fit
from distoi.inference.search.bare_sky import without_image
from distoi.inference.search.moves import if_demanded
from distoi.inference.search.peaks import dark_radius
from distoi.inference.search.search import best_first
from distoi.inference.search.starts import descended, from_scratch
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Companions, Score, Starts, Trials
from distoi.inference.unknowns import Key
from distoi.model.components import Background, Companion, Star
from distoi.model.sky import Sky
from distoi.model.source import Source
from distoi.regularisation.context import Context


class Followed(NamedTuple):
    series: Series
    #: For each epoch, the skies with a companion elsewhere that fit it about as well.
    ties: list[list[Sky]]
    #: The skies of the epochs, with all but their places as they were before a joint fit could blur them.
    starts: list[Sky]

    @classmethod
    def unsought(cls, series: Series) -> Self:
        return cls(series, [[]] * len(series.models), series.models)

    def through(self, pool: Pool) -> "Followed":
        """Other epochs of the same points, each from the nearest of its own."""
        return followed(pool, [self.starts[np.abs(self.series.pool.times - time).argmin()] for time in pool.times])


def sought_in(model: Sky) -> list[int]:
    """The companions whose place comes from the data, the brightest first."""
    found = (at for at, one in enumerate(model.others) if isinstance(one, Companion) and not one.is_anchored)
    return sorted(found, key=lambda at: -model.others[at].flux)


def companion_in(model: Sky, at: int) -> Companion:
    assert isinstance(companion := model.others[at], Companion)
    return companion


def skies_of_single_epochs(pool: Pool, sky: SkySettings, context: Context, halvings: int) -> Iterator[Sky]:
    """Of each kind that the richest early, middle and late epochs are fitted by, without an image.

    A moving companion leaves a trail, for which one epoch takes further sources. So the plain pair is tried too.
    """
    kinds, thirds = set[str](), np.arange(pool.epochs.size) * Changes.SEARCHED // pool.epochs.size
    order, failures = np.array(pool.richest_first), 0
    for at in order[np.sort(np.unique(thirds[order], return_index=True)[1])] if sky.may_be_bare else ():
        if not (fit := _best_alone(pool, at, sky, context, halvings)).is_within_calibration:
            if (failures := failures + 1) > 1 and not kinds and sky.extended:  # one may be a bad night, two an image
                return
            continue
        spare = [fit.model.others[one] for one in sought_in(fit.model)[1:] if sky.companions == "auto"]
        for model in (fit.model, fit.model.with_others(*(one for one in fit.model.others if one not in spare))):
            kind = str(sorted((one.kind, isinstance(one, Star) and "diameter" in one.fitted) for one in model.others))
            if kind not in kinds:
                kinds.add(kind)
                yield model


def _best_alone(pool: Pool, at: int, sky: SkySettings, context: Context, halvings: int) -> Fit:
    """Of this epoch. Where it fits poorly and a companion may be the cause, of a part of it."""
    start = Sky([Star()], smearing=sky.smearings[0], fits_total=sky.free_flux is True)
    fit = without_image(pool.alone(at, start), sky, context)[0]
    is_resolved = max(one.extent for one in fit.model.all_of(Source)) > fit.data.finest_fringe
    if fit.is_within_calibration or not halvings or (is_resolved and not sought_in(fit.model)):
        return fit
    if (parts := pool.halved().halved()).epochs.size == pool.epochs.size:
        return fit
    is_own = pool.epochs.numbers_at(parts.times) == at
    return _best_alone(parts, next(one for one in parts.richest_first if is_own[one]), sky, context, halvings // 2)


def with_passing_companion(pool: Pool, fit: Fit, sky: SkySettings) -> Iterator[Sky]:
    """The pooled sky with one more, where single epochs show one that the pooled data have smeared out."""
    model, found = fit.model.with_pixels(fit.image), []
    for at in pool.richest_first[: Changes.SEARCHED * (sky.companions == "auto")]:
        alone = pool.alone(at, model)
        best = candidates(alone.linearised, dark_radius(fit) * model.has_image, [model.smearing])[:1]
        found += [one for one in best if one.gain > threshold(alone.data, np.hypot(one.east, one.north))]
    if len(found) > 1:
        place = max(found, key=lambda one: one.gain)
        companion = Companion(**if_demanded(fit, sky, "index", "diameter"))
        yield model.with_others(
            *model.others, companion.started_at(east=place.east, north=place.north, flux=place.flux)
        )


def followed(pool: Pool, hints: Sequence[Sky]) -> Followed:
    """From a sky of one kind for each epoch. Companions are sought anew in each. Without any, the sizes may be."""
    models, ties, changing = list[Sky](), list[list[Sky]](), {(at, PLACE) for at in sought_in(hints[0])}
    fitted = ((at, name, one.parameters[name]) for at, one in enumerate(hints[0].others) for name in one.fitted)
    sizes = [(at, name) for at, name, declared in fitted if declared.is_size and not changing]
    for number, hint in enumerate(hints):
        fit = pool.alone(number, hint)
        ties.append([])
        for at in sought_in(hint):
            fit, *others = _placed(_only(fit, [(at, "east"), (at, "north")], hint), at)
            ties[-1] += [one.model for one in others]
        if sizes and not fit.is_within_calibration:
            resized = from_scratch(_only(fit, sizes, hint), Starts.DRAWS).settled()
            fit, changing = (resized, set(sizes)) if resized.is_within_calibration else (fit, changing)
        models.append(_like(hint, fit.model))
    return Followed(series_of(pool, models, changing).with_tails().settled(), ties, models)


def _only(fit: Fit, keys: Sequence[Key], kind: Sky) -> Fit:
    """With all its other parameters held, as a thin epoch could not find them too."""
    parts = []
    for at, (part, usual) in enumerate(zip(fit.model.others, kind.others, strict=True)):
        held = {name: part.values[name] for name in usual.fitted if (at, name) not in keys}
        parts.append(usual.changed(**part.values).held(**held))
    return fit.with_model(replace(fit.model, fits_total=False, fits_smearing=False).with_others(*parts))


def _like(kind: Sky, model: Sky) -> Sky:
    return kind.with_others(*(one.changed(**own.values) for one, own in zip(kind.others, model.others, strict=True)))


def _placed(fit: Fit, at: int) -> list[Fit]:
    """With this companion at its best place, and at any others that tie."""
    source = fit.model.others[at]
    rough = replace(fit, data=fit.data.with_error_floor(Starts.ERROR_FLOOR), layout=None)
    guides = (one.changed(at, Background(flux=source.flux, index=source.index)) for one in (rough, fit))
    peaks = (candidates(one.linearised, 0, [fit.model.smearing])[: Changes.PLACES] for one in guides)
    places = [one[:2] for own in peaks for one in own]
    # The V² of a bright pair say nothing of the side.
    starts = [source.started_at(east=side * east, north=side * north) for east, north in places for side in (1, -1)]
    found = list[Fit]()
    for one in descended([rough, *(rough.changed(at, one) for one in starts)], 2 * Companions.TRIED):
        if all(_is_apart(one, other, at) for other in found):
            found.append(fit.with_model(one.model))
    best, *others = best_first(one.with_fitted_noise() for one in found)
    near = [one for one in others if one.score < best.score + Trials.HOPELESS * best.margin]
    best, *others = best_first(one.polished() for one in [best, *near])
    return [best, *(one for one in others if one.score < best.score + Score.TIE and _is_apart(one, best, at))]


def _is_apart(fit: Fit, other: Fit, at: int) -> bool:
    return companion_in(fit.model, at).distance_to(companion_in(other.model, at)) > fit.data.finest_fringe / 4
