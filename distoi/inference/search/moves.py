"""The moves that free a parameter, hold one, or take a part away. A linear forecast spares the hopeless fits."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distoi.inference.fit import Fit
from distoi.inference.search.starts import from_scratch, redrawn
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Starts, Trials
from distoi.inference.unknowns import WHOLE, Key, Unknowns
from distoi.model.components import Background, Ring, Star
from distoi.model.smearing import LEAST_BLUR
from distoi.model.source import Source

# Over a narrower band than this share of the wavelength, no spectral index is fitted.
_LEAST_BAND = 0.01
# The channels' width is fitted from these multiples of the stated one.
_SMEARINGS = (1.0, 4.0)


def has_colours(fit: Fit) -> bool:
    return bool(np.ptp(fit.data.frequencies.colours) > _LEAST_BAND)


def if_demanded(fit: Fit, sky: SkySettings, *names: str) -> dict[str, str | float]:
    """Keywords that leave these parameters of a new component to the data, as far as the settings do."""
    return {name: "auto" if sky.automatic and (name != "index" or has_colours(fit)) else 0 for name in names}


def free(fit: Fit, sky: SkySettings) -> Iterator[Fit]:
    """A parameter that is left to the data, a background, or the total flux."""
    model, starts = fit.model, list[tuple[Key, list[Fit]]]()
    for at, part in enumerate(model.others):
        for name in part.undecided:
            freed = part.freed(name)
            # An axis ratio has a slope only along its angle.
            angles = [(one, period) for one in freed.fitted - part.fitted if (period := freed.parameters[one].period)]
            turns = [
                {one: period * turn / Starts.FEW_DRAWS for one, period in angles} for turn in range(Starts.FEW_DRAWS)
            ]
            starts.append(
                ((at, name), [fit.changed(at, freed.changed(**one)) for one in turns[: None if angles else 1]])
            )
    if sky.background == "auto" and not model.all_of(Background) and (model.has_image or model.remainder is not None):
        background = Background(**if_demanded(fit, sky, "index")).changed(flux=0)
        starts.append(((len(model.others), "flux"), [fit.with_others(*model.others, background)]))
    if sky.free_flux == "auto" and not model.fits_total:
        starts.append(((WHOLE, "total"), [fit.with_model(replace(model, fits_total=True))]))
    for key, ways in starts:
        gains = [_promise(fit, one, key) for one in ways]
        if max(gains) > (ways[0].margins - fit.margins) / 2:
            yield ways[int(np.argmax(gains))]
        elif max(gains) and not (model.has_image or fit.is_within_calibration):  # the noise may have taken it up
            yield ways[int(np.argmax(gains))].with_tails()


def _promise(fit: Fit, freed: Fit, key: Key) -> float:
    """The fall in χ² from this new parameter."""
    change, error = fit.linearised.of_freed(freed.model, key)
    return (change / error) ** 2


def hold(fit: Fit, sky: SkySettings) -> Iterator[Fit]:
    """The reverse of `free`, and of adding any source, where the linear forecast loses little by it."""
    count = len(fit.linearised.parameters.keys)
    for simpler, deviations in _simpler_skies(fit, sky):
        saved = max(fit.margins - simpler.margins, fit.margin * (count - len(Unknowns(simpler.data).keys)))
        if deviations**2 < Trials.HOPELESS * saved:
            yield simpler


def _simpler_skies(fit: Fit, sky: SkySettings) -> Iterator[tuple[Fit, float]]:
    """Each with how many errors away it lies."""
    model, around = fit.model, fit.linearised

    def deviations(key: Key, plain: float) -> float:
        row = around.parameters.keys.index(key)
        return (around.parameters.values[row] - plain ** around.parameters.powers[row]) / around.error({key: 1})

    for at, part in enumerate(model.others):
        for name in sorted(part.fitted.intersection(part.open)):
            plain = part.parameters[name].default
            yield fit.changed(at, part.held(**{name: plain})), deviations((at, name), plain)
        is_alone = isinstance(part, Source) and sum(one.is_anchored for one in model.all_of(Source)) <= part.is_anchored
        is_ours = not (sky.requires(part) or (model.has_image and isinstance(part, Star)))
        if is_ours and (model.has_image or not is_alone) and (error := around.error(around.flux_slopes(at))):
            yield _without(fit, at), part.flux / error
    if sky.free_flux == "auto" and model.fits_total:
        yield fit.with_model(replace(model, total=1.0, fits_total=False)), deviations((WHOLE, "total"), 1)


def _without(fit: Fit, at: int) -> Fit:
    """Without an image, colours refer to the first component."""
    fit = fit.changed(at, None)
    if fit.model.has_image:
        return fit
    first, *rest = fit.model.others
    return fit.with_others(first.as_reference(), *(one.started_at(index=one.index - first.index) for one in rest))


def turn(fit: Fit, sky: SkySettings) -> Iterator[Fit]:
    """Where a ring is round or even, its angle has no slope, and a fit would stay with a wrong one."""
    unknowns = fit.linearised.parameters
    for (at, name), angle in zip(unknowns.keys, unknowns.declared, strict=True):
        if angle.period and angle.needs in (part := fit.model.others[at]).fitted and angle.needs not in part.open:
            amount = part.parameters[angle.needs]
            if abs(part.values[angle.needs] - amount.default) < amount.step:
                yield from redrawn(fit, [(at, name), (at, angle.needs)], Starts.FEW_DRAWS, 1)


def flatten(fit: Fit, sky: SkySettings) -> Iterator[Fit]:
    """A star's nulls make false minima. So an ellipse is sought from scratch, or from a ring that outshines it."""
    at, star = fit.model.star
    for ring in (one for one in fit.model.all_of(Ring) if one.flux > 1 / 2 and not sky.named):
        outline = {name: ring.values[name] for name in ("axis_ratio", "major_axis_angle")}
        face = sky.star(ring.flux, 4 * ring.deviation, beside_image=False).as_reference()
        rest = (one for one in fit.model.others if one not in (star, ring))
        yield fit.with_others(face.freed(*face.undecided).started_at(**outline), *rest).with_tails()
    if star and "axis_ratio" in star.undecided and fit.model.all_of(Source) == [star] and not fit.is_within_calibration:
        yield from_scratch(fit.changed(at, star.freed("axis_ratio")), Starts.DRAWS).with_tails()


def smear(fit: Fit, sky: SkySettings) -> Iterator[Fit]:
    """The channels as stated, without width, or with a fitted one. An image's transform is made for a fixed width."""
    model, frequencies = fit.model, fit.data.frequencies
    if sky.smearing != "auto" or not frequencies.bandwidths.any():
        return
    blur = model.has_image * model.grid.blur(frequencies.uv, frequencies.bandwidths)
    is_seen = blur > LEAST_BLUR or any(one.separation for one in model.all_of(Source))
    fixed = [one for one in (1.0, 0.0)[: 1 + is_seen] if model.fits_smearing or one != model.smearing]
    yield from (fit.with_model(replace(model, smearing=one, fits_smearing=False)) for one in fixed)
    if is_seen and not (model.has_image or model.fits_smearing):
        starts = [fit.with_model(replace(model, smearing=one, fits_smearing=True)) for one in _SMEARINGS]
        yield from starts if _promise(fit, starts[0], (WHOLE, "smearing")) > fit.margin / 2 else ()
