"""Keeping only the parameters that the data demand, among those that the user left to them."""

from dataclasses import replace

import numpy as np

from distoi.inference.companions import Sensitivity
from distoi.inference.fit import Fit
from distoi.inference.linearised import Linearised
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Trials
from distoi.inference.unknowns import WHOLE, Unknowns
from distoi.model.component import Component
from distoi.model.components import Background, Companion, Star
from distoi.model.sky import Sky
from distoi.model.smearing import LEAST_BLUR
from distoi.model.source import Source

# Over a narrower band than this share of the wavelength, no spectral index is fitted.
_LEAST_BAND = 0.01


def has_colours(fit: Fit) -> bool:
    return bool(np.ptp(fit.data.frequencies.colours) > _LEAST_BAND)


def with_loose_flux(model: Sky, sky: SkySettings, total: float = 1.0) -> Sky:
    """A grey background and a total flux below 1 look alike, so only one of them is free at a time."""
    model = replace(model, free_flux=False)
    if sky.background == "auto" and sky.free_flux is not True:
        total = min(total, 1)
        others = (one.changed(flux=one.flux * total) if "flux" in one.fitted else one for one in model.others)
        return model.with_others(*others, Background(index=0).changed(flux=1 - total))
    if sky.free_flux is True:
        return replace(model, total=total, fits_total=True)
    return model


def with_free_total(fit: Fit, sky: SkySettings, total: float = 1.0) -> Fit | None:
    """A start with the total flux free in place of the background, where that is for the data to decide."""
    loose = [at for at, part in enumerate(fit.model.others) if isinstance(part, Background) and part.fitted]
    if sky.free_flux != "auto" or any(fit.model.others[at].flux > Trials.LEAST_FLUX for at in loose):
        return None
    fit = fit.changed(loose[0], None) if loose and sky.background == "auto" else fit
    return fit.with_model(replace(fit.model, total=total, fits_total=True))


def pruned(fit: Fit, sky: SkySettings) -> Fit:
    """Every doubtful parameter is freed, and then held at its plain value unless it lies clearly off that."""
    needed = (one for one in fit.model.others if not _is_faint_background(one, sky))
    fit = fit.with_others(*(_with_all_freed(part, fit, sky) for part in needed))
    while True:
        parameters = Unknowns((fit := fit.refitted()).data)
        optional = {
            key: value
            for key, value in zip(parameters.keys, parameters.values, strict=True)
            if _is_optional(fit.model, *key, sky)
        }
        around = Linearised(fit) if optional else None
        if not (weak := [key for key, value in optional.items() if around and is_weak(around, *key, value)]):
            return fit
        # A part's colour and size go before the part itself is judged. Parts go one at a time, a background first.
        weak.sort(key=lambda key: key[0] != WHOLE and isinstance(fit.model.others[key[0]], Companion))
        for at, name in [key for key in weak if key[1] != "flux"] or weak[:1]:
            fit = _without(fit, at, name)


def is_weak(around: Linearised, at: int, name: str, value: float) -> bool:
    part, error = None if at == WHOLE else around.fit.model.others[at], around.error({(at, name): 1})
    if isinstance(part, Companion) and name != "flux":  # errors of calibration easily imitate its size and colour
        return abs(value) < Trials.COMPANION_DEVIATIONS * Sensitivity(around).excess(part.separation) ** 0.5 * error
    least = Trials.LEAST_FLUX * (name in ("flux", "total") and not isinstance(part, Companion))
    return abs(value - (at == WHOLE)) < max(Trials.LEAST_DEVIATIONS * error, least)


def _is_faint_background(part: Component, sky: SkySettings) -> bool:
    return isinstance(part, Background) and sky.background == "auto" and part.flux < Trials.LEAST_FLUX


def _with_all_freed(part: Component, fit: Fit, sky: SkySettings) -> Component:
    colour = ["index"] if has_colours(fit) and sky.automatic and "flux" in part.fitted else []
    if isinstance(part, Companion) and "east" in part.fitted and sky.automatic:
        return part.freed("diameter", *colour)
    if isinstance(part, Star):
        return part if has_colours(fit) or "index" not in part.fitted else part.held(index=0)
    return part.freed(*colour) if isinstance(part, Background) and part.flux > Trials.LEAST_FLUX else part


def _is_optional(model: Sky, at: int, name: str, sky: SkySettings) -> bool:
    if at == WHOLE:
        return sky.free_flux == "auto"
    if isinstance(part := model.others[at], Star):
        return name == "diameter" and sky.star_diameter == "auto"
    if name == "flux":
        return (
            sky.background == "auto"
            if isinstance(part, Background)
            else sky.companions == "auto" and "east" in part.fitted
        )
    return name in ("index", "diameter")


def _without(fit: Fit, at: int, name: str) -> Fit:
    if at == WHOLE:
        return fit.with_model(replace(fit.model, total=1.0, fits_total=False))
    return fit.changed(at, None if name == "flux" else fit.model.others[at].held(**{name: 0.0}))


def with_best_smearing(fit: Fit, sky: SkySettings) -> Fit:
    """Simulated files often give an EFF_BAND that their values know nothing of."""
    data = fit.data
    blur = fit.model.has_image * fit.model.grid.blur(data.frequencies.uv, data.frequencies.bandwidths)
    if sky.smearing != "auto" or not (blur > LEAST_BLUR or any(one.separation for one in fit.model.all_of(Source))):
        return fit
    other = fit.with_model(replace(fit.model, is_smeared=not fit.model.is_smeared)).refitted()
    fit = fit.refitted()
    sharp, smeared = (other, fit) if fit.model.is_smeared else (fit, other)
    return sharp if sharp.score < smeared.score - Trials.CLEAR_GAIN else smeared
