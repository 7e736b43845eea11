"""Fitting just the components that the user names, from no starting values."""

from collections.abc import Sequence
from dataclasses import replace

from distoi.inference.companions import candidates
from distoi.inference.fit import Fit
from distoi.inference.linearised import Linearised
from distoi.inference.search.bare_sky import brightest_as_star
from distoi.inference.search.pruning import has_colours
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

    def found_from(start: Fit, draws: int) -> Fit:
        fit = _from_scratch(start, draws)
        for at, source in roaming.items():
            fit = _placed(fit, at, source, smearings)
        return fit

    if (fit := found_from(whole, Starts.DRAWS)).is_within_calibration:
        return fit
    if len(Unknowns(whole.data).keys) > Starts.FEW_UNKNOWNS:
        fit = min(fit, found_from(whole, Starts.MANY_DRAWS), key=lambda one: one.score)
    # Each lobe of a well resolved star makes a false minimum, so its shape cannot be freed afterwards.
    richer, freed = whole, list[Key]()
    while undecided := _undecided(richer):
        freed.append(undecided[0])
        richer = richer.changed(at := freed[-1][0], richer.model.others[at].freed(freed[-1][1]))
    if not freed or fit.is_within_calibration:
        return fit
    richer = found_from(richer, Starts.DRAWS)
    for at, name in reversed(freed[1:]):
        part = richer.model.others[at]
        plainer = richer.changed(at, part.held(**{name: part.parameters[name].default})).settled()
        richer = richer if _is_demanded(richer, plainer) else plainer
    return richer if _is_demanded(richer, fit) and not _has_swapped_roles(richer) else fit


def beside_an_image(start: Fit, parts: Sequence[Component]) -> list[Component]:
    """The same components, as they fit beside a Gaussian that stands in for the image."""
    return list(fitted_components(start, [Gaussian(), *parts], [start.model.is_smeared]).model.others[1:])


def with_demanded(fit: Fit) -> Fit:
    """Each parameter that is left to the data is freed, and stays so if they demand it."""
    while undecided := _undecided(fit):
        at, name = undecided[0]
        part = fit.model.others[at]
        richer = fit.changed(at, freed := part.freed(name))
        (richer,) = redrawn(richer, [(at, one) for one in freed.fitted - part.fitted], Starts.FEW_DRAWS, 1)
        richer = richer.refitted().with_fitted_noise().refitted()
        fit = richer if _is_demanded(richer, fit) else fit.changed(at, part.held(**{name: part.values[name]}))
    return fit


def _undecided(fit: Fit) -> list[Key]:
    return [(at, name) for at, part in enumerate(fit.model.others) for name in part.undecided]


def _is_demanded(richer: Fit, plainer: Fit) -> bool:
    """Where even the richer sky misses the stated errors, any freedom gains a little on every point."""
    return richer.gains_clearly_on(plainer, Trials.GAIN_PER_POINT * min(max(richer.stated_chi2 - 1, 0), 1))


def _has_swapped_roles(fit: Fit) -> bool:
    """A disc can imitate an envelope, and leave the star's light to a Gaussian of no size."""
    star, around = fit.model.star[1], (one for one in fit.model.all_of(Source) if not isinstance(one, Disc))
    return star is not None and any(one.distance_to(star) + one.extent / 2 < star.extent / 2 for one in around)


def _parked(source: Source, has_the_rest: bool) -> Source:
    """At the centre until its turn comes. A star there would only be confused with the first, so it is dark."""
    if not isinstance(source, Disc):
        return source.held(east=source.east, north=source.north)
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


def _placed(fit: Fit, at: int, source: Source, smearings: Sequence[bool]) -> Fit:
    """From where it is parked, from the places that best match the residuals, and as a twin of the star."""
    source = source.started_at(**fit.model.others[at].values)
    freed = fit.changed(at, source)
    starts, twins = [freed], list[Fit]()
    for found in candidates(Linearised(fit), 0, smearings):
        there, seen = found.companion, fit.with_model(replace(fit.model, is_smeared=found.is_smeared))
        placed = source.started_at(east=there.east, north=there.north, flux=there.flux)
        starts.append(seen.changed(at, placed))
        twins.append(seen.changed(at, placed.started_at(flux=Bare.TWIN_FLUX)))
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
