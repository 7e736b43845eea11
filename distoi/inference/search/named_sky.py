"""Fitting just the components that the user names, from no starting values."""

from collections.abc import Sequence
from dataclasses import replace

from distoi.inference.companions import Candidate, candidates
from distoi.inference.fit import Fit
from distoi.inference.linearised import Linearised
from distoi.inference.search.bare_sky import brightest_as_star, ready_for_a_twin
from distoi.inference.search.pruning import has_colours, is_weak
from distoi.inference.search.starts import misfit, outwards, redrawn, thinned, without_phases
from distoi.inference.tuning import Bare, Companions, Starts, Trials
from distoi.inference.unknowns import Key, Unknowns
from distoi.model.component import Component
from distoi.model.components import Disc, Gaussian
from distoi.model.source import Source


def fitted_components(start: Fit, parts: Sequence[Component], smearings: Sequence[bool]) -> Fit:
    """In their order, without an image. Those whose place is free are then sought one by one, with each smearing."""
    parts = [
        one if "index" in one.given or (at and has_colours(start)) else one.held(index=0)
        for at, one in enumerate(parts)
    ]
    whole = start.without_image(*parts)
    roaming = {at: one for at, one in enumerate(parts) if isinstance(one, Source) and not one.is_anchored}
    for at, source in roaming.items():
        whole = whole.changed(at, _parked(source, has_the_rest=at == whole.model.remainder))

    def found(freed: list[Key], draws: int) -> Fit:
        """With these undecided parameters free in the search, and afterwards only if the data demand them."""
        fit = _from_scratch(_with_freed(whole, freed), draws)
        for at, source in roaming.items():
            fit, parked = _placed(fit, at, source, candidates(Linearised(fit), 0, smearings)), fit
            if not fit.is_within_calibration:  # a wrong place has at least taken some of the confusion out
                again = _placed(parked, at, source, candidates(Linearised(fit), 0, smearings))
                fit = min(fit, again, key=lambda one: one.score)
        for key in reversed(freed):
            plainer = _with_held(fit, key).settled()
            fit = fit if _is_demanded(fit, plainer, key) else plainer
        return fit

    # A companion would be placed to imitate a star's size, if that were not free.
    sizes = _undecided(whole)
    first = sizes if roaming else []
    if (fit := found(first, Starts.DRAWS)).is_within_calibration:
        return fit
    tries = [found(first, Starts.MANY_DRAWS)] if len(Unknowns(whole.data).keys) > Starts.FEW_UNKNOWNS else []
    if sizes:  # each lobe of a well resolved star makes a false minimum, so its shape cannot be freed afterwards
        tries.append(found(sizes + _undecided(_with_freed(whole, sizes)), Starts.DRAWS))
    return min([fit, *(one for one in tries if not _has_swapped_roles(one))], key=lambda one: one.score)


def beside_an_image(start: Fit, parts: Sequence[Component]) -> list[Component]:
    """The same components, as they fit beside a Gaussian that stands in for the image."""
    return list(fitted_components(start, [Gaussian(), *parts], [start.model.is_smeared]).model.others[1:])


def with_demanded(fit: Fit) -> Fit:
    """Each parameter that is left to the data is freed, and stays so if they demand it."""
    fit = _with_best_angles(fit)
    while undecided := _undecided(fit):
        at, name = undecided[0]
        part = fit.model.others[at]
        richer = fit.changed(at, freed := part.freed(name))
        (richer,) = redrawn(richer, [(at, one) for one in freed.fitted - part.fitted], Starts.FEW_DRAWS, 1)
        richer = richer.refitted().with_fitted_noise().refitted()
        fit = richer if _is_demanded(richer, fit, (at, name)) else _with_held(fit, (at, name))
    return fit


def _with_best_angles(fit: Fit) -> Fit:
    """Where a ring is round or even, its angle has no slope, and a fit would stay with a wrong one."""
    unknowns = Unknowns(fit.data)
    for (at, name), angle in zip(unknowns.keys, unknowns.declared, strict=True):
        part = fit.model.others[at]
        if angle.period and angle.needs in part.fitted:
            amount = part.parameters[angle.needs]
            if abs(part.values[angle.needs] - amount.default) < amount.step:
                (turned,) = redrawn(fit, [(at, name), (at, angle.needs)], Starts.FEW_DRAWS, 1)
                fit = min(fit, turned.refitted().with_fitted_noise().refitted(), key=lambda one: one.score)
    return fit


