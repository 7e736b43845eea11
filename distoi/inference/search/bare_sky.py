"""The search among skies of components alone."""

import numpy as np

from distoi.inference.fit import Fit
from distoi.inference.search.diffuse import AddDiffuse
from distoi.inference.search.moves import flatten, free, hold, smear, turn
from distoi.inference.search.named_sky import fitted_components
from distoi.inference.search.placing import add_companion, relocate, swap, with_forced_companions
from distoi.inference.search.search import Move, search
from distoi.inference.search.starts import misfit
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Companions, Starts
from distoi.model.components import Companion, Star
from distoi.regularisation.context import Context


def without_image(start: Fit, sky: SkySettings, context: Context) -> list[Fit]:
    """The best first."""
    if sky.named:
        return from_components(fitted_components(start, sky.named.others, sky.smearings), sky, context)
    return from_components(with_forced_companions(_lone_star(start, sky), sky, context), sky, context)


def from_components(fit: Fit, sky: SkySettings, context: Context) -> list[Fit]:
    moves: list[Move] = [hold, swap, turn, free, smear, relocate, flatten, add_companion]
    return search(fit, moves + [AddDiffuse()] * bool(sky.extended and sky.automatic and not sky.named), sky, context)


def stars_of(imaged: Fit, start: Fit, sky: SkySettings) -> Fit | None:
    """Where an image has next to no light beside them. Two like companions can hide each other until then."""
    star = imaged.model.star[1]
    if not (star and imaged.model.all_of(Companion) and imaged.model.image.flux < Companions.FAINT_IMAGE):
        return None
    rest = (one.started_at(index=one.index - star.index) for one in imaged.model.others if one is not star)
    stars = start.without_image(_reference_star(sky).started_at(diameter=star.diameter), *rest)
    return stars.with_tails().refitted().polished()


def _reference_star(sky: SkySettings) -> Star:
    return sky.model_copy(update={"star_flux": "fit"}).star(1, beside_image=False).as_reference()


def _lone_star(start: Fit, sky: SkySettings) -> Fit:
    """The diameter comes from a scan, since each lobe of the visibility makes a false minimum."""
    others = [part for part in sky.given_parts(0) if not isinstance(part, Star)]
    fringe, coarsest = start.data.observations.scales
    diameters = np.geomspace(fringe / 10, 2 * coarsest, Starts.DIAMETERS) if isinstance(sky.star_diameter, str) else [0]
    star = _reference_star(sky)
    fits = (start.without_image(star.started_at(diameter=one), *others) for one in diameters)
    return min(fits, key=misfit).with_tails().refitted().polished()
