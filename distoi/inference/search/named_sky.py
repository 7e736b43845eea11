"""Fitting just the components that the user names, from no starting values."""

from collections.abc import Container, Sequence

from distoi.inference.fit import Fit
from distoi.inference.search.allowed import has_swapped_roles
from distoi.inference.search.moves import has_colours
from distoi.inference.search.placing import placed
from distoi.inference.search.starts import from_scratch, misfit
from distoi.inference.tuning import Starts, Trials
from distoi.inference.unknowns import Unknowns
from distoi.model.component import Component
from distoi.model.components import Disc, Gaussian
from distoi.model.source import Source


def fitted_components(start: Fit, parts: Sequence[Component], smearings: Sequence[float]) -> Fit:
    """In their order, without an image. Those whose place is free are then sought one by one, with each smearing."""
    parts = [
        one if "index" in one.given or (at and has_colours(start)) else one.held(index=0)
        for at, one in enumerate(parts)
    ]
    whole = start.without_image(*parts)
    roaming = {at: one for at, one in enumerate(parts) if isinstance(one, Source) and not one.is_anchored}
    for at, source in roaming.items():
        whole = whole.changed(at, _parked(source, has_the_rest=at == whole.model.remainder))

    def found(sky: Fit, draws: int) -> Fit:
        fit = from_scratch(sky, draws).settled()
        for at, source in roaming.items():
            fit, parked = _found_place(fit, fit, at, source, smearings), fit
            if not fit.is_within_calibration:  # a wrong place has at least taken some of the confusion out
                fit = min(fit, _found_place(parked, fit, at, source, smearings), key=lambda one: one.score)
        return fit

    # A companion would be placed to imitate a star's size, if that were not free.
    sized = _with_all_freed(whole, but=roaming)
    first = sized if roaming else whole
    if (fits := [found(first, Starts.DRAWS)])[0].is_within_calibration:
        return fits[0]
    if len(Unknowns(whole.data).keys) > Starts.FEW_UNKNOWNS:
        fits.append(found(first, Starts.MANY_DRAWS))
    if sized.margins > whole.margins:  # each lobe of a well resolved star makes a false minimum
        fits.append(found(_with_all_freed(sized, but=roaming), Starts.DRAWS))
    return min(fits, key=lambda one: (has_swapped_roles(one), one.score))


def beside_an_image(start: Fit, parts: Sequence[Component]) -> list[Component]:
    """The same components, as they fit beside a Gaussian that stands in for the image."""
    return list(fitted_components(start, [Gaussian(), *parts], [start.model.smearing]).model.others[1:])


def _with_all_freed(fit: Fit, but: Container[int]) -> Fit:
    return fit.with_others(
        *(one if at in but else one.freed(*one.undecided) for at, one in enumerate(fit.model.others))
    )


def _parked(source: Source, has_the_rest: bool) -> Source:
    """At the centre until its turn comes. A star there would only be confused with the first, so it is dark."""
    if not isinstance(source, Disc):
        return source.held(**{name: source.values[name] for name in ("east", "north")})
    dark = source.started_at(flux=0).values
    return source.held(**{name: value for name, value in dark.items() if name != "flux" or not has_the_rest})


def _found_place(parked: Fit, guide: Fit, at: int, source: Source, smearings: Sequence[float]) -> Fit:
    """From where it is parked, and from the places that the residuals of the `guide` point to."""
    freed = parked.changed(at, source.started_at(**parked.model.others[at].values))
    starts = [freed, *placed(freed, at, guide, smearings)]
    tried = (one.with_fitted_components(Trials.FIRST_STEPS).with_noise(parked.data.noise) for one in starts)
    return min(tried, key=misfit).settled()