def _with_freed(fit: Fit, keys: list[Key]) -> Fit:
    return fit.with_others(
        *(part.freed(*(name for own, name in keys if own == at)) for at, part in enumerate(fit.model.others))
    )


def _with_held(fit: Fit, key: Key) -> Fit:
    at, name = key
    return fit.changed(at, (part := fit.model.others[at]).held(**{name: part.parameters[name].default}))


def _undecided(fit: Fit) -> list[Key]:
    return [(at, name) for at, part in enumerate(fit.model.others) for name in part.undecided]


def _is_demanded(richer: Fit, plainer: Fit, key: Key) -> bool:
    """A size by its own error, as in a search. A misfit lets any freedom gain a little on every point."""
    unknowns = Unknowns(richer.data)
    if not unknowns.declared[at := unknowns.keys.index(key)].is_size:
        return richer.gains_clearly_on(plainer)
    per_point = Trials.GAIN_PER_POINT * min(max(richer.stated_chi2 - 1, 0), 1)
    return richer.gains_clearly_on(plainer, per_point) and not is_weak(Linearised(richer), *key, unknowns.values[at])


def _has_swapped_roles(fit: Fit) -> bool:
    """A disc can imitate an envelope, and leave the star's light to a Gaussian of no size."""
    star, around = fit.model.star[1], (one for one in fit.model.all_of(Source) if not isinstance(one, Disc))
    return star is not None and any(one.distance_to(star) + one.extent / 2 < star.extent / 2 for one in around)


def _parked(source: Source, has_the_rest: bool) -> Source:
    """At the centre until its turn comes. A star there would only be confused with the first, so it is dark."""
    if not isinstance(source, Disc):
        return source.held(**{name: source.values[name] for name in ("east", "north", *source.undecided)})
    dark = source.started_at(flux=0).values
    return source.held(**{name: value for name, value in dark.items() if name != "flux" or not has_the_rest})


def _from_scratch(fit: Fit, draws: int) -> Fit:
    """Sizes and shares come from the V², and then the phases say which way round the sky lies."""
    thin, unknowns = thinned(fit, with_phases=True), Unknowns(fit.data)
    blind = outwards(thinned(fit, with_phases=False), draws)
    pairs = zip(unknowns.keys, unknowns.declared, strict=True)
    sides = [(at, one) for (at, name), own in pairs if own.period == 360 for one in (name, own.needs)]
    first, *others = (thin.with_model(one.model) for one in blind)
    leaders = [first, *sorted(others, key=misfit)][: Starts.LEADERS]
    fits = [redrawn(one, sides, Starts.FEW_DRAWS, 2)[0] for one in leaders]
    if any(one.separation for one in fit.model.all_of(Source)):  # the V² cannot say which of a pair is the brighter
        fits += redrawn(thin, unknowns.keys, draws, 2)
    return fit.with_model(min(fits, key=misfit).model).settled()


def _placed(fit: Fit, at: int, source: Source, places: list[Candidate]) -> Fit:
    """From where it is parked, from these places, and as a twin of the star."""
    source = source.started_at(**fit.model.others[at].values)
    freed = fit.changed(at, source)
    starts, twins = [freed], list[Fit]()
    for found in places:
        there, seen = found.companion, fit.with_model(replace(fit.model, is_smeared=found.is_smeared))
        placed = source.started_at(east=there.east, north=there.north, flux=there.flux)
        starts.append(seen.changed(at, placed))
        twins.append(ready_for_a_twin(seen).changed(at, placed.started_at(flux=Bare.TWIN_FLUX)))
    # A bright source is far from any small change to the sky. The V² still give its place, but for the side.
    twins = [without_phases(one).with_fitted_components(Companions.FIRST_STEPS) for one in twins]
    for twin in sorted(twins, key=misfit)[:1]:
        values = twin.model.others[at].values
        turned = twin.changed(at, twin.model.others[at].started_at(east=-values["east"], north=-values["north"]))
        starts += [fit.with_model(twin.model), fit.with_model(turned.model)]
    tried = [one.with_fitted_components(Companions.FIRST_STEPS) for one in starts]
    if source.is_bounded("east") or source.is_bounded("north") or len(source.fitted & {"east", "north"}) == 1:
        tried += redrawn(freed, [(at, name) for name in source.fitted], Starts.PLACES, Companions.TRIED)
    return brightest_as_star(min(tried, key=misfit).settled(), at)
