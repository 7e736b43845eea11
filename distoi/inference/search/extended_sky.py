"""The sky as an image, with the components that the data demand beside it."""

from dataclasses import replace

from distoi.inference.fit import Fit
from distoi.inference.search.beside_image import with_companions, without_doubtful_companions
from distoi.inference.search.central_star import (
    has_lost_its_star,
    plateau,
    with_star_if_demanded,
    without_doubtful_star,
)
from distoi.inference.search.field_search import search_fields
from distoi.inference.search.named_sky import beside_an_image
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Companions, Stars
from distoi.model.component import Component
from distoi.model.components import Companion, Disc, Star
from distoi.model.source import Source
from distoi.rasters.alignment import centred
from distoi.regularisation.context import Context


def extended_sky(start: Fit, bare: Fit | None, sky: SkySettings, context: Context) -> Fit:
    """`start` has the widest field, and `bare` is the best sky without an image."""
    parts, fringe, is_nearly_bare = _first_guesses(start, sky), start.data.finest_fringe, False
    if bare:
        star, *companions = bare.model.all_of(Disc)
        found = [one for one in companions if "east" in one.fitted]
        is_nearly_bare = bare.is_within_calibration and star.diameter < fringe and sky.star_flux in ("auto", "fit")
        if is_nearly_bare:
            parts = [part for part in parts if not isinstance(part, Star)]
            parts.insert(0, sky.star(Stars.NEARLY_ALL * star.flux, star.diameter))
        parts += [
            one
            for one in found
            if one.separation > (star.diameter + one.diameter) / 2 + Companions.FAR * fringe * (not is_nearly_bare)
        ]
    fit = search_fields(start.with_others(*parts), sky, context)
    fit = _centred(fit).settled()
    fit = with_star_if_demanded(fit if is_nearly_bare or sky.star_flux != "auto" else without_doubtful_star(fit), sky)
    fit = without_doubtful_companions(fit, sky, is_nearly_bare)
    if is_nearly_bare and sky.star_flux == "auto" and has_lost_its_star(fit):
        fit = with_star_if_demanded(without_doubtful_star(fit), sky)
    return _centred(with_companions(fit, sky))


def _first_guesses(start: Fit, sky: SkySettings) -> list[Component]:
    """Of the given components. An image takes all the light that they do not have at the start, and keeps it."""
    parts = sky.given_parts(plateau(start))
    is_open = [bool(sky.named) or (isinstance(one, Companion) and bool(one.fitted)) for one in parts]
    fitted = beside_an_image(start, parts) if any(is_open) else parts
    return [new if opens else old for old, new, opens in zip(parts, fitted, is_open, strict=True)]


def _centred(fit: Fit) -> Fit:
    """On the image's light, unless a star or a given companion says where the centre is."""
    if fit.model.has_centre:
        return fit
    image = centred(fit.image)
    east, north = fit.model.grid.centre_of_light(image) - fit.model.grid.centre_of_light(fit.image)
    others = (one.moved(east, north) if isinstance(one, Source) else one for one in fit.model.others)
    return replace(fit.with_others(*others), image=image)
