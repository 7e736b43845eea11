"""Starting values for any component's parameters, from what its class declares."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from distoi.inference.fit import Fit
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.tuning import Faults, Starts, Trials
from distoi.inference.unknowns import WHOLE, Key, Unknowns
from distoi.model.components import Background, Disc
from distoi.model.parameter import Parameter
from distoi.model.sky import Sky
from distoi.model.source import Source
from distoi.support.rows import distinct_rows

Name = TypeVar("Name")


def thinned(fit: Fit, with_phases: bool) -> Fit:
    """With few enough points, and wide enough errors, that many starts can be tried."""
    observations, count = fit.data.observations, len(fit.data.observations.vis2)
    # Whole channels of whole exposures, so that the triangles need no frequencies beyond those of the V².
    when = np.rint(np.nan_to_num(observations.column("mjd")) / Starts.EXPOSURE)
    cells = distinct_rows(np.column_stack([when, observations.column("wavelength")]))[1]
    ranks = np.random.default_rng(0).permutation(cells.max() + 1)[cells]
    is_spare = ranks > np.sort(ranks[:count])[: Starts.POINTS][-1]
    is_spare[count:] |= not with_phases
    few = observations.without("thinned", is_spare[:count], is_spare[count:])
    few = replace(few, middle=observations.middle_wavelength, correlations=few.correlations[:0])
    return replace(fit, data=SkyLikelihood(few, fit.model).with_error_floor(Starts.ERROR_FLOOR), layout=None)


def from_scratch(fit: Fit, count: int) -> Fit:
    """The best of so many draws. Sizes and shares come from the V², and then the phases say which way round it lies."""
    thin, unknowns = thinned(fit, with_phases=True), Unknowns(fit.data)
    blind = outwards(thinned(fit, with_phases=False), count)
    pairs = zip(unknowns.keys, unknowns.declared, strict=True)
    sides = [(at, one) for (at, name), own in pairs if own.period == 360 for one in (name, own.needs)]
    first, *others = (thin.with_model(one.model) for one in blind)
    leaders = [first, *sorted(others, key=misfit)][: Starts.LEADERS]
    fits = [redrawn(one, sides, Starts.FEW_DRAWS, 2)[0] for one in leaders]
    if any(one.separation for one in fit.model.all_of(Source)):  # the V² cannot say which of a pair is the brighter
        fits += redrawn(thin, unknowns.keys, count, 2)
    return fit.with_model(min(fits, key=misfit).model)


def outwards(fit: Fit, count: int) -> list[Fit]:
    """Fits of all its parameters to these V², from the short baselines to the long, the best first.

    Short baselines see only a source's rough size, and so have few false minima. The best fits to them go on.
    """
    lengths, errors = np.hypot(*fit.data.observations.vis2_frequencies.T), fit.data.noise.errors
    fits = _draws(fit, Unknowns(fit.data).keys, count)
    for share, kept in Starts.STAGES:
        noise = replace(fit.data.noise, errors=np.where(lengths <= np.quantile(lengths, share), errors, np.inf))
        fits = descended([one.with_noise(noise) for one in fits], kept)
    return sorted(fits + descended(list(_matched(fit)), Starts.MATCHED), key=misfit)


def _matched(fit: Fit) -> Iterator[Fit]:
    """Beside a star, a wide source only ripples the V². Many outlines can then be matched to them without a fit."""
    for at, source in enumerate(fit.model.others):
        if isinstance(source, Disc) or not (at and isinstance(source, Source) and "flux" in source.fitted):
            continue
        smooth = fit.changed(at, Background(index="fit" if "index" in source.fitted else source.index))
        smooth = smooth.with_others(
            *(one.freed(*{"diameter"}.intersection(one.undecided)) for one in smooth.model.others)
        )
        smooth = smooth.with_fitted_components(Trials.FIRST_STEPS)
        outlines = best_outlines(smooth, source, source.fitted - {"flux", "index"}, Starts.MANY_DRAWS)
        yield from (smooth.changed(at, one.started_at(**smooth.model.others[at].values)) for _, one in outlines)


def best_outlines(fit: Fit, source: Source, names: Collection[str], count: int) -> list[tuple[float, Source]]:
    """Draws of these parameters of a further source, each with the gain and the flux that a linear forecast gives."""
    scales, sampling = fit.data.observations.scales, fit.data.sampling
    values = [
        {name: _within_range(source.parameters[name], place[name], *scales) for name in place}
        for place in _places(sorted(names), count)
    ]
    drawn = [source.started_at(**one) for one in values]
    fluxes, errors = fit.linearised.of_changes(np.array([one.observed(sampling) for one in drawn]) - fit.visibilities)
    gains = (fluxes.clip(0) / errors) ** 2
    return [
        (gains[at], drawn[at].started_at(flux=min(fluxes[at], 1 / 2))) for at in np.argsort(-gains)[: Starts.MATCHED]
    ]


def redrawn(fit: Fit, keys: Collection[Key], count: int, descents: int) -> list[Fit]:
    """Fits from the most promising of so many draws of these parameters, the best first."""
    return descended(_draws(fit, keys, count), descents)


def _draws(fit: Fit, keys: Collection[Key], count: int) -> list[Fit]:
    if not (keys := [key for key in Unknowns(fit.data).keys if key in keys and key[0] != WHOLE]):
        return [fit]
    return [fit.with_model(_drawn(fit, place)) for place in _places(keys, count)]


def _places(names: list[Name], count: int) -> list[dict[Name, float]]:
    """From 0 to 1 in a Latin hypercube, so that each parameter's whole range is tried."""
    rng = np.random.default_rng(0)
    places = rng.permuted((np.arange(count)[:, None] + rng.random((count, len(names)))) / count, axis=0)
    return [dict(zip(names, place, strict=True)) for place in places.tolist()]


def descended(starts: list[Fit], count: int) -> list[Fit]:
    """Short fits from so many of the best starts, the best first."""
    fits = (one.with_fitted_components(Trials.FIRST_STEPS) for one in sorted(starts, key=misfit)[:count])
    return sorted(fits, key=misfit)


def misfit(fit: Fit) -> float:
    """A wild point counts only by its logarithm."""
    return float(np.sum(np.log1p(fit.data.noise.whitened(fit.differences) ** 2 / Faults.CORE**2)))


def _drawn(fit: Fit, places: dict[Key, float]) -> Sky:
    others, scales = list(fit.model.others), fit.data.observations.scales
    for (at, name), place in places.items():
        value = _within_range(others[at].parameters[name], place, *scales)
        # Shares that leave nothing for the rest would be scaled back, and all alike.
        others[at] = others[at].started_at(**{name: value * min(1, 2 / len(others)) if name == "flux" else value})
    return fit.model.with_others(*others)


def _within_range(parameter: Parameter, place: float, finest: float, coarsest: float) -> float:
    """`place` runs from 0 to 1. The scales are the array's fringes."""
    low, high = parameter.bounds
    if parameter.prior:
        return parameter.prior[0]
    if parameter.is_size:
        smallest = max(low, min(Starts.SMALLEST * finest, high / 2))
        return smallest * (min(high, max(Starts.LARGEST * coarsest, 2 * smallest)) / smallest) ** place
    if np.isfinite(high - low):  # where the default stands for none of a feature, a little is likelier than much
        return low + (high - low) * place ** (3 if parameter.optional else 1)
    width = parameter.period or Starts.STEPS_ACROSS * parameter.step * (finest if parameter.unit == "mas" else 1)
    first = np.clip(parameter.default - width / 2, low, high - width)
    return float(first + place * width)
